"""Chooses the columns that hold the loads, or the one that holds the prices."""

import re
from dataclasses import dataclass, field

import numpy as np

from bilevel import InputError

from ..choices import Choices, setting
from ..tables.cells import listed, quoted, text_of
from ..tables.columns import Codes, Column
from ..tables.layout import heading_key
from ..tables.numerals import is_gap, is_value
from ..units.spellings import Unit, heading_units, load_units
from . import words
from .fields import counts_rows, number_in
from .records import ACROSS, Records, class_columns

COST_HEADINGS = ("supply cost", "wholesale price", "cost", "price")
_MEASURES = ("a price", "the weather", "generation", "another quantity", "a forecast")
_SEASONS = r"jan\w*|feb\w*|ju[ln]\w*|de[cz]em\w*|winter|summer|sommer"


@dataclass
class Values:
    columns: list[int]
    passed: dict[int, str] = field(default_factory=dict)
    """What the other columns hold."""
    known: list[int] = field(default_factory=list)
    """Those that are classes, whatever their headings suggest."""
    doubts: dict[int, str] = field(default_factory=dict)
    """Those that were passed over, but may be classes."""

    @property
    def open(self) -> list[int]:
        return [k for k in self.columns if k not in self.known]

    def drop(self, columns: list[int], reason: str) -> None:
        self.passed |= dict.fromkeys(columns, reason)
        self.columns = [k for k in self.columns if k not in self.passed]


def candidates(records: Records, choices: Choices, named: list[int], others: list[int]) -> Values:
    """Those that the user named, or else all that are meant to hold numbers."""
    sheet, timed = records.sheet, {own.column for own in records.fields}
    rest = [k for k in records.columns if k not in timed and k not in others]
    if records.across or named:
        chosen = [ACROSS] if records.across else named
        return Values(
            chosen,
            {k: "not chosen" if named else "beside the times" for k in rest if k not in chosen and sheet.heading(k)},
        )
    found = Values([], known=class_columns(sheet, choices))
    for k in rest:
        column = records.columns[k]
        sample = column.sample(400)
        if not sheet.title(k):
            if any(map(is_value, sample)) and not (k == 0 and (counts_rows(column) or choices.where)):
                raise sheet.unheaded(records.cell(next(j for j in range(len(column)) if is_value(column.at(j))))[0], k)
        elif sheet.holds_numbers(k, sample) and not _is_one_text(column):
            found.columns.append(k)
        else:
            found.passed[k] = "text"
    return found


def narrow_loads(records: Records, values: Values, is_dated: bool) -> None:
    """By their headings, and by numbers that no load would be."""
    sheet = records.sheet
    first_time = min((field.column for field in records.fields), default=0)
    # Among countries or states, "NO" and "ID" are two more.
    regions = [
        k for k in values.columns if re.fullmatch("[A-Z]{2}", sheet.title(k)) and not counts_rows(records.columns[k])
    ]
    values.known += regions if len(regions) > 3 else []
    roles = {k: words.role_of(sheet.described(k)) for k in values.open}
    loads = [sheet.described(k) for k in values.columns if not roles.get(k)]
    has_plain = any(words.is_plain_load(sheet.described(k)) for k in values.open)
    has_whole = has_plain or any(words.is_total(text) and words.has(words.LOAD, text) for text in loads)
    has_whole |= any(words.is_only("actual|real", text, words.LOAD) for text in loads)
    has_units = any(own and len(sheet.described(k)) > 2 for k, own in _units(records, values).items())
    is_bare = not (is_dated or has_plain or has_units)
    has_load = any(words.has(words.LOAD, text) for text in loads)
    for k, role in roles.items():
        column, text = records.columns[k], sheet.described(k)
        is_code = role in ("an identifier", "a status")
        if is_code and not has_plain and _is_measured(column) and words.is_everyday(role or "", text):
            role = None  # "Holiday lets" is a class.
        if role and is_bare and words.may_name_a_class(role, text) and not (is_code and _are_codes(column)):
            doubt = f"{quoted(sheet.title(k))} is read as a class. If it is {role}, list the classes in load_columns"
            sheet.warn(sheet.header, doubt)
            role = None
        if role and not (words.is_plainly(role, text) or (is_code and _are_codes(column))):
            if is_bare and words.is_everyday(role, text):
                role = None
            elif is_bare or not (has_whole or (has_load and not words.has(words.LOAD, text))):
                values.doubts[k] = role
        if role:
            values.drop([k], role)
            if len(column) >= 8 and counts_rows(column) and not is_dated:
                sheet.warn(sheet.header, f"{quoted(sheet.title(k))} counts the rows, and is not read as a load")
        elif is_dated and all(map(is_gap, column.sample())) and len(values.columns) > 1:
            values.drop([k], "empty")
        elif len(values.columns) > 1 and (_is_identifier(column) or (k < first_time and _is_one_code(column))):
            values.drop([k], "an identifier")
    if has_plain:
        values.drop([k for k in values.open if words.is_source(sheet.title(k))], "generation")


