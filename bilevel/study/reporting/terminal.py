"""What `bilevel compare` prints when the study is over."""

import sys
import textwrap
from pathlib import Path

import rich.table
from rich import box
from rich.console import Console

from ...words import counted
from ..storing.records import FAILURES
from .criteria import evidence
from .headline import headline
from .scores import Scores
from .tables import TEXT_COLUMNS, Table, group_name, long_table, runs_by_reason, standings_table

_MOST_ROWS = 40
_MOST_NOTES = 8
_WIDTH_OF_A_LOG = 1000
_NARROWEST_HEADING = 7
_PLAIN_SIGNS = str.maketrans({"–": "-", "≤": "<="})


def show(scores: Scores, folder: Path) -> None:
    """Prints the tables, what went wrong, the headline, and where the files are."""
    width = None if sys.stdout.isatty() else _WIDTH_OF_A_LOG
    console = Console(width=width, markup=False, highlight=False, emoji=False)
    tests = evidence(scores)
    is_single = len(scores.problems) == 1

    def say(text: str, style: str = "") -> None:
        console.print(_printable(text), style=style, soft_wrap=True)

    runs = long_table(scores)
    if is_single or len(runs.rows) <= _MOST_ROWS:
        console.print("", _rendered(runs, console.width), "")
    if not is_single:
        console.print(_rendered(standings_table(scores, tests), console.width), "")
    if notes := _notes(scores):
        for text, style in notes:
            say(text, style)
        say("")
    text, detail = headline(scores, tests)
    say(f"{text}.", "bold")
    if scores.study.settings.pessimistic:
        detail += " Followers break ties against the leader."
    say(f"{detail}\n")
    if is_single:
        for title, name in scores.problems[0].problem.figures.items():
            say(f"{title}: {folder / 'figures' / name}.svg")
    say(f"Report: {folder / 'report.html'} (results.csv, results.tex and figures/ are beside it)")


def _notes(scores: Scores) -> list[tuple[str, str]]:
    """Lines on flags, failures and missing runs, each with its style."""
    flags = [f"Flag: {flag}" for flag in scores.flags]
    failures = [
        f"{group_name(group)}: {group[0].run.status}. {group[0].run.reason}"
        for group in runs_by_reason(scores, ("rejected", *FAILURES))
    ]
    notes = []
    for lines, style in ((flags, "bold red"), (failures, "dim")):
        notes += [(line, style) for line in lines[:_MOST_NOTES]]
        if len(lines) > _MOST_NOTES:
            notes.append((f"The report lists {len(lines) - _MOST_NOTES} more.", style))
    if scores.study.left_out:
        notes.append((f"Left out, as they do not apply: {', '.join(scores.study.left_out)}.", "dim"))
    if scores.missing:
        notes.append((f"The study is unfinished: {counted(scores.missing, 'run')} to go.", "yellow"))
    return notes


def _rendered(table: Table, width: int) -> rich.table.Table:
    """In a narrow terminal, headings wrap and minor columns are left out, so that names stay whole."""
    sizes = {column: max((len(row.cells[column]) for row in table.rows), default=0) for column in table.columns}
    headings = {column: column for column in table.columns}

    def is_too_wide() -> bool:
        return sum(max([sizes[column], *map(len, text.splitlines())]) + 2 for column, text in headings.items()) > width

    if is_too_wide():
        for column in headings:
            headings[column] = textwrap.fill(column, max(sizes[column], _NARROWEST_HEADING), break_long_words=False)
    for column in table.minor:
        if is_too_wide():
            headings.pop(column, None)
    grid = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, text in headings.items():
        grid.add_column(_printable(text), justify="left" if column in TEXT_COLUMNS else "right", overflow="fold")
    for row in table.rows:
        if row.group:
            grid.add_section()
            grid.add_row(_printable(f"{row.group}:"))
        style = "" if row.strategy else "italic"
        grid.add_row(*(_printable(row.cells[column]) for column in headings), style="bold" if row.bold else style)
    return grid


def _printable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.translate(_PLAIN_SIGNS).encode(encoding, "backslashreplace").decode(encoding)
