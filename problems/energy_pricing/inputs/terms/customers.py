"""The tables of classes and of profiles."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bilevel import InputError, numerics

from ...market import Array
from ..tables.cells import key_of, listed, quoted, text_of
from ..tables.grid import Dialect, Row
from ..tables.names import ClassNames, rows_by_class
from ..tables.table import Table, read_table
from ..tables.words import CLASS_HEADINGS
from ..units.spellings import Unit, cost_units
from .parameters import LOOSEST, Parameters

DEFAULT_ELASTICITY = 0.2
"""The paper's classes have 0.11 to 0.25."""
_HEAVIEST = 1e60
_SLACK_IN_SHARES = 1e-3
"""How far from 1 the sum of rounded shares may be."""
_CLASS_COLUMNS = {
    "class": (*CLASS_HEADINGS, "name"),
    "group": ("group", "equity group"),
    "share": ("share", "shares", "customer share", "share of customers", "alpha", "α"),
    "customers": ("customers", "count", "customer count", "number of customers"),
    "utility_weight": ("utility weight", "utilityweight", "lambda", "λ"),
    "elasticity": ("elasticity", "price elasticity"),
    "current_price": ("current price", "currentprice", "price"),
    "energy_allowance": ("energy allowance", "energyallowance"),
}
_PROFILE_COLUMNS = {
    "class": CLASS_HEADINGS,
    "profile": ("profile", "name"),
    "share": ("share", "shares"),
    "customers": _CLASS_COLUMNS["customers"],
    "scale": ("scale",),
}


@dataclass(frozen=True)
class ClassTerms:
    """What the classes table says of one class. None takes the market's value."""

    share: float
    group: int = 1
    utility_weight: float | None = None
    elasticity: float = DEFAULT_ELASTICITY
    current_price: float | None = None
    energy_allowance: float | None = None
    place: str = ""
    """The file and row."""


class Profiles(NamedTuple):
    names: tuple[str, ...]
    shares: Array
    scales: Array


def classes_named(given: Parameters, dialect: Dialect) -> tuple[str, ...]:
    """The classes that the user's other tables name. Their faults are reported when they are read in full."""
    names: list[str] = []
    for parameter in ("classes", "profiles", "devices"):
        if (source := getattr(given, parameter)) is not None:
            keys = _CLASS_COLUMNS["class"] if parameter == "classes" else CLASS_HEADINGS
            with suppress(InputError):
                table = read_table(source, parameter, keys, "", dialect)
                names += [text_of(row.at(table.find(keys) or 0)) for row in table.rows]
    return tuple(dict.fromkeys(filter(None, names)))


def read_classes(
    source: Any, classes: Sequence[str], load: Table, dialect: Dialect
) -> tuple[dict[str, ClassTerms], float | None, Unit | None]:
    """Each class's terms, and the number of customers and the unit of prices if the table gives them."""
    table = read_table(source, "classes", _CLASS_COLUMNS["class"], "class,group,share,utility_weight", dialect)
    columns = table.named_columns(_CLASS_COLUMNS, ["class"])
    rows = _rows_of(table, columns["class"], classes)
    for name, own in rows.items():
        if len(own) > 1:
            raise table.error(own[1], f"class {quoted(name)} repeats {table.grid.unit} {own[0].number}. Keep one row")
    if missing := [name for name in classes if name not in rows]:
        raise load.error(
            load.header,
            f"{listed(missing)} is an unknown class: {table.grid.name} has no row for it. "
            "Add one there, or remove it from the load",
        )
    shares, customers = _shares(table, columns, [own[0] for own in rows.values()], "the classes")
    terms = {
        name: _terms(table, columns, own[0], name, share)
        for (name, own), share in zip(rows.items(), shares.tolist(), strict=True)
    }
    units = cost_units(table.unit(columns["current_price"])) if "current_price" in columns else []
    return terms, customers, next(iter(units), None)


def read_profiles(source: Any, classes: Sequence[str], dialect: Dialect) -> dict[str, Profiles]:
    """The profiles of each class that the table names, with the representative first."""
    table = read_table(source, "profiles", CLASS_HEADINGS, "class,profile,share,scale", dialect)
    columns = table.named_columns(_PROFILE_COLUMNS, ["class", "profile", "scale"])
    if not columns.keys() & {"share", "customers"}:
        raise table.error(table.header, "there is no column 'share'. Add each profile's share of its class")
    found = {}
    for name, rows in _rows_of(table, columns["class"], classes).items():
        names: dict[str, str] = {}
        for row in rows:
            profile = table.name(row, columns["profile"], "profile")
            if key_of(profile) in names:
                raise table.error(row, f"class {quoted(name)} has the profile {quoted(profile)} twice. Rename one")
            names[key_of(profile)] = profile
        shares, _ = _shares(table, columns, rows, f"the profiles of {quoted(name)}")
        scales = [
            table.number(row, columns["scale"], "the scale", "positive", kind="fraction", largest=LOOSEST)
            for row in rows
        ]
        if 1 not in scales:
            raise table.error(
                rows[0],
                f"class {quoted(name)} has no representative. Give scale 1 to the profile that the load describes",
            )
        representative = scales.index(1)
        order = [representative, *(k for k in range(len(rows)) if k != representative)]
        spelt = list(names.values())
        found[name] = Profiles(tuple(spelt[k] for k in order), shares[order], np.array(scales)[order])
    return found


