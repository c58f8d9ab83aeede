"""How each run and each strategy did, against the best known value. A run without a point has a gap of 100%."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from ... import numerics
from ...engine.core.result import Result
from ..storing.records import FAILURES, PlannedRun, Problem, Run, Study
from .aggregates import Quartiles, primal_integral, quartiles, shifted_geometric_mean
from .crosschecks import Conflict, check_known_values, cross_check

_PROOFS = ("optimal", "infeasible", "unbounded")
_LEAST_BASELINE = 1e-3
"""A baseline below this share of the best value is too near zero for a gain to be a share of it."""


@dataclass(frozen=True)
class RunScore:
    """One run."""

    slot: PlannedRun
    run: Run
    gap: float
    """The primal gap to the best known value: 0 within the study's gap or with a proof, and 1 without a point."""
    primal_integral: float
    proved: bool
    contradicted: bool
    seconds_to_best: float | None
    flag: str

    @property
    def reached(self) -> bool:
        """It has the best known value, or a proof that there is none."""
        return self.seconds_to_best is not None

    @property
    def succeeded(self) -> bool:
        """It has a certified point or a proof."""
        return self.proved or self.run.objective is not None

    @property
    def seconds_to_proof(self) -> float | None:
        return self.run.seconds if self.proved else None


@dataclass(frozen=True)
class StrategyScore:
    """One strategy's runs, on one problem or on all."""

    strategy: str
    runs: Sequence[RunScore]
    horizon: float
    """The time that a run is charged if it falls short: the time limit, or without one the longest run's."""

    @property
    def reached(self) -> int:
        return sum(one.reached for one in self.runs)

    @property
    def proved(self) -> int:
        return sum(one.proved for one in self.runs)

    @property
    def succeeded(self) -> int:
        return sum(one.succeeded for one in self.runs)

    @property
    def applies(self) -> bool:
        """False if it declined every problem."""
        return any(one.run.status != "unsupported" for one in self.runs)

    @property
    def mean_gap(self) -> float:
        return fmean(one.gap for one in self.runs)

    @property
    def gaps(self) -> Quartiles:
        return quartiles(one.gap for one in self.runs)

    @property
    def primal_integral(self) -> float:
        """The mean over the runs."""
        return fmean(one.primal_integral for one in self.runs)

    @property
    def time_to_proof(self) -> float:
        return self._mean_time(one.seconds_to_proof for one in self.runs)

    @property
    def time_to_best(self) -> float:
        return self._mean_time(one.seconds_to_best for one in self.runs)

    @property
    def times(self) -> list[float]:
        """Each run's. One that crashed or was killed is charged the horizon, so that it does not look fast."""
        return [self.horizon if one.run.status in FAILURES else one.run.seconds for one in self.runs]

    def _mean_time(self, times: Iterable[float | None]) -> float:
        return shifted_geometric_mean([self.horizon if seconds is None else seconds for seconds in times])


@dataclass(frozen=True)
class ProblemScore:
    """One problem, with its strategies in the order of their median gaps."""

    problem: Problem
    best: float | None
    """The best known value: of a certified point, or from the study file."""
    bound: float | None
    """The tightest that no run contradicts."""
    baseline: Run | None
    strategies: Sequence[StrategyScore]
    flags: Sequence[str]

    @property
    def label(self) -> str:
        return self.problem.label

    @property
    def baseline_value(self) -> float | None:
        return None if self.baseline is None else self.baseline.objective

    def gain(self, value: float | None) -> float | None:
        """The share by which a value improves on the baseline. None if the baseline is too near zero for a share."""
        start = self.baseline_value
        if value is None or start is None:
            return None
        if abs(start) <= _LEAST_BASELINE * self.problem.gap_denominator(self.best or 0.0):
            return None
        return self.problem.sign * (start - value) / abs(start) + 0.0

    def best_first(self, strategy: StrategyScore) -> list[Run]:
        """The strategy's runs by their value, with those that have no point last."""
        return sorted((one.run for one in strategy.runs), key=self._cost)

    def median_value(self, strategy: StrategyScore) -> float | None:
        """The median over all seeds. None if half or more have no point."""
        median = quartiles(self._cost(one.run) for one in strategy.runs).median
        return self.problem.sign * median + 0.0 if math.isfinite(median) else None

    def best_results(self) -> dict[str, Result]:
        """Each strategy's best certified result, in the order of the strategies."""
        runs = {strategy.strategy: self.best_first(strategy)[0] for strategy in self.strategies}
        return {label: run.result for label, run in runs.items() if run.result and run.objective is not None}

    def _cost(self, run: Run) -> float:
        return math.inf if run.objective is None else self.problem.sign * run.objective


