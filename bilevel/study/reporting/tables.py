"""The tables that the terminal, the LaTeX files and the report share. Each says what its numbers are."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...words import counted
from .aggregates import SHIFT_SECONDS, median_of_known, quartiles
from .criteria import Evidence
from .number_formats import NOTHING, count, duration, lined_up, number, p_value, percent
from .scores import ProblemScore, RunScore, Scores, StrategyScore
from .significance import LEVEL, Tests

TEXT_COLUMNS = ("Problem", "Strategy", "Status", "Against")
_STANDARD_COLUMNS = (
    *("Strategy", "Status", "Value", "Gap", "Gap quartiles", "Best seed", "Gain", "Bound"),
    *("Time", "CPU time", "Evaluations"),
)
_GAP_NOTE = "The gap is |value - best known| over the larger of the two, and 100% for a run without a certified point."


class Row(NamedTuple):
    cells: dict[str, str]
    strategy: str = ""
    """Empty for a baseline."""
    statuses: Sequence[tuple[str, str]] = ()
    """(status, text) pairs."""
    bold: Sequence[str] = ()
    """The columns whose cells stand out."""
    group: str = ""
    """The heading of the rows from this one on."""


class Table(NamedTuple):
    columns: list[str]
    """The first names the row."""
    rows: list[Row]
    note: str = ""
    minor: Sequence[str] = ()
    """Columns that a narrow terminal leaves out, in this order."""


def statuses(strategy: StrategyScore) -> list[tuple[str, str]]:
    """Each status, with a text that counts it if the runs differ."""
    counts = Counter("contradicted" if one.contradicted else one.run.status for one in strategy.runs)
    return [(status, status if len(counts) == 1 else f"{runs} {status}") for status, runs in counts.most_common()]


def outcome(strategy: StrategyScore) -> tuple[str, str]:
    """One strategy on one problem, as a style and a word or two."""
    runs = len(strategy.runs)
    status = statuses(strategy)[0][0]
    if any(one.contradicted for one in strategy.runs):
        return "broken", "contradicted"
    if strategy.proved == runs:
        return "proven", status
    if strategy.reached == runs:
        return "matched", "best"
    if strategy.succeeded:
        failed = "" if strategy.succeeded == runs else f", {runs - strategy.succeeded} failed"
        return "short", percent(strategy.gaps.median) + failed
    return "" if status in ("unknown", "unsupported") else "broken", status


def problem_table(scores: Scores, scored: ProblemScore) -> Table:
    """One problem's strategies, and its baseline."""
    rows = [_strategy_row(scored, strategy) for strategy in scored.strategies]
    if scored.baseline is not None and rows:
        rows.append(_baseline_row(scored, scored.baseline.measures))
    columns = list(dict.fromkeys(column for row in rows for column in row.cells)) or ["Strategy", "Status"]
    for column in columns:
        texts = [row.cells.get(column, NOTHING) for row in rows]
        for row, text in zip(rows, texts if column in TEXT_COLUMNS else lined_up(texts), strict=True):
            row.cells[column] = text
    always = ("Strategy", "Status", "Value", "Gap")
    shown = [column for column in columns if column in always or any(row.cells[column] != NOTHING for row in rows)]
    return Table(shown, rows, _problem_note(scores, shown), _minor(shown))