def settle_loads(records: Records, values: Values, who: Codes | None, is_dated: bool) -> None:
    """Leaves the classes, or refuses if it is unclear which columns they are."""
    sheet, units = records.sheet, _units(records, values)
    totals = [k for k in values.open if words.is_total(sheet.title(k))]
    plain = [
        k for k in values.columns if any(map(words.is_plain_load, (sheet.described(k), heading_key(sheet.title(k)))))
    ]
    plain = plain if values.open else []
    has_total_load = is_dated and any(words.has(words.LOAD, sheet.title(k)) or units[k] for k in totals)
    if who is not None or (is_dated and plain) or has_total_load:
        steady = [k for k in values.open if k not in plain + totals and _is_steady(records, k, who)]
        values.drop(steady if len(steady) < len(values.columns) else [], "the same in every period")
    rest = [k for k in values.columns if k not in totals]
    if has_total_load and rest and not any(k in plain or _names_a_class(records, values, k) for k in rest):
        whole, parts = np.nansum(records.numbers(totals[0])), sum(np.nansum(records.numbers(k)) for k in rest)
        if len(rest) == 1 or not np.isclose(parts, whole, rtol=0.1):
            raise unclear(records, values.columns, "which of these is the load")
    values.drop(totals if rest else [], "a total")
    if not values.columns:
        raise _no_load(records, values)
    if doubts := [k for k in values.doubts if k in values.passed and who is None]:
        reasons = ", ".join(f"{quoted(sheet.title(k))} may be a class or {values.doubts[k]}" for k in doubts[:8])
        fixes = (
            setting("load_columns", [sheet.title(k) for k in sorted(own)])
            for own in (values.columns + doubts, values.columns)
        )
        raise sheet.error(sheet.header, f"{reasons}. List the classes: {' or '.join(fixes)}")
    plain = [k for k in plain if k in values.columns]
    if len(values.columns) > 1:
        if who is not None or not rest or (values.open and not _are_classes(records, values, plain, is_dated)):
            raise unclear(records, plain + [k for k in values.columns if k not in plain], "which of these are loads")
        odd = [k for k in values.open if is_dated and _may_be_a_code(records, k)]
        if 0 < len(odd) < len(values.columns):
            names, fix = listed(map(sheet.title, odd)), [sheet.title(k) for k in values.columns if k not in odd]
            raise sheet.error(
                sheet.header,
                f"{names} may be a flag or an identifier. List the classes, as in {setting('load_columns', fix)}",
            )
    is_named = plain or any(
        words.is_plain_load(sheet.title(k)) or (is_dated and words.has(words.LOAD, sheet.title(k)))
        for k in values.columns
    )
    if not is_named and (measures := [k for k, reason in values.passed.items() if reason in _MEASURES]):
        names = listed(map(sheet.title, measures))
        sheet.warn(
            sheet.header, f"{names} is not read as a load. If it is a class, rename it or list it in load_columns"
        )


def _are_classes(records: Records, values: Values, plain: list[int], is_dated: bool) -> bool:
    """Not if they are several quantities, seasons or times of one class. `plain` are those that name no class."""
    sheet, columns = records.sheet, values.columns
    units = list(_units(records, values).values())
    is_mixed = len({own[0].is_power for own in units if own}) > 1 and bool(plain)
    is_stacked = all(sheet.title(k) != sheet.heading(k) for k in columns)
    is_seasonal = is_stacked and any(words.has(_SEASONS, sheet.title(k)) for k in columns)
    are_times = sum(bool(re.match(r"\d\d?:\d\d", sheet.title(k))) for k in columns) > 2
    is_uneven = is_dated and (bool(plain) or (any(units) and not all(units)))
    loads = [k for k in columns if words.has(words.LOAD, sheet.title(k))]
    if loads and any(k not in loads and not _names_a_class(records, values, k) for k in columns):
        # Beside the load of an export, a column under an unknown heading is as likely to be anything else.
        is_export = bool(set(values.passed.values()) - {"text", "a total"}) or any(units)
        is_export |= any(words.has("actual|metered|measured", sheet.title(k)) for k in loads)
        is_uneven |= is_export and (is_dated or bool(plain))
    return not (is_mixed or is_seasonal or are_times or is_uneven or len(plain) > 1)


def _names_a_class(records: Records, values: Values, column: int) -> bool:
    return column in values.known or words.has(words.CLASSES, records.sheet.title(column))


def _units(records: Records, values: Values) -> dict[int, list[Unit]]:
    headings, names = ([records.sheet.described(k) for k in own] for own in (values.columns, values.known))
    return dict(zip(values.columns, heading_units(headings, set(names)), strict=True))


