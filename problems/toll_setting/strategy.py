"""`toll-paths`: prune by paths, search locally, then close the gap with a MILP."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bilevel import InputError, Strategy
from bilevel.toolkit import Point, Search, Structure, Variable

from .milp import TollMilp
from .pruning import Choices, choices, highest_margins
from .recognition import Pricing, recognise

if TYPE_CHECKING:
    from .local_search import Plan

_PRUNING_SHARE_OF_TIME, _LOCAL_SHARE_OF_TIME = 0.25, 0.4
# The MILP looks only for plans that are better by this share of the allowed gap.
_WORTHWHILE = 0.1
# Cutting planes cost these programs more time than they save, and so does long strong branching.
_SETTINGS = {
    "scip": {"separating/maxrounds": 0, "separating/maxroundsroot": 0, "branching/relpscost/maxreliable": 1},
}


@dataclass(frozen=True)
class TollPaths(Strategy):
    """Exact toll setting: prunes each commodity's graph to the paths that can be shortest, then solves a MILP."""

    name = "toll-paths"

    patience: int = 3
    """Local search ends after this many fruitless steps for each toll."""

    def __post_init__(self) -> None:
        if self.patience < 0:
            raise InputError(f"patience must be 0 or more, not {self.patience}.")

    def assess(self, problem: Structure) -> float:
        recognise(problem)
        # Far above the general methods, which seldom close a gap here, so that they take little of its time.
        return 150

    def run(self, problem: Structure, search: Search) -> str:
        from .local_search import LocalSearch  # SciPy is slow to import.

        pricing = recognise(problem)
        pruned = []
        for own in choices(pricing.trips, search.clock.portion(_PRUNING_SHARE_OF_TIME)):
            if search.done:
                return "stopped while pruning"
            pruned.append(own)
        search.note("paths", sum(len(own.routes) for own in pruned))
        offset, unit = problem.leader.objective.constant, pricing.unit
        tolls = _capped_tolls(pricing, pruned)
        search.prove_bound(offset - unit * sum(own.most_revenue for own in pruned))

        local = LocalSearch(
            tolls, pricing.rows, pruned, lambda plan: search.propose(_point(problem, plan, unit)), search.seed
        )
        patience = self.patience * len(highest_margins(pruned))
        local.explore(patience, search.clock.portion(_LOCAL_SHARE_OF_TIME), lambda: search.done)
        if search.done:
            return "local search"

        milp = TollMilp(tolls, pricing.rows, pruned)

        def polish(values: Point) -> None:
            local.polish(milp.routes(values), np.array([values[k] for k in range(len(tolls))]), search.clock)

        found = search.optimize(
            milp.program,
            prefer="scip",
            cutoff=(search.objective - _WORTHWHILE * search.allowed_gap - offset) / unit,
            on_solution=polish,
            on_bound=lambda bound: search.prove_bound(offset + unit * bound),
            should_stop=lambda: search.done,
            settings=_SETTINGS,
        )
        if found.values is not None:
            polish(found.values)
        if found.bound == math.inf:
            search.prove_infeasible("no tolls satisfy the leader's bounds and constraints")
        search.prove_bound(offset + unit * found.bound)
        return f"the MILP is {found.outcome}"


def _capped_tolls(pricing: Pricing, pruned: list[Choices]) -> list[Variable]:
    """A toll that the leader's constraints hold may have to be higher than anyone would pay; no other needs to."""
    highest = highest_margins(pruned)
    constrained = {k for row in pricing.rows for k in row.body.variables}
    capped = []
    for k, toll in enumerate(pricing.tolls):
        enough = max(math.ceil(highest[k]) if toll.integer else highest[k], toll.lower)
        capped.append(toll if k in constrained else toll._replace(upper=float(min(toll.upper, enough))))
    return capped


def _point(problem: Structure, plan: Plan, unit: float) -> Point:
    point = dict.fromkeys(range(len(problem.variables)), 0.0)
    point.update(zip(problem.leader.variables, (plan.tolls * unit).tolist(), strict=False))
    point.update((arc.key, 1.0) for route in plan.routes for arc in route)
    return point
