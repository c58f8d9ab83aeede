"""The relaxation that the search tree starts from."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bilevel.toolkit import Level, Structure
from bilevel.toolkit.tree import Milp, Vector, WarmLp

from .arrays import Spans, by_row, rows_times, size_ranges, sparse_rows
from .follower import LinearFollower, coefficients, linear_rows
from .free_sets import FreeSets
from .interdiction import detect
from .lattice import ROUNDING
from .oracle import Oracle
from .part import Part
from .subproblems import Solvers

_LARGE_COEFFICIENT, _SMALLEST_ON_INTEGERS = 1e3, 1e-5


@dataclass
class Master:
    """The high-point relaxation. Its columns are the problem's variables, then each part's cost."""

    milp: Milp
    parts: list[Part]
    """In answering order."""
    can_respond: bool
    box: tuple[Vector, Vector]
    """The columns' bounds, with those that the rows imply for continuous ones."""

    def answered(self, decision: Vector, best: float) -> Vector | None:
        """The decision with the followers' optimal answers; None once it seems no better than `best`."""
        if not self.can_respond:
            return None
        point = decision.copy()
        for hastily in (True, False):
            for part in self.parts:
                if (answer := part.answer(point, hastily=hastily)) is None:
                    return None
                point[part.follower.cost] = answer.cost
                if not part.is_projected:
                    point[part.follower.own] = answer.y
            if self.milp.costs @ point >= best:
                return None
        return point


def columns_of(problem: Structure) -> Milp:
    """The variables as declared, with the leader's costs and no rows."""
    lower, upper, integer = (np.array([v[k] for v in problem.variables], dtype=float) for k in (1, 2, 3))
    costs = coefficients(problem.leader.objective.linear, np.arange(len(lower)))
    return Milp(costs, lower, upper, integer > 0, *linear_rows([], len(lower)))


def implied_box(problem: Structure, columns: Milp) -> tuple[Vector, Vector]:
    lower, upper = np.array([problem.box[j] for j in range(len(columns.costs))], dtype=float).reshape(-1, 2).T
    return np.where(columns.integer, np.ceil(lower - 1e-6), lower), np.where(
        columns.integer, np.floor(upper + 1e-6), upper
    )


def parts_of(problem: Structure, columns: Milp, box: tuple[Vector, Vector], solvers: Solvers) -> list[Part]:
    parts = []
    for level in problem.order or problem.followers:
        follower = LinearFollower(level, columns, box)
        game = detect(follower)
        if game is None:
            follower.presolve()
        shortcut = game.best_packing if game and game.is_knapsack else None
        parts.append(Part(follower, Oracle(follower, solvers, shortcut), game))
    return parts


def build(problem: Structure, columns: Milp, box: tuple[Vector, Vector], parts: list[Part], *, cuts: bool) -> Master:
    width = len(columns.costs)
    milp = columns.with_rows(*linear_rows([row for level in problem.levels for row in level.rows], width))
    # Integers take their implied bounds, which are exact. Those of continuous variables would only add near-ties.
    milp.lower, milp.upper = np.where(milp.integer, box[0], milp.lower), np.where(milp.integer, box[1], milp.upper)
    for follower in (part.follower for part in parts):
        milp.lower[follower.own] = np.maximum(milp.lower[follower.own], follower.lower)
        milp.upper[follower.own] = np.minimum(milp.upper[follower.own], follower.upper)
    parts = [part for part in parts if part.follower.has_a_choice]
    endless = np.full(len(parts), math.inf)
    milp = milp.with_columns(-endless, endless, np.zeros(len(parts), dtype=bool))
    watched = {j for level in problem.followers for row in level.rows for j in row.body.variables - level.own}
    ties = []
    for k, part in enumerate(parts):
        follower = part.follower
        follower.cost = width + k
        _join(part, milp, is_watched=_is_watched(problem, follower.level, watched))
        if not part.is_projected:
            terms = zip(follower.own.tolist(), follower.d.tolist(), strict=True)
            ties.append({j: cost for j, cost in terms if cost} | {follower.cost: -1.0})
        if cuts and part.game is None:
            part.free_sets = FreeSets(follower)
    is_gone = np.zeros(len(milp.costs))
    for part in parts:
        is_gone[part.follower.own] = part.is_projected
    milp = without_idle_rows(milp.with_only(abs(milp.matrix) @ is_gone == 0))
    milp = scaled(milp.with_rows(sparse_rows(ties, len(milp.costs)), np.zeros(len(ties)), np.zeros(len(ties))))
    for part in parts:
        _cap_cost(part, milp)
    implied = np.maximum(milp.lower, np.append(box[0], -endless)), np.minimum(milp.upper, np.append(box[1], endless))
    return Master(milp, parts, problem.order is not None, implied)


