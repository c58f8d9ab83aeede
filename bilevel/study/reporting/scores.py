"""How each run and each strategy did, against the best that the study found."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from ...engine.core.result import Result
from ..storing.records import PlannedRun, Problem, Run, Study
from .crosschecks import Conflict, cross_check

SHIFT_SECONDS = 1.0
_PROOFS = ("optimal", "infeasible", "unbounded")
_FINEST_GAP = 1e-6
# Times below this are noise, and would make wild ratios.
SHORTEST_SECONDS = 0.01


@dataclass(frozen=True)
class Score:
    """One run."""

    slot: PlannedRun
    run: Run
    gap: float | None
    """To the best known value."""
    reached: bool
    """It has the best known answer, within the study's gap."""
    proved: bool
    contradicted: bool
    seconds_to_best: float | None
    flag: str

    @property
    def seconds_to_proof(self) -> float | None:
        return self.run.seconds if self.proved else None


@dataclass(frozen=True)
class Tally:
    """One strategy's runs, on one problem or on all. A run that fell short is charged the whole time limit."""

    strategy: str
    scores: Sequence[Score]
    charge: float

    @property
    def objectives(self) -> list[float]:
        return [s.run.objective for s in self.scores if s.run.objective is not None]

    @property
    def reached(self) -> int:
        return sum(s.reached for s in self.scores)

    @property
    def proved(self) -> int:
        return sum(s.proved for s in self.scores)

    @property
    def answered(self) -> int:
        return sum(s.proved or s.run.objective is not None for s in self.scores)

    @property
    def gap(self) -> float | None:
        """The mean over the runs with a certified point."""
        return mean(s.gap for s in self.scores)

    @property
    def shortfall(self) -> float:
        """Like `gap`, but blind to differences within the study's gap."""
        return mean(0.0 if s.reached else s.gap for s in self.scores) or 0.0

    @property
    def time_to_proof(self) -> float:
        return self._mean_time(s.seconds_to_proof for s in self.scores)

    @property
    def time_to_best(self) -> float:
        return self._mean_time(s.seconds_to_best for s in self.scores)

    @property
    def pace(self) -> float:
        """The time that breaks a tie."""
        return self.time_to_proof if self.proved else self.time_to_best

    def _mean_time(self, times: Iterable[float | None]) -> float:
        return shifted_geometric_mean([self.charge if seconds is None else seconds for seconds in times])


@dataclass(frozen=True)
class Board:
    """One problem, with its strategies from best to worst."""

    problem: Problem
    best: float | None
    bound: float | None
    """The tightest that no run contradicts."""
    baseline: Run | None
    tallies: Sequence[Tally]
    conflicts: Sequence[Conflict]

    @property
    def label(self) -> str:
        return self.problem.label

    @property
    def baseline_value(self) -> float | None:
        return None if self.baseline is None else self.baseline.objective

    def gap_to_best(self, value: float | None) -> float | None:
        return None if value is None or self.best is None else self.problem.distance(value, self.best)

    def gain(self, value: float | None) -> float | None:
        """The share by which a value improves on the baseline. None if the baseline is too near zero for a share."""
        start = self.baseline_value
        if value is None or start is None or abs(start) <= 1e-3 * self.problem.gap_denominator(self.best or 0.0):
            return None
        return self.problem.sign * (start - value) / abs(start) + 0.0

    def best_results(self) -> dict[str, Result]:
        """Each strategy's best certified result, best first."""
        certified = ([s for s in tally.scores if s.gap is not None] for tally in self.tallies)
        chosen = (min(scores, key=lambda s: s.gap or 0.0) for scores in certified if scores)
        return {s.slot.strategy: s.run.result for s in chosen if s.run.result is not None}


@dataclass(frozen=True)
class Scores:
    study: Study
    boards: Sequence[Board]
    standings: Sequence[Tally]
    """Strategies, from best to worst."""
    runs: Sequence[Score]
    """In the order of the plan."""

    @property
    def missing(self) -> int:
        return len(self.study.slots) - len(self.runs)

    @property
    def flags(self) -> list[str]:
        found = [f"{board.label}: {conflict.text}" for board in self.boards for conflict in board.conflicts]
        found += [f"{s.slot.problem}: {note}" for s in self.runs if (note := _discarded_bound(s.run))]
        return list(dict.fromkeys(found))


