"""Holds each run's claims against the other runs of the same problem, and against the study file's known values."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ... import numerics
from ..storing.records import PlannedRun, Problem, Run


class Conflict(NamedTuple):
    claimant: PlannedRun
    """The run whose claim does not stand."""
    witness: PlannedRun
    text: str


def cross_check(problem: Problem, runs: Mapping[PlannedRun, Run]) -> list[Conflict]:
    """Each contradicted claim, with its strongest witness. The baseline, whose strategy is "", is a witness too."""
    points = {slot: run.objective for slot, run in runs.items() if run.objective is not None}
    unbounded = [slot for slot, run in runs.items() if run.status == "unbounded"]
    best = min(points, key=lambda slot: problem.sign * points[slot], default=None)

    def name(slot: PlannedRun) -> str:
        return f"{slot.strategy} (seed {slot.seed})" if slot.strategy else f"the {problem.baseline}"

    conflicts = []
    for slot, run in runs.items():
        if run.status != "infeasible" and run.bound is None:
            continue
        claim = "that the problem is infeasible" if run.bound is None else f"a bound of {run.bound:,.8g}"
        if best is not None and (run.bound is None or _refutes(problem, points[best], run.bound)):
            text = f"{name(slot)} claims {claim}, but {name(best)} has a certified point of {points[best]:,.8g}."
            conflicts.append(Conflict(slot, best, text))
            continue
        for other in unbounded:
            text = f"{name(slot)} claims {claim}, but {name(other)} claims that the problem is unbounded."
            conflicts.append(Conflict(slot, other, text))
            if run.bound is not None:  # No certificate settles this one, so neither claim stands.
                conflicts.append(Conflict(other, slot, text))
    return conflicts


def check_known_values(problem: Problem, values: Sequence[float], runs: Sequence[Run]) -> str:
    """Says how the study file's value or bound conflicts with the runs. Empty if it does not.

    Args:
        problem: It holds the known value and bound.
        values: Those of the certified points.
        runs: The runs whose claims no other run contradicts.
    """
    known, bound = problem.known_value, problem.known_bound
    ending = "The file's values are left out."
    if bound is not None:
        if known is not None and _refutes(problem, known, bound):
            return f"The study file's best_known, {known:,.8g}, is beyond its bound, {bound:,.8g}. {ending}"
        for value in values:
            if _refutes(problem, value, bound):
                return f"The study file's bound is {bound:,.8g}, but a certified point has {value:,.8g}. {ending}"
    if known is not None:
        for run in runs:
            if run.status == "infeasible" or (run.bound is not None and _refutes(problem, known, run.bound)):
                claim = "infeasibility" if run.bound is None else f"a bound of {run.bound:,.8g}"
                return f"The study file's best_known is {known:,.8g}, but a run claims {claim}. {ending}"
    return ""


def _refutes(problem: Problem, value: float, bound: float) -> bool:
    """True if a point with this value passes the bound by more than the certificate's tolerances explain."""
    return problem.sign * (bound - value) > numerics.REFUTATION_MARGIN * problem.gap_denominator(value)
