"""Row generation: solves the relaxation with its bilevel-free sets as rows, adds those that its points lie in, repeats.

Where a few short directions explain all that the followers do, the solver's whole strength then goes to a plain MILP.
"""

import logging
import math
from collections import Counter

import numpy as np

from bilevel import numerics
from bilevel.toolkit import Outcome, Point, Search
from bilevel.toolkit.tree import Vector

from .arrays import as_program
from .disjunctive_rows import DisjunctiveRows
from .relaxation import HighPointRelaxation
from .rounding import RoundingCheck
from .tree_search import as_point

_log = logging.getLogger(__name__)

_MOST_ROUNDS = 60
_MOST_IDLE_ROUNDS = 4
_LEAST_SHARE_OF_THE_GAP = 0.02
_MOST_FACETS = 60
_POINTS_PER_ROUND = 8
# A round ends early once its own gap is this share of what its best point would gain on the incumbent.
_GAP_OF_A_ROUND = 0.1


class RowGeneration:
    """Runs before the tree. The sets that it finds stay in the followers' pools."""

    def __init__(self, search: Search, relaxation: HighPointRelaxation, counts: Counter[str]) -> None:
        self._search = search
        self._relaxation = relaxation
        self._counts = counts
        self._rounding = RoundingCheck(relaxation.milp)
        self._constant = search.problem.leader.objective.constant

    def run(self) -> None:
        """Runs rounds until the gap is closed, or they stop paying."""
        search, levels = self._search, self._relaxation.lower_levels
        seen: set[bytes] = set()
        idle = 0
        for number in range(_MOST_ROUNDS):
            if search.done or idle >= _MOST_IDLE_ROUNDS:
                return
            objective, bound = search.objective, search.bound
            # The first round is only for a point, which may be hard to find among the disjunctions.
            is_first = number == 0
            owners = [] if is_first else [level.free_sets for level in levels if level.free_sets]
            rows = DisjunctiveRows(self._relaxation.milp, owners, _MOST_FACETS)
            self._counts["rounds"] += 1
            self._counts["written_sets"] = rows.sets
            points = self._solve(rows, stop_at_first_point=is_first)
            _log.debug("round %d: %d sets, incumbent %g, bound %g", number, rows.sets, search.objective, search.bound)
            if not points or search.done or points[-1].tobytes() in seen:
                return
            if not is_first:
                seen.add(points[-1].tobytes())
            for point in points[-_POINTS_PER_ROUND:]:
                for level in levels:
                    level.add_short_directions(point)
            self._try_with_responses(points[-1])
            gap = min(objective - bound, max(abs(bound), 1.0))
            has_paid = search.objective < objective or search.bound > bound + _LEAST_SHARE_OF_THE_GAP * gap
            idle = 0 if has_paid or number < 2 else idle + 1

    def _solve(self, rows: DisjunctiveRows, *, stop_at_first_point: bool) -> list[Vector]:
        """Solves one relaxation, and proves its bound. Returns its points below the incumbent, the best last."""
        search = self._search
        incumbent = search.objective
        points: list[Vector] = []
        lowest = incumbent

        def on_solution(values: Point) -> None:
            nonlocal lowest
            point = self._rounding.rounded(np.array([values[j] for j in range(rows.width)]))
            objective = self._rounding.objective(point) + self._constant
            if objective < lowest - numerics.EPSILON * abs(objective):
                points.append(point)
                lowest = objective

        def should_stop() -> bool:
            is_close = math.isfinite(incumbent) and lowest - search.bound <= _GAP_OF_A_ROUND * (incumbent - lowest)
            return search.done or (bool(points) and (stop_at_first_point or is_close))

        start = None
        if search.best is not None:
            start = dict(enumerate(rows.with_selectors(self._as_columns(search.best)).tolist()))
        found = search.optimize(
            as_program(rows.milp, self._constant),
            gap=0.9 * search.gap,
            start=start,
            on_solution=on_solution,
            on_bound=lambda bound: search.prove_bound(min(bound, incumbent)),
            should_stop=should_stop,
        )
        if found.values is not None:
            on_solution(found.values)
        # Proving infeasibility is left to the tree.
        if found.outcome in (Outcome.OPTIMAL, Outcome.STOPPED) and math.isfinite(found.bound):
            search.prove_bound(min(found.bound, incumbent))
        return points

    def _try_with_responses(self, point: Vector) -> None:
        """Pools the followers' responses to the point's decision, and tries the decision with them."""
        search = self._search
        point = point.copy()
        for level in self._relaxation.lower_levels:
            follower = level.follower
            found = search.best_response(follower.level, as_point(search.problem, point))
            if found.values is None or found.outcome is not Outcome.OPTIMAL:
                return
            own = point[follower.own]
            best = np.array([found.values[j] for j in follower.own.tolist()])
            rhs = follower.rhs(point[follower.linking])
            is_feasible = follower.is_feasible(own, rhs, tolerance=numerics.FEASIBILITY)
            # Dual fixing holds only within the box, which an earlier follower's response may have left.
            if (best < follower.lower).any() or (best > follower.upper).any():
                return
            level.add_response(best, point if is_feasible else None)
            if not is_feasible or follower.d @ (own - best) > follower.cost_tolerance(best):
                point[follower.own] = best
        if self._rounding.objective(point) + self._constant < search.objective:
            search.try_point(as_point(search.problem, point))

    def _as_columns(self, values: Point) -> Vector:
        point = np.array([values.get(j, 0.0) for j in range(len(self._relaxation.milp.costs))])
        for follower in (level.follower for level in self._relaxation.lower_levels):
            point[follower.cost_column] = follower.d @ point[follower.own]
        return point
