"""Tells apart the records that share a stamp: by a column that names them, or as a repeated hour."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bilevel import InputError

from ...market import Array
from ..choices import Choices, setting
from ..tables.cells import Cell, key_of, listed, quoted, text_of
from ..tables.columns import Codes, coded, compact, joined
from ..tables.numerals import is_gap, is_value
from ..times.stamps import Stamps
from ..units.spellings import load_units
from . import words
from .fields import number_in
from .records import Records

Flags = NDArray[np.bool_]
_MOST_KINDS = 30
"""More texts than this are names, and no kinds of reading."""
_CALENDAR = r"year|month|mes|mois|monat|season|week ?day|day ?type|day|dow|date"


def groups_of(records: Records, column: int) -> tuple[Codes, list[int]]:
    """Each record's group, whatever its spelling, and a record of each, in the order of the table."""
    cells = records.columns[column]
    codes = records.spread(coded(key_of(text_of(cell)) for cell in cells.cells)[0][cells.codes])
    codes, firsts = joined(compact(codes, len(cells.cells))[0])
    order = np.argsort(firsts)
    return np.argsort(order).astype(np.int32)[codes], firsts[order].tolist()


def find_key(records: Records, when: Codes, may_repeat: Flags, values: list[int], choices: Choices) -> int | None:
    """The first column that tells apart the records of one stamp. None if there is no need, or no such column."""
    counts = np.bincount(when)
    if (counts <= 1 + may_repeat).all():
        return None
    timed = {field.column for field in records.fields if field.kind != "name"}
    is_shared = (counts > 1).mean() > 0.5
    varying = [
        k
        for k, column in records.columns.items()
        if (k not in timed or is_shared)
        and not (k in values and (len(values) == 1 or choices.columns or not is_shared))
        if not any((number := number_in(cell)) is not None and not number.is_integer() for cell in column.sample())
        if 1 < len(column.cells) <= 2 * counts.max()
        if records.sheet.title(k) or not all(map(is_value, column.sample()))  # Not the rows' own numbers.
    ]
    repeats = {}
    for k in varying:
        pairs, firsts = joined(groups_of(records, k)[0], when)
        repeats[k] = np.maximum(np.bincount(pairs) - 1 - may_repeat[when[firsts]], 0).sum()
        if not repeats[k]:
            break
    untold = np.maximum(counts - 1 - may_repeat, 0).sum()
    varying = [k for k in varying if repeats.get(k, 0) < untold]
    key = min(repeats, key=repeats.__getitem__, default=None)
    # A few rows may be there twice. Whether they agree is seen later.
    if key is not None and repeats[key] <= len(when) // 20 and choices.prefix != "cost":
        # Beside a column of codes, another may say what they stand for.
        size = len(records.columns[key].cells)
        twins = [k for k in varying if k != key and k not in timed and len(records.columns[k].cells) == size]
        twins = [k for k in twins if not _hold_loads(records.columns[k].cells, ("a forecast",))]
        twins = [k for k in twins if len(joined(records.columns[k].codes, records.columns[key].codes)[1]) == size]
        is_listed = any(records.sheet.called(heading) == [key] for heading in choices.where)
        if is_listed or (not twins and _names_classes(records, key)):
            return key
        varying = twins or varying
    if varying and is_shared and choices.prefix:
        useful = [k for k in varying if k not in values and k not in timed] or varying
        if choices.prefix == "load":
            useful.sort(key=lambda k: (_hold_loads(records.columns[k].cells), len(records.columns[k].cells)))
        elif key in useful and not repeats[key]:
            useful.sort(key=lambda k: k != key)
        raise _several(records, when, useful, choices)
    return None


def _names_classes(records: Records, column: int) -> bool:
    """Not if it tells apart quantities, directions, versions or months."""
    heading = records.sheet.heading(column)
    if words.has(
        rf"{words.UNIT}|{words.BOOKKEEPING}|version|\w*status|\w*flag|qualit\w*|resolution", heading
    ) or words.is_only(_CALENDAR, heading):
        return False
    return _hold_loads(records.columns[column].cells)


def _hold_loads(cells: Sequence[Cell], other_roles: tuple[str, ...] = ()) -> bool:
    """Whether rows with these texts may all be loads."""
    texts = [cell for cell in cells if isinstance(cell, str)] if len(cells) <= _MOST_KINDS else []
    roles = {"generation", "another quantity", "a price", "the weather", *other_roles}
    return not (
        roles.intersection(map(words.role_of, texts))
        or any(words.is_source(text) and words.has(r"export\w*|received|returned", text) for text in texts)
        or (any(map(words.is_source, texts)) and any(map(words.is_plain_load, texts)))
        or len({unit for text in texts for unit in load_units(text)}) > 1
    )