def score(study: Study) -> Scores:
    by_problem: dict[str, dict[PlannedRun, Run]] = {label: {} for label in study.problems}
    for slot in study.slots:
        if (run := study.run_of(slot)) is not None:
            by_problem[slot.problem][slot] = run
    longest = max((run.seconds for runs in by_problem.values() for run in runs.values()), default=0.0)
    charge = study.settings.time_limit or longest
    boards = [_board(study, study.problems[label], runs, charge) for label, runs in by_problem.items()]
    scored = {s.slot: s for board in boards for tally in board.tallies for s in tally.scores}
    runs = [scored[slot] for slot in study.slots if slot in scored]
    standings = sorted(
        _tallies(runs, charge), key=lambda t: (-t.reached, -t.proved, -t.answered, t.shortfall, t.pace, _refusals(t))
    )
    return Scores(study, boards, boards[0].tallies if len(boards) == 1 else standings, runs)


def _board(study: Study, problem: Problem, runs: Mapping[PlannedRun, Run], charge: float) -> Board:
    baseline = study.runs.get(problem.baseline_key)
    evidence = {**runs, **({PlannedRun(problem.label, "", 0, problem.baseline_key): baseline} if baseline else {})}
    conflicts = cross_check(problem, evidence)
    doubted = {conflict.claimant for conflict in conflicts}
    standing = [run for slot, run in evidence.items() if slot not in doubted]
    values = [run.objective for run in evidence.values() if run.objective is not None]
    if any(run.status == "unbounded" for run in standing):
        values = []
    best = min(values, key=lambda value: problem.sign * value, default=None)
    bound = max((r.bound for r in standing if r.bound is not None), key=lambda b: problem.sign * b, default=None)
    tolerance = max(study.settings.gap, _FINEST_GAP)

    def is_best(value: float | None) -> bool:
        return value is not None and best is not None and problem.distance(value, best) <= tolerance

    scores = []
    for slot, run in runs.items():
        proved = run.status in _PROOFS and slot not in doubted
        reached = proved or is_best(run.objective)
        history = run.result.history if run.result else ()
        when = next((entry["seconds"] for entry in history if is_best(entry["objective"])), run.seconds)
        gap = None if run.objective is None or best is None else problem.distance(run.objective, best)
        notes = [c.text for c in conflicts if slot in (c.claimant, c.witness)] + [_discarded_bound(run)]
        flag = " ".join(dict.fromkeys(filter(None, notes)))
        scores.append(Score(slot, run, gap, reached, proved, slot in doubted, when if reached else None, flag))
    tallies = sorted(
        _tallies(scores, charge), key=lambda t: (-t.answered, t.shortfall, -t.proved, t.pace, _refusals(t))
    )
    return Board(problem, best, bound, baseline, tallies, conflicts)


def _tallies(scores: Iterable[Score], charge: float) -> list[Tally]:
    groups: dict[str, list[Score]] = {}
    for one in scores:
        groups.setdefault(one.slot.strategy, []).append(one)
    return [Tally(strategy, own, charge) for strategy, own in groups.items()]


def _refusals(tally: Tally) -> int:
    return sum(s.run.status == "unsupported" for s in tally.scores)


def _discarded_bound(run: Run) -> str:
    return str(run.result.details.get("discarded_bound", "")) if run.result else ""


def mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def shifted_geometric_mean(values: Sequence[float], shift: float = SHIFT_SECONDS) -> float:
    """Achterberg's (2007) average, which neither the longest nor the shortest runs dominate."""
    return math.exp(fmean(math.log(value + shift) for value in values)) - shift


def performance_ratios(costs: Mapping[str, Mapping[Any, float | None]]) -> dict[str, list[float]]:
    """Dolan and Moré (2002): each strategy's cost on each instance over the least, sorted. A failure's is infinite."""
    instances = {instance for own in costs.values() for instance in own}
    table = {
        strategy: {i: math.inf if (c := own.get(i)) is None else max(c, SHORTEST_SECONDS) for i in instances}
        for strategy, own in costs.items()
    }
    least = {i: min(own[i] for own in table.values()) for i in instances}
    return {
        strategy: sorted(cost / least[i] if cost < math.inf else math.inf for i, cost in own.items())
        for strategy, own in table.items()
    }
