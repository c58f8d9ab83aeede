"""Holds each run's claims against the other runs of the same problem."""

from collections.abc import Mapping
from typing import NamedTuple

from ..storing.records import PlannedRun, Problem, Run

# As within one search: a certified point may pass a true bound by about the certificate's tolerances.
_BOUND_NOISE = 1e-4


class Conflict(NamedTuple):
    claimant: PlannedRun
    """The run whose claim does not stand."""
    witness: PlannedRun
    text: str


def cross_check(problem: Problem, runs: Mapping[PlannedRun, Run]) -> list[Conflict]:
    """Each contradicted claim, with its strongest witness. The baseline, whose strategy is "", is a witness too."""
    sign = problem.sign
    points = {slot: run.objective for slot, run in runs.items() if run.objective is not None}
    rays = [slot for slot, run in runs.items() if run.status == "unbounded"]
    best = min(points, key=lambda slot: sign * points[slot], default=None)

    def name(slot: PlannedRun) -> str:
        return f"{slot.strategy} (seed {slot.seed})" if slot.strategy else f"the {problem.baseline}"

    conflicts = []
    for slot, run in runs.items():
        if run.status != "infeasible" and run.bound is None:
            continue
        claim = "that the problem is infeasible" if run.bound is None else f"a bound of {run.bound:,.8g}"
        if best is not None and (
            run.bound is None
            or sign * (run.bound - points[best]) > _BOUND_NOISE * problem.gap_denominator(points[best])
        ):
            text = f"{name(slot)} claims {claim}, but {name(best)} has a certified point of {points[best]:,.8g}."
            conflicts.append(Conflict(slot, best, text))
            continue
        for ray in rays:
            text = f"{name(slot)} claims {claim}, but {name(ray)} claims that the problem is unbounded."
            conflicts.append(Conflict(slot, ray, text))
            if run.bound is not None:  # No certificate settles this one, so neither claim stands.
                conflicts.append(Conflict(ray, slot, text))
    return conflicts
