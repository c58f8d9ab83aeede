"""Guesses whether the times run across the headings, or two tables lie side by side."""

from ..layouts.choices import Choices
from ..layouts.layout import Layout
from ..layouts.reshaping import times_across
from ..tables import words
from ..tables.cells import text_of
from ..tables.sheet import Sheet
from ..times.moments import moment
from .fields import heads_times, time_fields, untimed_columns


def guess_shape(sheet: Sheet, layout: Layout, choices: Choices) -> Layout:
    """Returns the layout with `across` and `date_row`."""
    if layout.across is False or not heads_times(sheet.header, is_header=True):
        return layout.completed({"across": False, "date_row": 0})
    times = times_across(sheet.header)
    fields = time_fields(sheet, {*times, *untimed_columns(sheet, choices)})
    kinds = {field.kind for field in fields if not words.has(field.heading, "bookkeeping")}
    are_dates = any(time.date_text for time in times.values())
    # Where the rows have their own times, such headings are the numbers of meters.
    is_across = "stamp" not in kinds and (are_dates or not kinds & {"clock", "number"})
    needs_date = is_across and not (are_dates or kinds & {"date", "day"})
    return layout.completed({"across": is_across, "date_row": _date_row(sheet) if needs_date else 0})


def _date_row(sheet: Sheet) -> int:
    """Returns the title that gives a date, if only one date is given, or 0."""
    found = {}
    for row in sheet.notes:
        *label, last = map(text_of, row.filled)
        time = moment(last)
        if time and time.date_text and not time.seconds and not words.without(" ".join(label), "date"):
            found[last] = row.number
    return found.popitem()[1] if len(found) == 1 else 0


def longer_table(sheet: Sheet) -> tuple[int, int] | None:
    """Returns the first and last column of the longer of two tables side by side, which start with the same heading."""
    for k in sheet.columns[2:]:
        if sheet.heading(k) and sheet.heading(k) == sheet.heading(0) and moment(text_of(sheet.body[k].at(0))):
            left, right = (sheet.body[own].equals("").sum() for own in (0, k))
            if left != right:
                return (0, k) if left < right else (k + 1, 0)
    return None
