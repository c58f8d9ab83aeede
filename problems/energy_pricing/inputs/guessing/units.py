"""Guesses the unit of a load or a price: from its heading, a column of units, or a title."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bilevel import InputError

from ..layouts.choices import Choices
from ..layouts.series import Series, value_columns
from ..tables import words
from ..tables.cells import listed, quoted, setting, text_of
from ..tables.names import among
from ..tables.numerals import is_gap
from ..units.spellings import Unit, cost_units, distinct, heading_units, load_units, price_heading_units, strange_unit

_OTHER_UNIT = re.compile(r"(?i)(?:^|\bin |units?: ?|[(\[/])(?:[kmg]j|mmbtu|therms?|thousands)(?:$|[)\].])")


def guess_units(series: Series, choices: Choices) -> Series:
    """Returns the series with `units` in its layout.

    Raises:
        InputError: If a unit is unknown, there are several, or the user's contradicts a heading.
    """
    if series.layout.units is not None:
        return series
    finder = _Finder(series, choices)
    columns = value_columns(series.sheet, series.layout)
    texts = [series.sheet.described(k) for k in columns]
    if finder.is_price:
        stated = [distinct(texts, price_heading_units)]
    else:
        # A "W" among bare names is one more.
        stated = heading_units(texts, {*among(texts, choices.classes), *(text for text in texts if len(text) < 3)})
    used = {column for _, column in series.sources}
    units = [finder.unit(text, own) if k in used else None for k, text, own in zip(columns, texts, stated, strict=True)]
    names = tuple(unit.name if unit else "" for unit in units)
    return replace(series, layout=replace(series.layout, units=names[:1] if len(set(names)) == 1 else names))


class _Finder:
    def __init__(self, series: Series, choices: Choices) -> None:
        self.series = series
        self.sheet = series.sheet
        self.given = choices.unit
        self.is_price = choices.prefix == "cost"
        self.parameter = f"{choices.prefix}_unit"
        self.read = cost_units if self.is_price else load_units
        self._elsewhere: list[Unit] | None = None

    def unit(self, heading: str, stated: list[Unit]) -> Unit | None:
        """Returns the unit of a column, whose heading has the `stated` ones."""
        stated = list(dict.fromkeys(stated)) if self._is_understood(heading) else []
        if self.given:
            if len(stated) == 1 and not self._agrees(stated[0], self.given):
                raise self.sheet.error(
                    self.sheet.header,
                    f"{quoted(heading)} is in {stated[0].name}, but {self.parameter} is {self.given.name}. Leave out "
                    f"{self.parameter}, or correct the heading",
                )
            return self.given
        self.sheet.check_readable(self.sheet.header, heading, "heading")
        if not stated:
            if self._elsewhere is None:
                self._elsewhere = self._stated_elsewhere()
            stated = self._elsewhere
        if len(stated) > 1:
            names = listed(unit.name for unit in stated)
            raise self._error(f"it states several units, {names}. Say which is meant", stated[0].name)
        return stated[0] if stated else None

    def _agrees(self, stated: Unit, given: Unit) -> bool:
        # An hour's mean power is its energy. Where the periods' length is unknown, the user has the say.
        hours = self.series.timeline.hours()
        is_alike = stated.is_power == given.is_power or hours is None or bool((hours == 1).all())
        return is_alike and bool(np.isclose(stated.factor, given.factor, atol=0))

    def _is_understood(self, text: str) -> bool:
        """A unit that is not is refused, unless the user has given one in its place."""
        is_strange = strange_unit(text, self.is_price)
        if is_strange and not self.given:
            raise self._error(f"the unit in {quoted(text, 100)} is unknown. Convert the numbers, or name its equal")
        return not is_strange

    def _error(self, message: str, example: str = "") -> InputError:
        example = example or ("EUR/kWh" if self.is_price else "kWh")
        return self.sheet.error(None, f"{message}, as in {setting(self.parameter, example)}")

    def _has_unit(self, text: str) -> bool:
        return bool(self.read(text) or _OTHER_UNIT.search(text))

    def _stated_elsewhere(self) -> list[Unit]:
        """A column of units or of kinds of reading comes before the titles and the headings of the times."""
        texts = list(filter(self._has_unit, self._in_columns()))
        if not texts:
            names = self.series.layout.timing
            columns = [*map(self.sheet.column_called, names), *([0] if self.series.layout.across else [])]
            corners = [text for text in map(self.sheet.described, columns) if not words.has(text, "contract")]
            texts = list(filter(self.read, corners))
            # Beside a heading's unit, a title such as "Scaled to 1 million kWh a year" speaks of something else.
            titles = filter(self._has_unit, self._in_titles())
            texts += [title for title in titles if not (texts and strange_unit(title, self.is_price))]
        return distinct(filter(self._is_understood, texts), self.read)

    def _in_columns(self) -> Iterator[str]:
        """Yields the texts beside the numbers that were read."""
        series = self.series
        taken = {column for _, column in series.sources}
        for k, column in enumerate(self.sheet.body):
            sample = [] if k in taken else column.sample(4)
            if not sample or not all(isinstance(cell, str) for cell in sample):
                continue
            heading = self.sheet.heading(k)
            is_headed = words.has(heading, "unit") and not words.has(heading, "not_a_unit")
            if not is_headed and not any(self.read(text) and len(text) > 1 for text in map(text_of, sample)):
                continue
            places = series.places[sorted({group for group, _ in series.sources})]
            cells = column.take(places[places >= 0]).cells
            texts = [text_of(cell) for cell in cells if not is_gap(cell)]
            is_telling = words.has_only(heading, "unit") and (not self.is_price or any(map(load_units, texts)))
            if is_telling and (odd := [text for text in texts if not self.read(text)]):
                raise self._error(f"its unit is {listed(odd)}. Say what that is")
            yield from texts

    def _in_titles(self) -> Iterator[str]:
        """Yields their cells, but for details such as "Contracted power (kW), 4.6", whose unit is their own."""
        for row in self.sheet.notes:
            first, *others = map(text_of, row.filled)
            if not words.has(first, "contract"):
                yield from (first, *others)
            elif not re.search(r"[:=] ?\d", ":".join([first, *others])):
                yield from others or [first]
