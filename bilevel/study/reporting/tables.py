"""The study as tables: a row for each run, and the summaries that the terminal, LaTeX and the report share."""

from __future__ import annotations

import csv
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ...atomic import replacing
from .number_formats import NOTHING, duration, lined_up, number, percent
from .scores import Board, Score, Scores, Tally, mean

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS: dict[str, Any] = {
    "problem": str,
    "strategy": str,
    "seed": int,
    "status": str,
    **dict.fromkeys(("objective", "bound", "seconds", "gap", "gap_to_best", "seconds_to_best"), float),
    **dict.fromkeys(("best_known", "baseline"), float),
    **dict.fromkeys(("sense", "reason", "flag"), str),
    "megabytes": float,
    **dict.fromkeys(("machine", "run"), str),
    "workers": int,
    "pessimistic": bool,
}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class Line(NamedTuple):
    cells: dict[str, str]
    strategy: str = ""
    """Empty for a baseline."""
    statuses: Sequence[tuple[str, str]] = ()
    """(status, text) pairs."""
    is_best: bool = False


class Table(NamedTuple):
    columns: list[str]
    lines: list[Line]


TEXT_COLUMNS = ("Problem", "Strategy", "Status")


def frame(scores: Scores) -> pd.DataFrame:
    import pandas as pd

    columns, rows = _rows(scores)
    table = pd.DataFrame(rows, columns=columns).astype({k: kind for k, kind in _COLUMNS.items() if kind is not str})
    table["result"] = pd.Series([s.run.result for s in scores.runs], dtype=object)
    return table


def write_csv(scores: Scores, path: Path) -> None:
    columns, rows = _rows(scores)
    with replacing(path) as draft, draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows([_inert(row.get(column)) for column in columns] for row in rows)


def _inert(value: Any) -> Any:
    """A spreadsheet would run such text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value


def _rows(scores: Scores) -> tuple[list[str], list[dict[str, Any]]]:
    boards, rows = {board.label: board for board in scores.boards}, []
    settings = scores.study.settings
    for one in scores.runs:
        slot, run, board = one.slot, one.run, boards[one.slot.problem]
        values = (
            *(slot.problem, slot.strategy, slot.seed, run.status, run.objective, run.bound, run.seconds),
            *(run.result and run.result.gap, one.gap, one.seconds_to_best, board.best, board.baseline_value),
            *("" if board.problem.failure else board.problem.sense, run.reason, one.flag, run.megabytes or None),
            *(run.machine.get("host", ""), slot.key, settings.workers, settings.pessimistic),
        )
        row = dict(zip(_COLUMNS, values, strict=True))
        row |= {f"parameter_{key}": value for key, value in board.problem.parameters.items()}
        rows.append(row | {f"option_{key}": value for key, value in scores.study.strategies[slot.strategy].items()})
    return list(dict.fromkeys([*_COLUMNS, *(column for row in rows for column in row)])), rows


def shown_status(one: Score) -> str:
    return "contradicted" if one.contradicted else one.run.status


def statuses(tally: Tally) -> list[tuple[str, str]]:
    counts = Counter(map(shown_status, tally.scores))
    return [(status, status if len(counts) == 1 else f"{count} {status}") for status, count in counts.most_common()]


def outcome(tally: Tally) -> tuple[str, str]:
    """One strategy on one problem, as a style and a word or two."""
    runs, found = len(tally.scores), statuses(tally)
    if any(one.contradicted for one in tally.scores):
        return "broken", "contradicted"
    if tally.proved == runs:
        return "proven", found[0][0]
    if tally.reached == runs:
        return "matched", "best"
    if tally.answered:
        return "short", percent(tally.gap) + ("" if tally.answered == runs else f" in {tally.answered} of {runs}")
    return "" if found[0][0] in ("unknown", "unsupported", "feasible") else "broken", found[0][0]


def problem_table(board: Board) -> Table:
    """One problem's strategies from best to worst, and its baseline. Values and times are means over the seeds."""
    lines, against = [], f"Against {board.problem.baseline}"
    for tally in board.tallies:
        values, ran = tally.objectives, [s.run for s in tally.scores if s.run.status != "unsupported"]
        bounds = [s.run.bound for s in tally.scores if s.run.bound is not None and not s.contradicted]
        low, high = (number(end(values, default=None)) for end in (min, max))
        cells = {
            "Strategy": tally.strategy,
            "Status": ", ".join(text for _, text in statuses(tally)),
            "Value": number(mean(values)),
            "Gap to best": percent(tally.gap),
            against: percent(board.gain(mean(values)), signed=True),
            "Spread over seeds": NOTHING if len(values) < 2 else "none" if low == high else f"{low} to {high}",
            "Bound": number(max(bounds, key=lambda bound: board.problem.sign * bound, default=None)),
            "Time": duration(None if board.problem.failure else mean(run.seconds for run in ran)),
        }
        lines.append(Line(cells, tally.strategy, statuses(tally), tally.reached == len(tally.scores)))
    columns = list(lines[0].cells) if lines else ["Strategy", "Status"]
    if board.baseline is not None and lines:
        value = board.baseline_value
        status = "baseline" if value is not None else "not certified"
        known = {"Strategy": board.problem.baseline, "Status": status, "Value": number(value)}
        cells = dict.fromkeys(columns, NOTHING) | known | {"Gap to best": percent(board.gap_to_best(value))}
        lines.append(Line(cells, "", [("baseline", status)]))
    for column in ("Value", "Bound"):
        for line, text in zip(lines, lined_up([line.cells[column] for line in lines]), strict=True):
            line.cells[column] = text
    optional = (against, "Spread over seeds")
    return Table([c for c in columns if c not in optional or any(x.cells[c] != NOTHING for x in lines)], lines)


