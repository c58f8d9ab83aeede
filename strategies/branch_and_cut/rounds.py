"""Solves the master with its written sets, writes the sets that its points lie in, and repeats.

Where a few short steps explain all that the followers do, the solver's whole strength then goes to a plain program.
"""

import itertools
import math
from collections import Counter

import numpy as np

from bilevel.toolkit import Expr, Outcome, Point, Program, Row, Search, Variable
from bilevel.toolkit.tree import Milp, Vector

from .master import Master
from .rounding import Rounding
from .switches import Switches

_MOST_ROUNDS, _MOST_IDLE_ROUNDS = 60, 4
_LEAST_PROGRESS = 0.02
_MOST_EXITS = 60
_POINTS_A_ROUND = 8
# A round ends early once its own gap is this share of what its point would gain.
_CLOSE_ENOUGH = 0.1


class Rounds:
    def __init__(self, search: Search, master: Master, counts: Counter[str]) -> None:
        self._search, self._master, self._counts = search, master, counts
        self._rounding = Rounding(master.milp)
        self._constant = search.problem.leader.objective.constant

    def run(self) -> None:
        """Until the gap is closed, or the rounds stop paying. What they have learnt stays in the pools."""
        search, idle, seen = self._search, 0, set()
        for turn in range(_MOST_ROUNDS):
            if search.done or idle >= _MOST_IDLE_ROUNDS:
                return
            switches, before = Switches(self._master.milp), (search.objective, search.bound)
            # The first round is only for a point, which may be hard to find among the switches.
            if turn:
                switches.write([part.free_sets for part in self._master.parts if part.free_sets], _MOST_EXITS)
            self._counts["rounds"] += 1
            self._counts["written_sets"] = switches.sets
            points = self._solve(switches, is_first=not turn)
            if not points or search.done or (turn and points[-1].tobytes() in seen):
                return
            if turn:
                seen.add(points[-1].tobytes())
            for point in points[-_POINTS_A_ROUND:]:
                for part in self._master.parts:
                    part.learn_chains(point)
            self._answer(points[-1])
            gap = min(before[0] - before[1], max(abs(before[1]), 1.0))
            has_paid = search.objective < before[0] or search.bound > before[1] + _LEAST_PROGRESS * gap
            idle = 0 if has_paid or turn < 2 else idle + 1

    def _solve(self, switches: Switches, *, is_first: bool) -> list[Vector]:
        """Points that would beat the best, from dearest to cheapest."""
        search, best = self._search, self._search.objective
        points: list[Vector] = []
        cheapest = best

        def on_solution(values: Point) -> None:
            nonlocal cheapest
            point = self._rounding.whole(np.array([values[j] for j in range(switches.width)]))
            if (objective := self._rounding.objective(point) + self._constant) < cheapest - 1e-9 * abs(objective):
                points.append(point)
                cheapest = objective

        def should_stop() -> bool:
            is_close = math.isfinite(best) and cheapest - search.bound <= _CLOSE_ENOUGH * (best - cheapest)
            return search.done or (bool(points) and (is_first or is_close))

        start = None if search.best is None else switches.set_in(self._column_values(search.best))
        found = search.optimize(
            _as_program(switches.milp, self._constant),
            gap=0.9 * search.gap,
            start=None if start is None else dict(enumerate(start.tolist())),
            on_solution=on_solution,
            on_bound=lambda bound: search.prove_bound(min(bound, best)),
            should_stop=should_stop,
        )
        if found.values is not None:
            on_solution(found.values)
        # The tree is left to prove that there is no point at all.
        if found.outcome in (Outcome.OPTIMAL, Outcome.STOPPED) and math.isfinite(found.bound):
            search.prove_bound(min(found.bound, best))
        return points

    def _answer(self, point: Vector) -> None:
        """Learns from the followers' answers to the point, and tries them."""
        search, point = self._search, point.copy()
        for part in self._master.parts:
            follower = part.follower
            found = search.best_response(follower.level, self._variable_values(point))
            if found.values is None or found.outcome is not Outcome.OPTIMAL:
                return
            y = np.array([found.values[j] for j in follower.own.tolist()]).clip(follower.lower, follower.upper)
            limits = follower.limits(point[follower.linking])
            is_as_good = follower.d @ (point[follower.own] - y) <= follower.allowance(y)
            is_feasible = follower.fits(point[follower.own], limits, slack=1e-6)
            part.learn(y, point if is_feasible else None)
            if not (is_as_good and is_feasible):
                point[follower.own] = y
        if self._rounding.objective(point) + self._constant < search.objective:
            search.try_point(self._variable_values(point))

    def _variable_values(self, point: Vector) -> Point:
        variables = self._search.problem.variables
        return {j: v.nearest(value) for j, (v, value) in enumerate(zip(variables, point.tolist(), strict=False))}

    def _column_values(self, values: Point) -> Vector:
        point = np.array([values.get(j, 0.0) for j in range(len(self._master.milp.costs))])
        for follower in (part.follower for part in self._master.parts):
            point[follower.cost] = follower.d @ point[follower.own]
        return point


def _as_program(milp: Milp, constant: float) -> Program:
    columns, values, starts = (each.tolist() for each in (milp.matrix.indices, milp.matrix.data, milp.matrix.indptr))
    bodies = (Expr.affine(dict(zip(columns[a:b], values[a:b], strict=True))) for a, b in itertools.pairwise(starts))
    rows = list(map(Row, bodies, milp.floors.tolist(), milp.ceilings.tolist()))
    kinds = zip(milp.lower.tolist(), milp.upper.tolist(), milp.integer.tolist(), strict=True)
    variables = {j: Variable(f"z{j}", *kind) for j, kind in enumerate(kinds)}
    return Program(variables, rows, Expr.affine(dict(enumerate(milp.costs.tolist())), constant))