@dataclass(frozen=True)
class Scores:
    """A whole study."""

    study: Study
    problems: Sequence[ProblemScore]
    strategies: Sequence[StrategyScore]
    """In the order of their mean gaps."""
    runs: Sequence[RunScore]
    """In the order of the plan."""
    horizon: float

    @property
    def missing(self) -> int:
        return len(self.study.slots) - len(self.runs)

    @property
    def seeds(self) -> list[int]:
        return sorted({slot.seed for slot in self.study.slots})

    @property
    def tolerance(self) -> float:
        return _tolerance(self.study)

    @property
    def flags(self) -> list[str]:
        """Each contradicted claim."""
        found = [f"{scored.label}: {flag}" for scored in self.problems for flag in scored.flags]
        found += [f"{one.slot.problem}: {note}" for one in self.runs if (note := _discarded_bound(one.run))]
        return list(dict.fromkeys(found))


def score(study: Study) -> Scores:
    """Scores the runs that have finished."""
    by_problem: dict[str, dict[PlannedRun, Run]] = {label: {} for label in study.problems}
    for slot in study.slots:
        run = study.run_of(slot)
        if run is not None:
            by_problem[slot.problem][slot] = run
    longest = max((run.seconds for runs in by_problem.values() for run in runs.values()), default=0.0)
    horizon = study.settings.time_limit or longest
    problems = [_score_problem(study, study.problems[label], runs, horizon) for label, runs in by_problem.items()]
    by_slot = {one.slot: one for scored in problems for strategy in scored.strategies for one in strategy.runs}
    runs = [by_slot[slot] for slot in study.slots if slot in by_slot]
    return Scores(study, problems, _by_strategy(runs, horizon), runs, horizon)


def _score_problem(study: Study, problem: Problem, runs: Mapping[PlannedRun, Run], horizon: float) -> ProblemScore:
    baseline = study.runs.get(problem.baseline_key)
    evidence = dict(runs)
    if baseline is not None:
        evidence[PlannedRun(problem.label, "", 0, problem.baseline_key)] = baseline
    conflicts = cross_check(problem, evidence)
    contradicted = {conflict.claimant for conflict in conflicts}
    upheld = [run for slot, run in evidence.items() if slot not in contradicted]
    values = [run.objective for run in evidence.values() if run.objective is not None]
    bounds = [run.bound for run in upheld if run.bound is not None]
    flags = [conflict.text for conflict in conflicts]
    if doubt := check_known_values(problem, values, upheld):
        flags.append(doubt)
    else:
        if problem.known_value is not None:
            values.append(problem.known_value)
        if problem.known_bound is not None:
            bounds.append(problem.known_bound)
    if any(run.status == "unbounded" for run in upheld):
        values = []
    best = min(values, key=lambda value: problem.sign * value, default=None)
    bound = max(bounds, key=lambda value: problem.sign * value, default=None)
    scorer = _RunScorer(problem, best, _tolerance(study), horizon, conflicts)
    strategies = _by_strategy((scorer.score(slot, run) for slot, run in runs.items()), horizon)
    strategies.sort(key=lambda strategy: strategy.gaps.median)
    return ProblemScore(problem, best, bound, baseline, strategies, flags)


@dataclass(frozen=True)
class _RunScorer:
    """Scores the runs of one problem."""

    problem: Problem
    best: float | None
    tolerance: float
    horizon: float
    conflicts: Sequence[Conflict]

    def score(self, slot: PlannedRun, run: Run) -> RunScore:
        contradicted = any(conflict.claimant == slot for conflict in self.conflicts)
        proved = run.status in _PROOFS and not contradicted
        gap = 0.0 if proved else self._gap(run.objective)
        history = run.result.history if run.result else ()
        gaps = [(entry["seconds"], self._gap(entry["objective"])) for entry in history]
        gaps.append((run.seconds, gap))
        seconds_to_best = next(seconds for seconds, then in gaps if then == 0) if gap == 0 else None
        notes = [conflict.text for conflict in self.conflicts if slot in (conflict.claimant, conflict.witness)]
        flag = " ".join(dict.fromkeys(filter(None, [*notes, _discarded_bound(run)])))
        return RunScore(
            slot, run, gap, primal_integral(gaps, self.horizon), proved, contradicted, seconds_to_best, flag
        )

    def _gap(self, value: float | None) -> float:
        gap = self.problem.primal_gap(value, self.best)
        return 0.0 if gap <= self.tolerance else gap


def _by_strategy(runs: Iterable[RunScore], horizon: float) -> list[StrategyScore]:
    """Groups runs by strategy, in the order of mean gaps, and then of points, proofs and time."""
    groups: dict[str, list[RunScore]] = {}
    for one in runs:
        groups.setdefault(one.slot.strategy, []).append(one)

    def order(scored: StrategyScore) -> tuple[float, ...]:
        seconds = scored.time_to_proof if scored.proved else scored.primal_integral
        return scored.mean_gap, -scored.succeeded, -scored.proved, seconds, not scored.applies

    return sorted((StrategyScore(strategy, own, horizon) for strategy, own in groups.items()), key=order)


def _tolerance(study: Study) -> float:
    """Values within this share of each other count as equal."""
    return max(study.settings.gap, numerics.FEASIBILITY)


def _discarded_bound(run: Run) -> str:
    return str(run.result.details.get("discarded_bound", "")) if run.result else ""
