"""Guesses the columns that hold the numbers, and the one that holds the prices."""

from dataclasses import replace

from ..layouts.choices import Choices
from ..layouts.layout import Layout
from ..layouts.records import Records
from ..layouts.series import groups_in, value_columns
from ..tables import words
from ..tables.cells import heading_key, listed, setting
from ..tables.numerals import is_gap, is_value
from ..tables.sheet import VALUES, Sheet
from ..units.spellings import load_units
from .evidence import counts_rows, has_fractions, is_identifier
from .fields import class_columns, time_fields
from .headings import CODES, is_price, is_total, role_of
from .loads import LoadColumns
from .rows import guess_key


def guess_columns(records: Records, layout: Layout, choices: Choices) -> tuple[Layout, dict[str, str]]:
    """Returns the layout with `columns` and `class_column`, and why each other column is passed over."""
    sheet = records.sheet
    timed = set(map(sheet.column_called, layout.timing))
    key = sheet.column_called(layout.class_column) if layout.class_column else None
    if layout.class_column is None and choices.prefix != "cost":
        key = sheet.find(words.CLASS_HEADINGS)
    rest = [k for k in sheet.columns if k not in {*timed, key}]
    is_free = not (layout.columns or layout.across)
    is_dated = bool(records.stamps and records.stamps.is_dated)
    if is_free:
        found = _candidates(sheet, rest, layout, choices, is_dated)
    else:
        last = [k for k in sheet.columns if sheet.heading(k) == VALUES][-1:]
        found = LoadColumns(sheet, value_columns(sheet, layout) or last, [], is_dated)
        found.drop([k for k in rest if k not in found.columns], "beside the times" if layout.across else "not chosen")
    if is_free and choices.prefix == "cost":
        _choose_price(found)
    elif is_free and choices.prefix == "load":
        found.drop_other_quantities(min(timed, default=0))
    if key is None and layout.class_column is None:
        key = guess_key(records, layout, choices, timed, found.columns)
        found.columns = [k for k in found.columns if k != key]
    _refuse_turned(records, found.columns, key)
    if is_free and choices.prefix == "load":
        found.settle(None if key is None else groups_in(sheet.body[key])[0], bool(layout.where))
    elif is_free and not choices.prefix:
        found.drop([k for k in found.open if is_total(sheet.title(k))][: len(found.columns) - 1], "a total")
    if not found.columns:
        raise sheet.error(sheet.header, "it needs a column of periods, and one of numbers for each class. Add them")
    columns = layout.columns or tuple(map(sheet.reference, found.columns))
    layout = replace(layout, columns=columns, class_column="" if key is None else sheet.reference(key))
    return layout, {sheet.title(k): why for k, why in sorted(found.passed.items()) if k != key and sheet.title(k)}


def _candidates(sheet: Sheet, rest: list[int], layout: Layout, choices: Choices, is_dated: bool) -> LoadColumns:
    """Returns the columns that are meant to hold numbers."""
    found = LoadColumns(sheet, [], class_columns(sheet, choices), is_dated)
    others = {*set(sheet.columns).difference(rest), *sheet.headed(words.COST_HEADINGS), *found.known}
    times = {field.column for field in time_fields(sheet, others)}
    for k in rest:
        column = sheet.body[k]
        sample = column.sample(400)
        if k in times:
            found.passed[k] = "another time"
        elif not sheet.title(k):
            if any(map(is_value, sample)) and not (k == 0 and (counts_rows(column) or layout.where)):
                row = sheet.row(next(j for j in range(len(column)) if is_value(column.at(j))))
                advice = sheet.dialect.advice("To pass it over", last_column=k) if found.columns else ""
                raise sheet.unheaded(row, k, advice)
        # Such as the "15min" in every row is text.
        elif sheet.holds_numbers(k, sample) and not (len(sample) == 1 and len(column) > 8 and _is_text(sample[0])):
            found.columns.append(k)
        else:
            found.passed[k] = "text"
    return found


def _is_text(cell: str | float) -> bool:
    return not (is_value(cell) or is_gap(cell))


def _refuse_turned(records: Records, columns: list[int], key: int | None) -> None:
    sheet = records.sheet
    if key is None:
        rows_are_classes = records.stamps is None and isinstance((records.labels or [0])[0], str)
    else:
        rows_are_classes = key in sheet.headed(words.CLASS_HEADINGS) and len(columns) > 1
    if rows_are_classes and columns and all(is_value(sheet.header.at(k)) for k in columns):
        raise sheet.error(sheet.header, "the periods run across. Give a row to each period and a column to each class")


def _choose_price(found: LoadColumns) -> None:
    sheet = found.sheet
    if not found.columns:
        raise sheet.error(sheet.header, "it needs one column of costs beside the periods. Head that one 'supply_cost'")
    filled = [k for k in found.columns if not all(map(is_gap, sheet.body[k].sample(400)))] or found.columns
    priced = [k for k in filled if is_price(sheet.described(k))]
    # In an export, "Price" is no more the one that is meant than "Intraday price" beside it.
    exact = words.COST_HEADINGS[:2] if found.is_dated and len(priced) > 1 else words.COST_HEADINGS
    spare = [k for k in filled if role_of(sheet.described(k)) not in CODES and not is_identifier(sheet.body[k])]
    ours = [k for k in found.columns if heading_key(sheet.title(k)) == words.COST_HEADINGS[0]]
    likely = ours or [k for k in found.columns if heading_key(sheet.title(k)) in exact] or priced or spare or filled
    first = likely[0]
    is_energy = load_units(sheet.described(first)) or words.has(sheet.title(first), "consumption")
    if len(likely) > 1 or (is_energy and not is_price(sheet.described(first))):
        example = sheet.reference(max(likely, key=lambda k: has_fractions(sheet.body[k])))
        raise sheet.error(
            sheet.header,
            f"it needs one column of costs, and has {listed(map(sheet.title, likely), 20, 100)}. Name it, as in "
            f"{setting('cost_column', example)}",
        )
    found.drop([k for k in found.columns if k != first], "not the price")
