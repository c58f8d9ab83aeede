"""The table of shiftable loads and batteries."""

import re
from dataclasses import dataclass
from typing import Any

from bilevel import numerics

from ...market import Device
from ..tables.cells import key_of, listed, quoted, text_of
from ..tables.grid import Dialect, Row
from ..tables.names import ClassNames
from ..tables.table import Table, read_table
from ..tables.words import CLASS_HEADINGS
from ..times.timeline import Timeline
from ..units.scale import Scale
from ..units.spellings import cost_units, load_units
from .horizon import Horizon, Unnamed
from .windows import daily_windows

MOST_DEVICES = 2_000
_COLUMNS = {
    "class": CLASS_HEADINGS,
    "name": ("name", "device", "device name"),
    "kind": ("kind", "type"),
    "share": ("share", "shares"),
    "energy": ("energy", "capacity"),
    "power": ("power", "max power"),
    "window": ("window", "windows"),
    "cost": ("cost",),
    "efficiency": ("efficiency",),
}
_KINDS = {"shiftable": "shiftable", "shiftable load": "shiftable", "battery": "battery", "storage": "battery"}
_LONGEST_DAY = 100
"""In periods without times. More are unlikely to be one day."""


@dataclass(frozen=True)
class DeviceContext:
    """What a table of devices refers to."""

    classes: tuple[str, ...]
    horizon: Horizon
    """The load's periods, before any are merged."""
    timeline: Timeline
    merging: int
    """How many of them make one period of the market."""
    scale: Scale


def read_devices(source: Any, context: DeviceContext, dialect: Dialect) -> tuple[Device, ...]:
    """One device for each row of the table. Names that repeat are numbered."""
    table = read_table(
        source, "devices", CLASS_HEADINGS, "class,kind,share,energy,power,window,cost,efficiency", dialect
    )
    columns = table.named_columns(_COLUMNS, ["class", "kind", "share", "energy", "power"])
    if len(table.rows) > MOST_DEVICES:
        raise table.error(None, f"it has {len(table.rows):,} devices, and the limit is {MOST_DEVICES:,}. Merge some")
    known = ClassNames(context.classes)
    devices: dict[str, Device] = {}
    for row in table.rows:
        device = _device(table, columns, row, known, context, devices)
        devices[key_of(device.name)] = device
    return tuple(devices.values())


def _device(
    table: Table,
    columns: dict[str, int],
    row: Row,
    known: ClassNames,
    context: DeviceContext,
    earlier: dict[str, Device],
) -> Device:
    filled = {heading: k for heading, k in columns.items() if row.at(k) not in ("", "-")}
    owner = known.match(table, row, table.name(row, columns["class"], "class"))
    kind = _KINDS.get(key_of(text_of(row.at(columns["kind"]))))
    if kind is None:
        raise table.error(row, f"the kind is {quoted(row.at(columns['kind']))}. Write shiftable or battery")
    name = stem = table.name(row, filled["name"], "device") if "name" in filled else f"{owner} {kind}"
    repeats = 1
    while key_of(name) in earlier:
        repeats += 1
        name = f"{stem} {repeats}"
    share = table.number(row, columns["share"], "the share", "not negative", kind="fraction")
    if share > 1:
        raise table.error(row, f"the share is {share:g}, which is more than the whole class. Write 0.3 or 30%")
    energy, power = (_amount(table, row, columns[what], what, context) for what in ("energy", "power"))
    cost = _amount(table, row, filled["cost"], "cost", context) if "cost" in filled else 0.0
    efficiency = 1.0
    if "efficiency" in filled:
        efficiency = table.number(row, filled["efficiency"], "the efficiency", "positive", kind="fraction")
        if efficiency > 1:
            raise table.error(row, f"the efficiency is {efficiency:g}, but cannot be above 1. Write 0.95 or 95%")
    window = text_of(row.at(filled["window"])) if "window" in filled else ""
    length = context.merging
    if kind == "battery":
        if window:
            raise table.error(row, f"a battery has no window, but this one has {quoted(window)}. Leave it empty")
        return Device(name, owner, share, "battery", energy, power * length, cost, efficiency)
    if efficiency != 1:
        raise table.error(row, "a shiftable load has no efficiency. Leave it empty, and count losses in the energy")
    windows = _windows(table, row, window, energy, power, context)
    return Device(name, owner, share, "shiftable", energy, power * length, cost * length, windows=windows)


def _amount(table: Table, row: Row, column: int, what: str, context: DeviceContext) -> float:
    """The cell's number, converted to the model's unit if the heading states another."""
    value = table.number(row, column, f"the {what}", "not negative")
    units = cost_units(table.unit(column)) if what == "cost" else load_units(table.unit(column))
    if not units:
        return value
    unit = units[0]
    value *= unit.factor / (context.scale.per_kwh if what == "cost" else context.scale.kwh)
    if not unit.is_power:
        return value
    hours = context.timeline.hours()
    if what != "power" or hours is None or hours.min() < hours.max():
        wanted = f"{unit.name}h a period" if what == "power" else f"{unit.name}h"
        raise table.error(table.header, f"the {what} is in {unit.name}. Give it in {wanted}")
    return value * float(hours[0])


def _windows(
    table: Table, row: Row, text: str, energy: float, power: float, context: DeviceContext
) -> tuple[tuple[int, ...], ...]:
    """A shiftable load's windows, as positions of the market's merged periods."""
    horizon, length = context.horizon, context.merging
    said = f"the window is {quoted(text)}" if text else "the window is the whole day"
    if re.fullmatch(r"\d{4}-\d\d-\d\d 00:00:00|\d\d?-[A-Z][a-z]{2}|[A-Z][a-z]{2}-\d\d", text) and not horizon.dates:
        raise table.error(row, f"{said}, as a spreadsheet has made a date of it. Format the column as text")
    try:
        windows = daily_windows(text, horizon, 24 if context.timeline.is_hourly else None)
    except Unnamed as error:
        raise table.error(row, f"{said}, {error}") from None
    if not windows:
        raise table.error(row, f"{said}, which has no period of this load. Change it, or delete the row")
    if len(windows) == 1 and not horizon.clocks and len(horizon.labels) > _LONGEST_DAY:
        table.warn(row, f"{said}, and comes only once. To have it once a day, give the load timestamps")
    # A merged period is in a window if it starts within it, as for a block.
    merged = [tuple(k // length for k in window.positions if k % length == 0) for window in windows]
    short = [
        k for k, own in enumerate(merged) if not own or energy > power * length * len(own) * (1 + numerics.ROUNDOFF)
    ]
    if faulty := [k for k in short if not windows[k].is_cut or len(short) == len(windows)]:
        count = length * len(merged[faulty[0]])
        raise table.error(
            row,
            f"{said}, which is too short: {count} period{'' if count == 1 else 's'} at a power of {power:g} "
            f"hold {power * count:g}, but the energy is {energy:g}. Widen it, raise the power or lower the energy"
            + (". periods= keeps only the merged periods that start within it" if length > 1 else ""),
        )
    if short:
        starts = listed(horizon.labels[windows[k].positions[0]] for k in short)
        table.warn(row, f"the window from {starts} is cut too short for its energy, and is left out")
    whole_windows = [(w.positions, own) for w, own in zip(windows, merged, strict=True) if not w.is_cut]
    if text and any(len(positions) != length * len(own) or positions[0] % length for positions, own in whole_windows):
        table.warn(row, f"{said}, which cuts through merged periods. It has those that start within it")
    return tuple(own for k, own in enumerate(merged) if k not in short)
