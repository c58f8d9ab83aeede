"""The study as data: a row for each run, and a row for each tested pair."""

from __future__ import annotations

import csv
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...atomic import replacing
from .scores import ProblemScore, RunScore, Scores

if TYPE_CHECKING:
    import pandas as pd

    from .criteria import Evidence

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
    **dict.fromkeys(("cpu_seconds", "evaluations", "primal_gap", "primal_integral"), float),
    **dict.fromkeys(("version", "options"), str),
}
_TEST_COLUMNS = (
    *("criterion", "unit", "blocks", "friedman_statistic", "friedman_p", "first", "second"),
    *("wins", "ties", "losses", "effect", "p", "adjusted_p", "significant"),
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def frame(scores: Scores) -> pd.DataFrame:
    """The runs, with each one's `Result`."""
    import pandas as pd

    columns, rows = _runs(scores)
    table = pd.DataFrame(rows, columns=columns).astype({k: kind for k, kind in _COLUMNS.items() if kind is not str})
    table["result"] = pd.Series([one.run.result for one in scores.runs], dtype=object)
    return table


def write_runs(scores: Scores, path: Path) -> None:
    _write_csv(path, *_runs(scores))


def write_tests(evidence: Evidence, path: Path) -> None:
    rows = []
    for criterion, tests in evidence.by_criterion().items():
        statistic, friedman_p = tests.friedman or (None, None)
        for pair in tests.pairs:
            values = (criterion, evidence.unit, tests.blocks, statistic, friedman_p, pair.first, pair.second)
            outcome = (*pair.test, pair.adjusted, pair.is_significant)
            rows.append(dict(zip(_TEST_COLUMNS, (*values, *outcome), strict=True)))
    _write_csv(path, _TEST_COLUMNS, rows)


def _write_csv(path: Path, columns: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows([_as_text(row.get(column)) for column in columns] for row in rows)


def _as_text(value: Any) -> Any:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value


def _runs(scores: Scores) -> tuple[list[str], list[dict[str, Any]]]:
    """The columns, and a row for each run."""
    problems = {scored.label: scored for scored in scores.problems}
    rows = [_row(scores, problems[one.slot.problem], one) for one in scores.runs]
    return list(dict.fromkeys([*_COLUMNS, *(column for row in rows for column in row)])), rows


def _row(scores: Scores, scored: ProblemScore, one: RunScore) -> dict[str, Any]:
    slot, run, problem = one.slot, one.run, scored.problem
    distance = None
    if run.objective is not None and scored.best is not None:
        distance = problem.distance(run.objective, scored.best)
    return {
        "problem": slot.problem,
        "strategy": slot.strategy,
        "seed": slot.seed,
        "status": run.status,
        "objective": run.objective,
        "bound": run.bound,
        "seconds": run.seconds,
        "gap": run.result.gap if run.result else None,
        "gap_to_best": distance,
        "seconds_to_best": one.seconds_to_best,
        "best_known": scored.best,
        "baseline": scored.baseline_value,
        "sense": "" if problem.failure else problem.sense,
        "reason": run.reason,
        "flag": one.flag,
        "megabytes": run.megabytes or None,
        "machine": run.machine.get("host", ""),
        "run": slot.key,
        "workers": scores.study.settings.workers,
        "pessimistic": scores.study.settings.pessimistic,
        "cpu_seconds": run.cpu_seconds,
        "evaluations": run.evaluations,
        "primal_gap": one.gap,
        "primal_integral": one.primal_integral,
        "version": run.version,
        "options": json.dumps(run.options) if run.options else "",
        **{f"parameter_{key}": value for key, value in problem.parameters.items()},
        **{f"option_{key}": value for key, value in scores.study.strategies[slot.strategy].items()},
        **{f"measure_{heading}": value for heading, value in run.measures.items()},
    }