def standings_table(scores: Scores) -> Table:
    columns = ["Strategy", "Runs", "Best", "Proven", "Answered", "Mean gap", "Time to best", "Time to proof"]
    lines: list[Line] = []
    for tally in scores.standings:
        counts = (f"{count:,}" for count in (len(tally.scores), tally.reached, tally.proved, tally.answered))
        times = (tally.time_to_best if tally.reached else None, tally.time_to_proof if tally.proved else None)
        cells = dict(zip(columns, (tally.strategy, *counts, percent(tally.gap), *map(duration, times)), strict=True))
        lines.append(Line(cells, tally.strategy, is_best=not lines and tally.reached > 0))
    return Table(columns, lines)


def long_table(scores: Scores) -> Table:
    """Every problem's table, one under the other."""
    if len(scores.boards) == 1:
        return problem_table(scores.boards[0])
    columns, lines = ["Problem", "Strategy", "Status", "Value", "Gap to best", "Bound", "Time"], []
    for board in scores.boards:
        for position, line in enumerate(problem_table(board).lines):
            lines.append(line._replace(cells=line.cells | {"Problem": "" if position else board.label}))
    return Table(columns, lines)


def setbacks(scores: Scores, wanted: Sequence[str]) -> list[tuple[Score, list[Score]]]:
    """Runs with these statuses, grouped where one strategy gives the same reason: (the first, all of them)."""
    groups: dict[tuple[str, str, str], list[Score]] = {}
    for one in scores.runs:
        if one.run.status in wanted:
            who = one.slot.strategy if one.slot.key else one.slot.problem
            groups.setdefault((who, one.run.status, one.run.reason), []).append(one)
    return [(group[0], group) for group in groups.values()]


def whose(group: Sequence[Score]) -> str:
    """Names a group from `setbacks`."""
    first, problems = group[0].slot, list(dict.fromkeys(one.slot.problem for one in group))
    if not first.key:
        return first.problem
    more = f" and {len(problems) - 1} more" if len(problems) > 1 else ""
    return f"{first.strategy} on {first.problem}{more}"