def _likeliest(records: Records, when: Codes, column: int, is_load: bool) -> str | list[str]:
    """The text to choose rows by, or several that take turns, as a day's and a night's register do."""
    own = records.columns[column]
    texts = [text_of(cell) for cell in own.cells]
    loads = [k for k, text in enumerate(texts) if is_load and words.has(words.LOAD, text) and not words.role_of(text)]
    if len(loads) > 1 and np.median(np.bincount(when[np.isin(records.spread(own.codes), loads)])) == 1:
        return [texts[k] for k in loads]
    return texts[loads[0]] if loads else next((text for text in texts if not is_gap(text)), "")


def _several(records: Records, when: Codes, columns: list[int], choices: Choices) -> InputError:
    sheet, record = records.sheet, int(np.flatnonzero(when == np.bincount(when).argmax())[1])
    shown = [f"{quoted(sheet.title(k))} has {listed(records.columns[k].cells)}" for k in columns[:3]]
    example = _likeliest(records, when, columns[0], choices.prefix == "load")
    fix = setting(
        f"{choices.prefix}_where",
        {
            **{h: own[0] if len(own) == 1 else list(own) for h, own in choices.where.items()},
            sheet.title(columns[0]): example,
        },
    )
    what = "prices" if choices.prefix == "cost" else "loads"
    return records.error(
        record, f"it has several {what} for one period: {'; '.join(shown)}. Choose the rows, as in {fix}"
    )


def occurrences(
    records: Records, who: Codes, when: Codes, stamps: Stamps, may_repeat: Flags, values: list[Array]
) -> Codes:
    """For each record 0, or 1 in the second of a repeated hour, or -1 if it only repeats another."""
    pairs, firsts = joined(who, when)
    found = np.zeros(len(when), np.int8)
    if len(firsts) == len(when):
        return found
    later = np.flatnonzero(firsts[pairs] != np.arange(len(when)))
    earlier = firsts[pairs[later]]
    agree = np.all([np.isclose(own[later], own[earlier], 0, 0, equal_nan=True) for own in values], axis=0)
    is_twice = may_repeat[when[later]] & (np.bincount(pairs)[pairs[later]] == 2)
    # A repeated hour has all its periods twice, and no others of that day.
    days = np.array(stamps.days or [0] * len(stamps))[when[later]]
    is_twice &= ~np.isin(days, days[~may_repeat[when[later]]]) | ~agree
    if (faulty := np.flatnonzero(~is_twice & ~(agree & (stamps.kind == "dated")))).size:
        record = int(later[faulty[0]])
        row = records.cell(record)[0]
        cells = [text_of(row.at(f.column)) for f in records.fields if f.column >= 0 and f.kind != "other"][:2]
        first = f"{records.sheet.grid.unit} {records.cell(int(earlier[faulty[0]]))[0].number}"
        raise records.error(
            record, f"period {quoted(' '.join(cells))} is a duplicate of {first}. Keep one row for each period"
        )
    found[later[~is_twice]] = -1
    if is_twice.any():
        later, earlier = later[is_twice], earlier[is_twice]
        is_reversed = _is_reversed(records, who, when, stamps, earlier, later)
        found[np.where(is_reversed, earlier, later)] = 1
    return found


def _is_reversed(records: Records, who: Codes, when: Codes, stamps: Stamps, earlier: Codes, later: Codes) -> Flags:
    """For each pair, whether the file has the second of the repeated hour first: by a flag, or by its order."""
    if records.across:
        return np.zeros(len(later), bool)
    places = np.array([m.number if m.seconds is None else m.seconds for m in stamps.moments])[when]
    days = np.array(stamps.days)[when]
    flags = [
        records.spread(column.codes)
        for k, column in records.columns.items()
        if words.has(r"\w*dst\w*|repeat\w*|summer|daylight|verano|sommer\w*|bandera|fold", records.sheet.heading(k))
    ]
    found = np.zeros(len(later), bool)
    for day in np.unique(days[later]).tolist():
        pairs, own = np.flatnonzero(days[later] == day), np.flatnonzero(days == day)
        opening = own[places[own].argmin()]
        if telling := [flag for flag in flags if (flag[earlier[pairs]] != flag[later[pairs]]).all()]:
            # The first is flagged as the hours before it are.
            found[pairs] = telling[0][later[pairs]] == telling[0][opening]
            continue
        steps = np.sign(np.diff(places[own[who[own] == who[later[pairs[0]]]]]))
        if abs(steps.sum()) < 0.7 * np.count_nonzero(steps):
            raise records.error(
                int(later[pairs[0]]),
                "an hour comes twice, and the rows are in no order that shows which is first. Sort them by time",
            )
        found[pairs] = steps.sum() < 0
    return found