def _rows_of(table: Table, column: int, classes: Sequence[str]) -> dict[str, list[Row]]:
    known = ClassNames(classes)
    found: dict[str, list[Row]] = {}
    for text, rows in rows_by_class(table, column).items():
        found.setdefault(known.match(table, rows[0], text), []).extend(rows)
    return found


def _shares(table: Table, columns: dict[str, int], rows: Sequence[Row], whose: str) -> tuple[Array, float | None]:
    """Shares that add up to 1 exactly, and the number of customers if they are counted."""
    shares = np.full(len(rows), 1 / len(rows))
    if (k := columns.get("share")) is not None:
        shares = np.array([table.number(row, k, "the share", "positive", kind="fraction") for row in rows])
        total = float(shares.sum())
        # Bare numbers may be percentages, and those under a heading with % may be fractions all the same.
        bare = not any(table.has_percent_sign(row, k) for row in rows)
        wholes = (1, 0.01 if "%" in table.unit(k) else 100) if bare else (1,)
        if not any(abs(total / whole - 1) <= _SLACK_IN_SHARES + numerics.ROUNDOFF for whole in wholes):
            shown = f"{total:.6g}" if bare and "%" not in table.unit(k) else f"{100 * total:.6g}%"
            raise table.error(
                rows[-1],
                f"the shares of {whose}, from {table.grid.unit} {rows[0].number} to here, add up to {shown}. "
                "Make them add up to 1 or 100%, or give counts in a column 'customers'",
            )
        shares /= total
    if (k := columns.get("customers")) is None:
        return shares, None
    counts = np.array([table.number(row, k, "the number of customers", "positive", kind="count") for row in rows])
    counted = counts / counts.sum()
    worst = int(np.abs(counted - shares).argmax())
    if "share" in columns and abs(counted[worst] - shares[worst]) > 0.01:
        raise table.error(
            rows[worst],
            f"the share is {shares[worst]:.2%}, but the counts give {counted[worst]:.2%}. Keep one of the columns",
        )
    return counted, float(counts.sum())


def _terms(table: Table, columns: dict[str, int], row: Row, name: str, share: float) -> ClassTerms:
    filled = {heading: k for heading, k in columns.items() if row.at(k) != ""}
    of = f"of {quoted(name)}"
    given: dict[str, Any] = {}
    if "group" in columns:
        group = table.number(row, columns["group"], f"the group {of}")
        if not group.is_integer():
            raise table.error(row, f"the group {of} is {group:g}. Number the groups 1, 2 and so on")
        given["group"] = int(group)
    if offered := [heading for heading in ("utility_weight", "elasticity") if heading in columns]:
        if not filled.keys() & offered:
            raise table.error(row, f"the {' or '.join(offered)} {of} is missing. Fill in a number")
        if "utility_weight" in filled and "elasticity" in filled:
            raise table.error(
                row, f"class {quoted(name)} has a utility_weight and an elasticity. Leave one of them empty"
            )
    if (k := filled.get("utility_weight")) is not None:
        given["utility_weight"] = table.number(row, k, f"the utility_weight {of}", "positive", largest=_HEAVIEST)
    if (k := filled.get("elasticity")) is not None:
        given["elasticity"] = abs(table.number(row, k, f"the elasticity {of}", kind="fraction"))
        if given["elasticity"] >= 1:
            raise table.error(row, f"the elasticity {of} is {quoted(row.at(k))}. Its size must be below 1")
    if (k := filled.get("current_price")) is not None:
        given["current_price"] = table.number(row, k, f"the current_price {of}", "positive")
    if (k := filled.get("energy_allowance")) is not None:
        allowance = table.number(row, k, f"the energy_allowance {of}", "not negative", kind="fraction", largest=LOOSEST)
        if allowance > 1 and not (table.has_percent_sign(row, k) or "%" in table.unit(k)):
            raise table.error(
                row,
                f"the energy_allowance {of} is {allowance:g}. Write {allowance:g}% or {100 * allowance:g}%, as meant",
            )
        given["energy_allowance"] = allowance
    return ClassTerms(share, place=table.grid.place(row), **given)
