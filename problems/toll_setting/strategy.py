"""`toll-paths`: prune by paths, search locally, then close the gap with a MILP."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bilevel import InputError, Strategy
from bilevel.toolkit import Point, Search, Structure, Variable

from .milp import TollMilp
from .pruning import PrunedGraph, highest_tolls, pruned_graphs
from .recognition import PricingProblem, recognise

if TYPE_CHECKING:
    from .local_search import TollSolution

_log = logging.getLogger(__name__)

_PRUNING_SHARE_OF_TIME = 0.25
_LOCAL_SHARE_OF_TIME = 0.4
# The MILP looks only for solutions that are better by this share of the allowed gap.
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
        for graph in pruned_graphs(pricing.networks, search.clock.portion(_PRUNING_SHARE_OF_TIME)):
            if search.done:
                return "stopped while pruning"
            pruned.append(graph)
        search.note("paths", sum(len(graph.paths) for graph in pruned))
        offset = problem.leader.objective.constant
        unit = pricing.unit
        tolls = _capped_tolls(pricing, pruned)
        search.prove_bound(offset - unit * sum(graph.revenue_bound for graph in pruned))

        local = LocalSearch(
            tolls, pricing.rows, pruned, lambda found: search.propose(_point(problem, found, unit)), search.seed
        )
        patience = self.patience * len(highest_tolls(pruned))
        local.explore(patience, search.clock.portion(_LOCAL_SHARE_OF_TIME), lambda: search.done)
        if search.done:
            return "local search"

        milp = TollMilp(tolls, pricing.rows, pruned)
        _log.info("the toll MILP has %d variables and %d rows", len(milp.program.variables), len(milp.program.rows))

        def polish(values: Point) -> None:
            local.polish(milp.paths(values), np.array([values[k] for k in range(len(tolls))]), search.clock)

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
            search.prove_infeasible()
        search.prove_bound(offset + unit * found.bound)
        return f"the MILP is {found.outcome}"


def _capped_tolls(pricing: PricingProblem, pruned: list[PrunedGraph]) -> list[Variable]:
    """Caps each toll at the most that anyone would pay. One in a constraint of the leader may have to be higher."""
    highest = highest_tolls(pruned)
    constrained = pricing.constrained_tolls
    capped = []
    for k, toll in enumerate(pricing.tolls):
        enough = max(highest[k], toll.lower)
        if toll.integer:
            enough = math.ceil(enough)
        capped.append(toll if k in constrained else toll._replace(upper=float(min(toll.upper, enough))))
    return capped


def _point(problem: Structure, solution: TollSolution, unit: float) -> Point:
    """Returns a solution in the problem's variables. Fixed tolls come last, and have no variable there."""
    point = dict.fromkeys(range(len(problem.variables)), 0.0)
    point.update(zip(problem.leader.variables, (solution.tolls * unit).tolist(), strict=False))
    point.update((arc.key, 1.0) for path in solution.paths for arc in path)
    return point
