"""What the numbers of a column show, whatever its heading."""

import re

import numpy as np

from ..tables.cells import text_of
from ..tables.columns import Array, Codes, Column
from ..tables.numerals import number_in
from ..tables.sheet import Sheet
from ..units.spellings import load_units

FEWEST_ROWS = 8
"""For their numbers to show anything."""


def is_running_total(values: Array) -> bool:
    """A register never falls. It stands far above what one period adds, or rises for longer than a load would."""
    if len(values) < 12 or values[0] >= values[-1]:
        return False
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    rises = (steps > 0).sum()
    if rises < 6 or steps.min() < 0 or np.ptp(steps) < 0.01 * steps.mean():
        return False
    return bool(values[0] > 200 * steps.mean() or (rises > 48 and np.ptp(steps) > steps.mean()))


def has_fractions(column: Column) -> bool:
    """True if it has several, as no column of codes does."""
    return sum(not number.is_integer() for cell in column.sample() if (number := number_in(cell))) > 2


def is_identifier(column: Column) -> bool:
    """True for a few long whole numbers, each in many rows."""
    texts = [text_of(cell) for cell in column.sample()]
    is_long = all(text.isdecimal() and (len(text) > 6 or (len(text) > 2 and text[0] == "0")) for text in texts)
    return bool(texts) and is_long and (len(column.cells) <= len(column) // 8 or min(map(len, texts)) > 12)


def are_codes(column: Column) -> bool:
    """True for a few whole numbers, or a count of the rows."""
    return not has_fractions(column) and (len(column.cells) <= max(1, len(column) // 4) or counts_rows(column))


def is_one_code(column: Column) -> bool:
    sample = column.sample()
    return len(column) >= FEWEST_ROWS and len(sample) == 1 and text_of(sample[0]).isdecimal()


def may_be_a_code(sheet: Sheet, k: int) -> bool:
    """True for ones and zeros, or one number that is long and not round."""
    column = sheet.body[k]
    if len(column) < FEWEST_ROWS or has_fractions(column) or load_units(sheet.described(k)):
        return False
    texts = set(map(text_of, column.sample(400)))
    return texts == {"0", "1"} or (is_one_code(column) and bool(re.fullmatch(r"\d{2,}(?!00)\d\d", texts.pop())))


def is_steady(numbers: Array, groups: Codes | None) -> bool:
    numbers = np.nan_to_num(numbers)
    if groups is None:
        return len(numbers) >= FEWEST_ROWS and (np.ptp(numbers) == 0 or bool(np.isin(numbers, (0, 1)).all()))
    held = np.zeros(groups.max() + 1)
    held[groups] = numbers
    return len(numbers) > len(held) and bool((held[groups] == numbers).all())


def are_related(first: Array, second: Array) -> bool:
    """True if two columns nearly agree, as versions of a load do, or take turns, as import and export do."""
    known = np.isfinite(first) & np.isfinite(second)
    first, second = np.abs(first[known]), np.abs(second[known])
    if len(first) < FEWEST_ROWS:
        return False
    difference = np.abs(first - second).sum()
    is_often_idle = min(np.mean(first > 0), np.mean(second > 0)) < 0.7
    return bool(0 < difference < 0.05 * first.sum() or is_often_idle)


def are_in_proportion(other: Array, use: Array) -> bool:
    """True if, but for a factor, they mostly differ far less than the use does from row to row."""
    known = np.isfinite(other) & np.isfinite(use) & (use > 0)
    other, use = other[known], use[known]
    if len(use) < 3 or not (factor := np.median(other / use)) > 0:
        return False
    # A register jumps after a gap, so some rows are left out.
    errors = np.sort(np.abs(other / factor - use))[: len(use) - len(use) // 5]
    return bool(errors.mean() < 0.1 * np.abs(np.diff(use)).mean())


def counts_rows(column: Column) -> bool:
    start = number_in(column.at(0))
    return start in (0, 1) and all(number_in(column.at(k)) == start + k for k in range(min(len(column), 500)))
