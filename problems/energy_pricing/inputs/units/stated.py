"""The unit of a load or a price, as its heading, a column of units, a title or the user states it."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from ..choices import Choices, setting
from ..series import Series
from ..shapes import words
from ..shapes.records import ACROSS
from ..tables.cells import listed, quoted, text_of
from ..tables.names import among
from ..tables.numerals import is_gap
from .spellings import Unit, cost_units, distinct, heading_units, load_units, price_heading_units, strange_unit

_Reader = Callable[[str], list[Unit]]
_CONTRACT = r"contract\w*|souscrite|subscribed|contratada|installed|capacity|rated|limit|peak|max\w*"
_OTHER_UNIT = re.compile(r"(?i)(?:^|\bin |units?: ?|[(\[/])(?:[kmg]j|mmbtu|therms?|thousands)(?:$|[)\].])")


def units_of_loads(series: Series, choices: Choices) -> list[Unit | None]:
    """For each name."""
    hours = series.timeline.hours()
    by_column: dict[int, Unit | None] = {}
    elsewhere = None
    names = {column: name for name, (_, column) in zip(series.names, series.sources, strict=True)}
    headings = [_heading(series, column) for column in names]
    # A "W" among bare names is one more.
    letters = [text for text in headings if len(text) < 3]
    units = heading_units(headings, {*among(headings, choices.classes), *letters})
    for (column, name), heading, own in zip(names.items(), headings, units, strict=True):
        stated = list(dict.fromkeys(own)) if _is_understood(series, heading, "load_unit", choices.unit) else []
        if len(stated) > 1 and choices.unit is None:
            raise _several(series, stated, "load_unit")
        unit, given = stated[0] if len(stated) == 1 else None, choices.unit
        if unit and given and unit != given:
            # An hour's mean power is its energy. Where the periods' length is unknown, the user has the say.
            is_alike = unit.factor == given.factor and (hours is None or bool((hours == 1).all()))
            if not is_alike:
                raise series.sheet.error(
                    series.sheet.header,
                    f"{quoted(name)} is in {unit.name}, but load_unit is {given.name}. Leave out load_unit, or correct "
                    f"the heading",
                )
        if not (unit or given):
            elsewhere = _elsewhere(series, load_units, "load_unit") if elsewhere is None else elsewhere
        by_column[column] = given or unit or next(iter(elsewhere or ()), None)
    return [by_column[column] for _, column in series.sources]


def unit_of_costs(series: Series, choices: Choices) -> Unit | None:
    heading = _heading(series, series.sources[0][1])
    stated = (
        distinct([heading], price_heading_units) if _is_understood(series, heading, "cost_unit", choices.unit) else []
    )
    if choices.unit:
        if len(stated) == 1 and not np.isclose(stated[0].factor, choices.unit.factor):
            raise series.sheet.error(
                series.sheet.header,
                f"its prices are in {stated[0].name}, but cost_unit is {choices.unit.name}. Leave out cost_unit, or "
                f"correct the heading",
            )
        return choices.unit
    if len(stated) > 1:
        raise _several(series, stated, "cost_unit")
    return next(iter(stated or _elsewhere(series, cost_units, "cost_unit")), None)


def _is_understood(series: Series, text: str, parameter: str, given: Unit | None = None) -> bool:
    """A unit that is not is refused, unless the user has `given` one in its place."""
    is_price = parameter == "cost_unit"
    if (is_strange := strange_unit(text, is_price)) and not given:
        fix = setting(parameter, "EUR/kWh" if is_price else "kWh")
        raise series.sheet.error(
            None, f"the unit in {quoted(text, 100)} is unknown. Convert the numbers, or name its equal, as in {fix}"
        )
    return not is_strange


def _heading(series: Series, column: int) -> str:
    return series.sheet.described(series.records.across[0] if column == ACROSS else column)


def _elsewhere(series: Series, read: _Reader, parameter: str) -> list[Unit]:
    """In a column of units or of kinds of reading, or else in the titles and the headings of the times."""
    corner = [0] * bool(series.records.across)
    corners = [series.sheet.described(k) for k in [*corner, *series.timed] if k >= 0]
    corners = [text for text in corners if not words.has(_CONTRACT, text)]
    is_price, corners = parameter == "cost_unit", [*filter(read, corners)]
    # Beside a heading's unit, a title such as "Scaled to 1 million kWh a year" speaks of something else.
    notes = [
        text
        for text in _in_notes(series)
        if (read(text) or _OTHER_UNIT.search(text)) and not (corners and strange_unit(text, is_price))
    ]
    texts = [own for own in _in_columns(series, read, parameter) if read(own) or _OTHER_UNIT.search(own)]
    texts = texts or corners + notes
    found = distinct((text for text in texts if _is_understood(series, text, parameter)), read)
    if len(found) > 1:
        raise _several(series, found, parameter)
    return found


def _in_columns(series: Series, read: _Reader, parameter: str) -> Iterator[str]:
    """The texts beside the numbers that were read."""
    sheet, records = series.sheet, series.records
    used = series.places[sorted({group for group, _ in series.sources})]
    taken = {*series.timed, *(column for _, column in series.sources)}
    for k, column in records.columns.items():
        if k in taken or not (sample := column.sample(4)) or not all(isinstance(cell, str) for cell in sample):
            continue
        heading = sheet.heading(k)
        is_headed = words.has(words.UNIT, heading) and not words.has(r"point|meter|id|name|date|time", heading)
        if not is_headed and not any(read(text_of(cell)) and len(text_of(cell)) > 1 for cell in sample):
            continue
        codes = np.flatnonzero(np.bincount(records.spread(column.codes)[used[used >= 0]]))
        texts = [text for code in codes.tolist() if not is_gap(text := text_of(column.cells[code]))]
        is_telling = words.is_only(words.UNIT, heading, "of") and (read is load_units or any(map(load_units, texts)))
        if is_telling and (odd := [text for text in texts if not read(text)]):
            example = setting(parameter, "kWh" if read is load_units else "EUR/MWh")
            raise sheet.error(None, f"its unit is {listed(odd)}. Say what that is, as in {example}")
        yield from texts


def _in_notes(series: Series) -> Iterator[str]:
    """Without details such as "Contracted power (kW), 4.6", whose unit is their own."""
    for row in series.sheet.layout.notes:
        first, *others = map(text_of, row.filled)
        if not words.has(_CONTRACT, first):
            yield from (first, *others)
        elif not re.search(r"[:=] ?\d", ":".join([first, *others])):
            yield from others or [first]


def _several(series: Series, units: list[Unit], parameter: str) -> Exception:
    names = listed(unit.name for unit in units)
    return series.sheet.error(
        None, f"it states several units, {names}. Say which is meant, as in {setting(parameter, units[0].name)}"
    )
