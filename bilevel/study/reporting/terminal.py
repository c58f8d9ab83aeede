"""What `bilevel compare` prints when the study is over."""

import sys
import textwrap
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table as Grid

from ...words import counted
from ..storing.records import FAILURES
from .scores import Scores
from .tables import TEXT_COLUMNS, Table, long_table, setbacks, standings_table, whose
from .verdict import verdict

_MOST_LINES, _MOST_NOTES = 40, 8
_WIDTH_OF_A_LOG = 1000


def show(scores: Scores, folder: Path) -> None:
    width = None if sys.stdout.isatty() else _WIDTH_OF_A_LOG
    console = Console(width=width, markup=False, highlight=False, emoji=False)

    def say(text: str, style: str = "") -> None:
        console.print(_printable(text), style=style, soft_wrap=True)

    if len((runs := long_table(scores)).lines) <= _MOST_LINES or len(scores.boards) == 1:
        console.print("", _grid(runs, console.width), "")
    if len(scores.boards) > 1:
        console.print(_grid(standings_table(scores), console.width), "")
    notes = [
        f"{whose(group)}: {one.run.status}. {one.run.reason}"
        for one, group in setbacks(scores, ("rejected", *FAILURES))
    ]
    for lines, style in (([f"Flag: {flag}" for flag in scores.flags], "bold red"), (notes, "dim")):
        for line in lines[:_MOST_NOTES]:
            say(line, style)
        if len(lines) > _MOST_NOTES:
            say(f"The report lists {len(lines) - _MOST_NOTES} more.", style)
    if scores.study.left_out:
        say(f"Left out, as they do not apply: {', '.join(scores.study.left_out)}.", "dim")
    if scores.missing:
        say(f"The study is unfinished: {counted(scores.missing, 'run')} to go.", "yellow")
    if notes or scores.flags or scores.study.left_out or scores.missing:
        say("")
    headline, detail = verdict(scores)
    say(f"{headline}.", "bold")
    rule = " Followers break ties against the leader." * scores.study.settings.pessimistic
    say(f"{detail}{rule}\n")
    if len(scores.boards) == 1:
        for title, name in scores.boards[0].problem.figures.items():
            say(f"{title}: {folder / 'figures' / name}.svg")
    say(f"Report: {folder / 'report.html'} (results.csv, results.tex and figures/ are beside it)")


def _grid(table: Table, width: int) -> Grid:
    """In a narrow terminal, headings wrap and each problem's name gets a line of its own, so that names stay whole."""
    sizes = {column: max((len(line.cells[column]) for line in table.lines), default=0) for column in table.columns}
    is_tight = sum(max(size, len(column)) + 2 for column, size in sizes.items()) > width
    columns = [column for column in table.columns if not (is_tight and column == "Problem")]
    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column in columns:
        heading = textwrap.fill(column, max(sizes[column], 7), break_long_words=False) if is_tight else column
        grid.add_column(_printable(heading), justify="left" if column in TEXT_COLUMNS else "right", overflow="fold")
    for line in table.lines:
        if is_tight and line.cells.get("Problem"):
            grid.add_section()
            grid.add_row(_printable(f"{line.cells['Problem']}:"))
        style = "bold" if line.is_best else "" if line.strategy else "italic"
        grid.add_row(*(_printable(line.cells[column]) for column in columns), style=style)
    return grid


def _printable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.replace("–", "-").encode(encoding, "backslashreplace").decode(encoding)