def _strategy_row(scored: ProblemScore, strategy: StrategyScore) -> Row:
    runs = scored.best_first(strategy)
    value = scored.median_value(strategy)
    gaps = strategy.gaps
    bounds = [one.run.bound for one in strategy.runs if one.run.bound is not None and not one.contradicted]
    has_run = strategy.applies and not scored.problem.failure
    has_seeds = has_run and len(runs) > 1
    cells = {
        "Strategy": strategy.strategy,
        "Status": ", ".join(text for _, text in statuses(strategy)),
        "Value": number(value),
        "Gap": percent(gaps.median) if has_run else NOTHING,
        "Gap quartiles": f"{percent(gaps.lower)} to {percent(gaps.upper)}" if has_seeds else NOTHING,
        "Best seed": number(runs[0].objective) if has_seeds else NOTHING,
        "Gain": percent(scored.gain(value), signed=True),
        "Bound": number(max(bounds, key=lambda bound: scored.problem.sign * bound, default=None)),
        "Time": duration(quartiles(strategy.times).median) if has_run else NOTHING,
        "CPU time": duration(median_of_known(run.cpu_seconds for run in runs)),
        "Evaluations": count(median_of_known(run.evaluations for run in runs)),
    }
    cells |= _own_cells(runs[len(runs) // 2].measures)
    bold = ["Value"] if strategy.reached == len(runs) else []
    return Row(cells, strategy.strategy, statuses(strategy), bold)


def _baseline_row(scored: ProblemScore, measures: Mapping[str, float]) -> Row:
    value = scored.baseline_value
    status = "baseline" if value is not None else "not certified"
    cells = {"Strategy": scored.problem.baseline, "Status": status, "Value": number(value)}
    if value is not None and scored.best is not None:
        cells["Gap"] = percent(scored.problem.primal_gap(value, scored.best))
    return Row(cells | _own_cells(measures), "", [("baseline", status)])


def _own_cells(measures: Mapping[str, float]) -> dict[str, str]:
    """A problem's own columns. One whose heading is taken is marked."""
    taken = {*_STANDARD_COLUMNS, *TEXT_COLUMNS}
    return {f"{heading} (own)" if heading in taken else heading: number(value) for heading, value in measures.items()}


def _minor(columns: Sequence[str]) -> list[str]:
    own = [column for column in columns if column not in _STANDARD_COLUMNS]
    return ["Best seed", "CPU time", "Evaluations", *own, "Gap quartiles", "Gain"]


def _problem_note(scores: Scores, columns: Sequence[str]) -> str:
    seeds = len(scores.seeds)
    sentences = ["The value is the leader's objective at a certified point, and bold if it is the best known."]
    if seeds > 1:
        sentences.append(
            f"Numbers are medians over {seeds} seeds, with a failed run as the worst and at the full time. "
            "The bound is the best of any seed."
        )
        if set(columns) - set(_STANDARD_COLUMNS):
            sentences.append("The problem's own columns are of the median run.")
    sentences.append(_GAP_NOTE)
    if "Gain" in columns:
        sentences.append("The gain is over the baseline.")
    if "Evaluations" in columns:
        sentences.append("Evaluations are decisions put to the followers; solver calls are not counted.")
    return " ".join(sentences)


def long_table(scores: Scores) -> Table:
    """Every problem's table, one under the other."""
    if len(scores.problems) == 1:
        return problem_table(scores, scores.problems[0])
    rows = []
    found: dict[str, None] = {}
    for scored in scores.problems:
        table = problem_table(scores, scored)
        found |= dict.fromkeys(table.columns)
        rows += [row._replace(group="" if position else scored.label) for position, row in enumerate(table.rows)]
    left_out = ("Best seed", "Gain", "CPU time", "Evaluations")
    columns = [column for column in _STANDARD_COLUMNS if column in found and column not in left_out]
    columns += [column for column in found if column not in _STANDARD_COLUMNS]
    rows = [row._replace(cells=dict.fromkeys(columns, NOTHING) | row.cells) for row in rows]
    return Table(columns, rows, _problem_note(scores, columns), _minor(columns))


def gap_table(scores: Scores) -> Table:
    """A row for each problem, and a column for each strategy that applies."""
    fixed = ["Problem", "Best known"]
    headings = {
        scored.strategy: f"{scored.strategy} " if scored.strategy in (*fixed, *TEXT_COLUMNS) else scored.strategy
        for scored in scores.strategies
        if scored.applies
    }
    rows = []
    for scored in scores.problems:
        cells = dict.fromkeys(headings.values(), NOTHING) | {"Problem": scored.label, "Best known": number(scored.best)}
        ran = [strategy for strategy in scored.strategies if strategy.applies]
        cells |= {headings[strategy.strategy]: percent(strategy.gaps.median) for strategy in ran}
        proven = [headings[strategy.strategy] for strategy in ran if strategy.proved == len(strategy.runs)]
        rows.append(Row(cells, bold=proven))
    median = f" as the median of {len(scores.seeds)} seeds" if len(scores.seeds) > 1 else ""
    note = f"Each strategy's gap{median}, in bold where every run has a proof. {_GAP_NOTE}"
    return Table([*fixed, *headings.values()], rows, note)


def standings_table(scores: Scores, evidence: Evidence | None) -> Table:
    """A row for each strategy, over all problems and seeds."""
    ranks = evidence.gap.mean_ranks if evidence and evidence.gap.blocks > 1 else {}
    rows = []
    for scored in scores.strategies:
        cells = {
            "Strategy": scored.strategy,
            "Runs": count(len(scored.runs)),
            "Found": count(scored.succeeded),
            "Best": count(scored.reached),
            "Proven": count(scored.proved),
            "Mean gap": percent(scored.mean_gap),
            "Median gap": percent(scored.gaps.median),
            "Mean rank": f"{ranks[scored.strategy]:.2f}" if scored.strategy in ranks else NOTHING,
            "Primal integral": duration(scored.primal_integral),
            "Time to best": duration(scored.time_to_best if scored.reached else None),
            "Time to proof": duration(scored.time_to_proof if scored.proved else None),
            "CPU time": duration(median_of_known(one.run.cpu_seconds for one in scored.runs)),
            "Evaluations": count(median_of_known(one.run.evaluations for one in scored.runs)),
        }
        rows.append(Row(cells, scored.strategy))
    columns = [column for column in (rows[0].cells if rows else ()) if any(r.cells[column] != NOTHING for r in rows)]
    horizon = "the time limit" if scores.study.settings.time_limit else "the longest run's time"
    note = (
        f"Found counts the runs with a certified point or a proof, and Best those within {100 * scores.tolerance:g}% "
        f"of the best known value. {_GAP_NOTE} The rank is by gap, and 1 is best. The primal integral is the mean area "
        f"under the gap, up to {horizon}. Times to a goal are shifted geometric means (shift {SHIFT_SECONDS:g} s), "
        f"in which a run that falls short counts as {horizon}. CPU time and evaluations are medians over the runs "
        "that ended by themselves."
    )
    minor = ["CPU time", "Evaluations", "Time to best", "Median gap", "Runs", "Primal integral"]
    return Table(columns or ["Strategy"], rows, note, minor)


def tests_table(criterion: str, tests: Tests, unit: str) -> Table:
    """A row for each pair of strategies."""
    ranks = tests.mean_ranks
    rows = []
    for pair in sorted(tests.pairs, key=lambda pair: (ranks[pair.first], pair.first, ranks[pair.second])):
        cells = {
            "Strategy": pair.first,
            "Against": pair.second,
            "Won/tied/lost": f"{pair.test.wins}/{pair.test.ties}/{pair.test.losses}",
            "Effect": f"{pair.test.effect:.2f}",
            "Adjusted p": p_value(pair.adjusted),
        }
        rows.append(Row(cells, pair.first, bold=["Adjusted p"] if pair.is_significant else []))
    note = f"{criterion}, over {counted(tests.blocks, unit)}"
    note += ", each with the mean over its seeds. " if unit == "problem" else ". "
    note += (
        f"{friedman_sentence(tests)}Two-sided Wilcoxon signed-rank tests, with Holm's correction over "
        f"{counted(len(tests.pairs), 'pair')}. The p-values are rounded up, and bold if significant at "
        f"{100 * LEVEL:g}%. The effect is the rank-biserial correlation, from 0 to 1."
    )
    return Table(list(rows[0].cells), rows, note)


def friedman_sentence(tests: Tests) -> str:
    if tests.friedman is None:
        return ""
    statistic, p = tests.friedman
    return f"Friedman's test gives χ²({len(tests.mean_ranks) - 1}) = {statistic:.2f}, p ≤ {p_value(p)}. "


def budget_sentence(scores: Scores) -> str:
    """The limits on each run, and the rule for ties if it is not the usual one."""
    settings = scores.study.settings
    limits = []
    if settings.time_limit:
        limits.append(f"{settings.time_limit:g} s")
    if settings.max_evaluations:
        limits.append(counted(settings.max_evaluations, "evaluation"))
    text = f"Each run has at most {' and '.join(limits)}." if limits else "Runs have no limit."
    return f"{text} Followers break ties against the leader (pessimistic)." if settings.pessimistic else text


def runs_by_reason(scores: Scores, wanted: Sequence[str]) -> list[list[RunScore]]:
    """The runs with these statuses, grouped where one strategy gives the same reason."""
    groups: dict[tuple[str, str, str], list[RunScore]] = {}
    for one in scores.runs:
        if one.run.status in wanted:
            subject = one.slot.strategy if one.slot.key else one.slot.problem
            groups.setdefault((subject, one.run.status, one.run.reason), []).append(one)
    return list(groups.values())


def group_name(group: Sequence[RunScore]) -> str:
    """Names a group from `runs_by_reason`."""
    first = group[0].slot
    if not first.key:
        return first.problem
    others = len({one.slot.problem for one in group}) - 1
    return f"{first.strategy} on {first.problem}" + (f" and {others} more" if others else "")
