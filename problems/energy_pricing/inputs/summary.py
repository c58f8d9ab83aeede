"""What was understood of the inputs, in words."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..market import Array, Label, Market
from .costs import Costs
from .load import Load
from .series import Series
from .tables.cells import listed, quoted
from .times.moments import offset_text
from .times.timeline import Timeline
from .times.zones import DAY, HOUR
from .units.scale import Scale


def summary_of(
    load: Load,
    costs: Costs,
    scale: Scale,
    whole: Market,
    merged: Market,
    blocks: Mapping[str, Sequence[Label]],
    is_bundled: bool,
) -> tuple[tuple[str, str], ...]:
    """`whole` is the market before its periods are `merged`."""
    series, timeline = load.series, load.series.timeline
    lines = {
        "load": "the paper's Table 1" if is_bundled else _source(series),
        "classes": _classes(series),
        "passed over": _passed(series, load.left_out),
        "periods": _periods(timeline, load, len(merged.periods)),
        "clock": _clock(timeline),
        "gaps": _gaps(load),
        "units": _units(load, costs, scale, is_bundled),
        "daily energy": _energy(whole, load.typical or timeline, scale.energy if any(load.units) or is_bundled else ""),
        "customers": _customers(merged, scale),
        "supply cost": _costs(costs),
        "cost clock": _clock(costs.series.timeline) if costs.series else "",
        "prices": _prices(whole, scale),
        "devices": listed(device.name for device in merged.devices),
        "blocks": _few(f"{quoted(name)} has {_count(len(own), 'period')}" for name, own in blocks.items()),
    }
    return tuple((label, text) for label, text in lines.items() if text)


def _source(series: Series) -> str:
    sheet = series.sheet
    name = os.path.basename(sheet.grid.name) if sheet.grid.unit != "position" else "a DataFrame"
    rows = len(series.records.positions)
    kept = _count(rows, "row") if rows == len(sheet.lines) else f"{rows:,} of {len(sheet.lines):,} rows"
    times = [quoted(sheet.heading(k)) if sheet.heading(k) else f"column {k + 1}" for k in series.timed if k >= 0]
    if across := series.records.across:
        times.append(f"the columns {quoted(sheet.heading(across[0]))} to {quoted(sheet.heading(across[-1]))}")
    return f"{name}, {kept}" + (f", timed by {' and '.join(times)}" if times else "")


def _classes(series: Series) -> str:
    columns = dict.fromkeys(quoted(series.sheet.title(k)) for _, k in series.sources if k >= 0)
    text = f"{len(series.names):,}: {listed(series.names, 8, 60)}"
    if series.key is not None:
        text += (
            f", named by {quoted(series.sheet.title(series.key))}"
            + f", with loads from {', '.join(columns)}" * bool(columns)
        )
    return text


def _passed(series: Series, left_out: Mapping[str, str]) -> str:
    reasons: dict[str, list[str]] = {}
    for name, reason in [
        *((series.sheet.title(k), why) for k, why in sorted(series.passed.items()) if k >= 0),
        *left_out.items(),
    ]:
        reasons.setdefault(reason, []).append(name)
    parts = [f"{listed(names, 6, 60)} ({reason})" for reason, names in reasons.items()]
    return "; ".join(parts + [f"{_count(series.repeated_rows, 'reading')} given twice"] * bool(series.repeated_rows))


def _periods(timeline: Timeline, load: Load, merged: int) -> str:
    text = f"{len(timeline):,}"
    if (hours := timeline.hours()) is not None and (
        timeline.lengths is not None or timeline.is_hourly or any(unit and unit.is_power for unit in load.units)
    ):
        text += " of " + " or ".join(_duration(round(HOUR * length)) for length in np.unique(hours)[:3])
    text += f", from {timeline.labels[0]} to {timeline.labels[-1]}"
    if timeline.dates and not timeline.is_open:
        days = len(set(timeline.dates))
        text += (
            f", on {days:,} days" if days > 1 else f", on {timeline.dates[0]}" * (str(timeline.dates[0]) not in text)
        )
    if load.typical:
        text += f"; averaged to a typical day of {len(load.typical)}"
    return text + f"; merged into {merged:,}" * (merged != len(load.typical or timeline))


def _clock(timeline: Timeline) -> str:
    if timeline.local is None or timeline.axis is None:
        return ""
    offsets = timeline.local - timeline.axis
    if timeline.zone or timeline.is_utc:
        text = str(timeline.zone or "UTC")
    elif timeline.is_zoned:
        text = " and ".join(f"UTC{offset_text(offset)}" for offset in list(dict.fromkeys(offsets.tolist()))[:3])
    else:
        text = "as written, in no stated zone"
    text += (
        "; stamps mark the ends of periods, and were moved to their starts"
        if timeline.marks_ends
        else "; stamps mark the starts of periods"
    )
    if timeline.dates:
        for k in np.flatnonzero((np.diff(offsets) != 0) & (np.diff(timeline.local // DAY) == 0))[:4].tolist():
            text += f"; {timeline.dates[k]} has {24 - (offsets[k + 1] - offsets[k]) / HOUR:g} hours"
    return text + "; the date may have the day or the month first" * timeline.is_open


def _gaps(load: Load) -> str:
    labels = load.series.timeline.labels
    parts = [f"{len(load.gaps):,}: " + _few(f"between {labels[k - 1]} and {labels[k]}" for k in load.gaps)] * bool(
        load.gaps
    )
    if missing := int(np.isnan(load.values).sum()):
        parts.append(f"{_count(missing, 'reading')} missing, and left out of the averages")
    return "; ".join(parts) or "none"


def _units(load: Load, costs: Costs, scale: Scale, is_bundled: bool) -> str:
    if not scale.has_units:
        return (
            "kWh, and prices per kWh"
            if is_bundled
            else "none stated, so none converted: taken as kWh, and prices per kWh"
        )
    price = _price_unit(scale)
    parts = [f"{scale.energy}, and prices {price}"]
    for unit in Counter(load.units):
        if unit is None:
            parts.append(f"load without a unit taken as {scale.energy}")
        elif unit.name != scale.energy:
            parts.append(f"load converted from {unit.name}" + ", times each period's hours" * unit.is_power)
    if costs.unit and costs.unit.factor != scale.per_kwh:
        parts.append(f"supply cost converted from {costs.unit.name}")
    elif not costs.unit and costs.values.any():
        parts.append(f"supply cost without a unit taken as {price}")
    return "; ".join(parts)


def _price_unit(scale: Scale) -> str:
    return f"in {scale.price.name}" if scale.price and scale.price.is_cents else f"per {scale.energy}"


def _customers(market: Market, scale: Scale) -> str:
    """A system's load that is taken for one customer's shows here."""
    peak = _number(market.load_today.max())
    return f"{_number(market.customers)} in all, who use up to {peak} {scale.energy} in a period"


def _energy(market: Market, timeline: Timeline, unit: str) -> str:
    hours = timeline.hours()
    days = float(hours.sum()) / 24 if hours is not None else 1.0
    # A day of 23 or 25 hours is still one day.
    days = max(round(days), 1) if abs(days - round(days)) < 0.05 or days < 1 else days
    amounts = np.array([c.load.sum() / days for c in market.classes])
    unit = f" {unit}" * bool(unit)
    whose = "for one customer" if hours is not None and hours.sum() >= 23 else "for one customer, over all periods"
    if len(amounts) > 6:
        return f"{_range(amounts)}{unit} {whose}, {_number(amounts.mean())} on average"
    return (
        ", ".join(
            f"{_number(amount)}{unit} {quoted(c.name)}" for c, amount in zip(market.classes, amounts, strict=True)
        )
        + f", {whose}"
    )


def _costs(costs: Costs) -> str:
    if (series := costs.series) is None:
        return ""
    column = series.sources[0][1]
    text = _source(series) + (f"; prices from {quoted(series.sheet.title(column), 80)}" if column >= 0 else "")
    passed = [series.sheet.title(k) for k in sorted(series.passed) if k >= 0]
    return f"{text}; matched {costs.how}" + f"; passed over {listed(passed, 6, 60)}" * bool(passed)


def _prices(market: Market, scale: Scale) -> str:
    today = np.array([c.current_price for c in market.classes])
    mean = f", {_number(market.supply_cost.mean())} on average" * bool(np.ptp(market.supply_cost))
    return f"supply cost {_range(market.supply_cost)}{mean}; today's price {_range(today)}; all {_price_unit(scale)}"


def _range(values: Array) -> str:
    return " to ".join(dict.fromkeys(map(_number, (values.min(), values.max()))))


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _duration(seconds: int) -> str:
    size, noun = next(
        own for own in ((DAY, "day"), (HOUR, "hour"), (60, "minute"), (1, "second")) if seconds % own[0] == 0
    )
    return _count(seconds // size, noun)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _few(texts: Iterable[str]) -> str:
    texts = list(texts)
    return ", ".join(texts[:6]) + f" and {len(texts) - 6:,} more" * (len(texts) > 6)
