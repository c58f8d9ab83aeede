"""What was understood of the inputs, in words."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..market import Array, Label, Market
from .costs import Costs
from .layouts.series import Series
from .load import Load
from .tables.cells import listed, quoted
from .times.moments import DAY, HOUR, offset_text
from .times.timeline import NO_TIME, ONE_HOUR, Timeline, days_of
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
    """Returns labels and texts. `whole` is the market before its periods are `merged`."""
    series, timeline = load.series, load.series.timeline
    lines = {
        "load": "the paper's Table 1" if is_bundled else _source(series),
        "classes": _classes(series),
        "passed over": _passed(series),
        "periods": _periods(timeline, load, len(merged.periods)),
        "clock": _clock(series),
        "gaps": _gaps(load),
        "units": _units(load, costs, scale, is_bundled),
        "daily energy": _energy(whole, load.typical or timeline, scale.energy if any(load.units) or is_bundled else ""),
        "customers": _customers(merged, scale),
        "supply cost": _costs(costs),
        "cost clock": _clock(costs.series) if costs.series else "",
        "prices": _prices(whole, scale),
        "devices": listed(device.name for device in merged.devices),
        "blocks": _few(f"{quoted(name)} has {_count(len(own), 'period')}" for name, own in blocks.items()),
    }
    return tuple((label, text) for label, text in lines.items() if text)


def _source(series: Series) -> str:
    sheet = series.sheet
    name = os.path.basename(sheet.grid.name) if sheet.grid.unit != "position" else "a DataFrame"
    rows = 1 + int(np.count_nonzero(np.diff(sheet.lines)))
    text = f"{name}, {_count(rows, 'row') if rows == sheet.row_count else f'{rows:,} of {sheet.row_count:,} rows'}"
    if series.layout.timing:
        text += f", timed by {' and '.join(map(quoted, series.layout.timing))}"
    return f"{text}, which runs across the headings" if series.layout.across else text


def _classes(series: Series) -> str:
    text = f"{len(series.names):,}: {listed(series.names, 8, 60)}"
    if series.key is not None:
        text += f", named by {quoted(series.sheet.title(series.key))}"
        if series.layout.columns and not series.layout.across:
            text += f", with loads from {listed(series.layout.columns)}"
    return text


def _passed(series: Series) -> str:
    reasons: dict[str, list[str]] = {}
    for name, reason in series.passed.items():
        reasons.setdefault(reason, []).append(name)
    parts = [f"{listed(names, 6, 60)} ({reason})" for reason, names in reasons.items()]
    extent = series.sheet.extent
    bounds = {"before column": extent.first_column, "after column": extent.last_column, "after row": extent.last_row}
    parts += [f"all {side} {number}" for side, number in bounds.items() if number]
    if series.spare_readings:
        parts.append(f"{_count(series.spare_readings, 'reading')} given twice")
    return "; ".join(parts)


def _periods(timeline: Timeline, load: Load, merged: int) -> str:
    text = f"{len(timeline):,}"
    hours = timeline.hours()
    if hours is not None and (timeline.is_timed or timeline.is_hourly or any(u and u.is_power for u in load.units)):
        text += " of " + " or ".join(_duration(round(HOUR * length)) for length in np.unique(hours)[:3])
    text += f", from {timeline.labels[0]} to {timeline.labels[-1]}"
    if timeline.dates and not timeline.is_open:
        if (days := len(set(timeline.dates))) > 1:
            text += f", on {days:,} days"
        elif str(timeline.dates[0]) not in text:
            text += f", on {timeline.dates[0]}"
    if load.typical:
        text += f"; averaged to a typical day of {len(load.typical)}"
    return text if merged == len(load.typical or timeline) else f"{text}; merged into {merged:,}"


def _clock(series: Series) -> str:
    timeline = series.timeline
    if not timeline.is_timed:
        return ""
    offsets = timeline.local - timeline.axis
    if timeline.zone or timeline.is_utc:
        parts = [str(timeline.zone or "UTC")]
    elif timeline.is_zoned:
        parts = [" and ".join(f"UTC{offset_text(offset)}" for offset in list(dict.fromkeys(offsets.tolist()))[:3])]
    else:
        parts = ["as written, in no stated zone"]
    if series.layout.stamps == "end":
        parts.append("stamps mark the ends of periods, and were moved to their starts")
    else:
        parts.append("stamps mark the starts of periods")
    if timeline.dates:
        changes = np.flatnonzero((np.diff(offsets) != NO_TIME) & (np.diff(days_of(timeline.local)) == NO_TIME))
        parts += [
            f"{timeline.dates[k]} has {24 - (offsets[k + 1] - offsets[k]) / ONE_HOUR:g} hours" for k in changes[:4]
        ]
    if timeline.is_open:
        parts.append("the date may have the day or the month first")
    return "; ".join(parts)


def _gaps(load: Load) -> str:
    labels = load.series.timeline.labels
    parts = []
    if load.gaps:
        parts.append(f"{len(load.gaps):,}: " + _few(f"between {labels[k - 1]} and {labels[k]}" for k in load.gaps))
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
            parts.append(f"load converted from {unit.name}" + (", times each period's hours" if unit.is_power else ""))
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
    unit = f" {unit}" if unit else ""
    whose = "for one customer" if hours is not None and hours.sum() >= 23 else "for one customer, over all periods"
    if len(amounts) > 6:
        return f"{_range(amounts)}{unit} {whose}, {_number(amounts.mean())} on average"
    parts = [f"{_number(amount)}{unit} {quoted(c.name)}" for c, amount in zip(market.classes, amounts, strict=True)]
    return ", ".join([*parts, whose])


def _costs(costs: Costs) -> str:
    if (series := costs.series) is None:
        return ""
    parts = [_source(series)]
    if not series.layout.across:
        parts.append(f"prices from {quoted(series.sheet.title(series.sources[0][1]), 80)}")
    parts.append(f"matched {costs.how}")
    if series.passed:
        parts.append(f"passed over {listed(series.passed, 6, 60)}")
    return "; ".join(parts)


def _prices(market: Market, scale: Scale) -> str:
    today = np.array([c.current_price for c in market.classes])
    mean = f", {_number(market.supply_cost.mean())} on average" if np.ptp(market.supply_cost) else ""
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
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def _few(texts: Iterable[str]) -> str:
    texts = list(texts)
    return ", ".join(texts[:6]) + (f" and {len(texts) - 6:,} more" if len(texts) > 6 else "")