def without_idle_rows(milp: Milp) -> Milp:
    """Without the rows that hold wherever the bounds do."""
    spans, box = Spans(milp.matrix), (milp.lower, milp.upper)
    return milp.with_only((spans.highest(*box) > milp.ceilings) | (spans.lowest(*box) < milp.floors))


def scaled(milp: Milp) -> Milp:
    """The LP solver overlooks the tiny multiplier of a row with huge coefficients, and then gives a false bound.

    The row's tolerance grows in turn, which is safe on integers because solutions are checked after rounding.
    """
    matrix, (smallest, largest) = milp.matrix, size_ranges(milp.matrix)
    floors = np.abs(matrix.data) / np.where(milp.integer[matrix.indices], _SMALLEST_ON_INTEGERS, 1.0)
    shrink = np.maximum(np.minimum(largest / _LARGE_COEFFICIENT, by_row(np.minimum, matrix, floors, 1.0)), 1.0)
    scales = np.where(largest < 1, largest, np.maximum(shrink, np.where(smallest > _LARGE_COEFFICIENT, smallest, 1.0)))
    factors = 2.0 ** -np.floor(np.log2(scales))
    return replace(
        milp, matrix=rows_times(matrix, factors), floors=milp.floors * factors, ceilings=milp.ceilings * factors
    )


def stake_rate(costs: Vector, d: Vector) -> float:
    """The rate with costs = rate * d, which is negative in a zero-sum game; 0 if there is none."""
    rate = float(costs[k] / d[k]) if d[k := np.abs(d).argmax()] else 0.0
    return rate if np.allclose(costs, rate * d, rtol=1e-14, atol=0.0) else 0.0


def _is_watched(problem: Structure, level: Level, by_followers: set[int]) -> bool:
    return bool(problem.leader_stakes[level][1]) or not level.own.isdisjoint(by_followers)


def _join(part: Part, milp: Milp, *, is_watched: bool) -> None:
    follower, own, cost = part.follower, part.follower.own, part.follower.cost
    spans, box = Spans(follower.d[None, :]), (milp.lower[own], milp.upper[own])
    cheapest, dearest = float(spans.lowest(*box)[0]), float(spans.highest(*box)[0])
    margin = 0.0 if follower.has_whole_costs else ROUNDING * (1 + min(abs(cheapest) + abs(dearest), 1e15))
    milp.lower[cost], milp.upper[cost] = cheapest - margin, dearest + margin
    if part.game is not None and (rate := stake_rate(milp.costs[own], follower.d)) < 0:
        # SCIP then turns each incumbent into a bound on the cost, which the cuts use.
        milp.costs[own], milp.costs[cost], milp.integer[cost] = 0.0, rate, follower.has_whole_costs
        part.is_projected = part.game.is_packing and not is_watched and cheapest > -math.inf
    if part.is_projected:
        milp.lower[own], milp.upper[own], milp.upper[cost] = 0.0, 0.0, 0.0


def _cap_cost(part: Part, milp: Milp) -> None:
    """The follower never pays more than for an answer that is feasible whatever the leader does."""
    follower, cost = part.follower, part.follower.cost
    if part.is_projected:
        return
    limits = follower.safe_limits(*follower.box)
    is_possible = (Spans(follower.B).lowest(follower.lower, follower.upper) <= limits).all() and np.isfinite(
        limits
    ).all()
    if is_possible and (safe := part.oracle.solve(limits, briefly=True)) is not None:
        milp.upper[cost] = min(milp.upper[cost], safe.cost)
    elif (
        part.game is not None
        and (lp := WarmLp(replace(milp, costs=-1.0 * (np.arange(len(milp.costs)) == cost)))).solve()
    ):
        dearest = lp.point()[cost] + 1e-6 * max(abs(lp.point()[cost]), 1.0)
        milp.upper[cost] = min(milp.upper[cost], math.floor(dearest) if milp.integer[cost] else dearest)