def _no_load(records: Records, values: Values) -> InputError:
    sheet = records.sheet
    if suspects := [k for k, reason in values.passed.items() if reason not in ("text", "empty")]:
        reasons = ", ".join(f"{quoted(sheet.title(k))} seems to be {values.passed[k]}" for k in suspects[:8])
        fix = setting("load_columns", [sheet.title(suspects[-1])])
        return sheet.error(sheet.header, f"no column is a load: {reasons}. If one is, name it, as in {fix}")
    return sheet.error(sheet.header, "it needs a column of periods, and one of numbers for each class. Add them")


def settle_prices(records: Records, values: Values, is_dated: bool) -> None:
    sheet, found = records.sheet, values.columns
    priced = [k for k in found if words.is_price(sheet.described(k))]
    priced = [k for k in priced if not all(map(is_gap, records.columns[k].cells))] or priced
    if len(found) > 1:
        # In an export, "Price" is no more the one that is meant than "Intraday price" beside it.
        headings = COST_HEADINGS[:2] if is_dated and len(priced) > 1 else COST_HEADINGS
        exact = [k for k in found if heading_key(sheet.title(k)) in headings]
        spare = [
            k
            for k in found
            if words.role_of(sheet.described(k)) not in ("an identifier", "a status")
            and not _is_identifier(records.columns[k])
            and records.columns[k].sample()
        ]
        found = (
            [k for k in exact if heading_key(sheet.title(k)) == COST_HEADINGS[0]] or exact or priced or spare or found
        )
    if len(found) == 1 and (
        found[0] in priced
        or not (
            load_units(sheet.described(found[0]))
            or words.has(r"loads?|\w*demand|consumption|usage|volume", sheet.title(found[0]))
        )
    ):
        values.drop([k for k in values.columns if k != found[0]], "not the price")
        return
    if not found:
        raise sheet.error(sheet.header, "it needs one column of costs beside the periods. Head that one 'supply_cost'")
    names = listed(map(sheet.title, found), 20, 100)
    example = max(
        found, key=lambda k: any(not n.is_integer() for c in records.columns[k].sample() if (n := number_in(c)))
    )
    raise sheet.error(
        sheet.header,
        f"it needs one column of costs, and has {names}. Name it, as in {setting('cost_column', sheet.title(example))}",
    )


def unclear(records: Records, columns: list[int], what: str) -> InputError:
    sheet = records.sheet
    names, fix = listed(map(sheet.title, columns), 20, 100), setting("load_columns", [sheet.title(columns[0])])
    return sheet.error(sheet.header, f"it does not show {what}: {names}. List the classes' columns, as in {fix}")


def _is_one_text(column: Column) -> bool:
    """Such as the "15min" in every row."""
    filled = [cell for cell in column.sample() if not is_gap(cell)]
    return len(filled) == 1 and len(column) > 8 and not is_value(filled[0])


def _is_measured(column: Column) -> bool:
    """Whether it has several fractions, as no code does."""
    return sum(not n.is_integer() for cell in column.sample() if (n := number_in(cell))) > 2


def _are_codes(column: Column) -> bool:
    """Few whole numbers, or a count of the rows."""
    return not _is_measured(column) and (len(column.cells) <= max(1, len(column) // 4) or counts_rows(column))


def _is_one_code(column: Column) -> bool:
    sample = column.sample()
    return len(column) >= 8 and len(sample) == 1 and text_of(sample[0]).isdecimal()


def _may_be_a_code(records: Records, column: int) -> bool:
    """Ones and zeros, or one number that is long and not round."""
    cells = records.columns[column]
    texts = set(map(text_of, cells.sample(400)))
    if len(cells) < 8 or load_units(records.sheet.described(column)):
        return False
    return texts == {"0", "1"} or (_is_one_code(cells) and bool(re.fullmatch(r"\d{2,}(?!00)\d\d", texts.pop())))


def _is_identifier(column: Column) -> bool:
    """A few long whole numbers, each in many rows."""
    texts = [text_of(cell) for cell in column.sample()]
    is_long = all(text.isdecimal() and (len(text) > 6 or (len(text) > 2 and text[0] == "0")) for text in texts)
    return bool(texts) and is_long and (len(column.cells) <= len(column) // 8 or min(map(len, texts)) > 12)


def _is_steady(records: Records, column: int, who: Codes | None) -> bool:
    numbers = np.nan_to_num(records.numbers(column))
    if who is None:
        return len(numbers) >= 8 and (np.ptp(numbers) == 0 or bool(np.isin(numbers, (0, 1)).all()))
    held = np.zeros(who.max() + 1)
    held[who] = numbers
    return len(numbers) > len(held) and bool((held[who] == numbers).all())
