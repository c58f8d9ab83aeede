"""The high-point relaxation: the leader's objective over all levels' constraints, without the followers' optimality."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bilevel import numerics
from bilevel.toolkit import Clock, Outcome, Structure
from bilevel.toolkit.tolerances import ROUNDING
from bilevel.toolkit.tree import Milp, Vector

from .arrays import (
    Bounds,
    RowActivities,
    coefficient_ranges,
    coefficients,
    linear_rows,
    lowest_cost,
    reduce_rows,
    scale_rows,
    sparse_rows,
)
from .bilevel_free_sets import BilevelFreeSets
from .follower import LinearFollower
from .interdiction_cuts import detect_interdiction
from .lower_level import LowerLevel
from .oracle import ResponseOracle
from .subproblems import Effort, ModelCache, SubproblemFailure

_LARGE_COEFFICIENT = 1e3


@dataclass
class HighPointRelaxation:
    """The MILP that the tree starts from. Its columns are the problem's variables, then each lower level's cost."""

    milp: Milp
    lower_levels: list[LowerLevel]
    """Each comes after those that it reacts to, unless they play a Nash game. Indifferent followers are left out."""
    is_nash_game: bool
    box: Bounds
    """The columns' bounds, with those that the rows imply for continuous ones."""

    def with_responses(self, decision: Vector, cutoff: float) -> Vector | None:
        """Returns the decision with the followers' optimal responses; None once it seems no better than the cutoff."""
        if self.is_nash_game:
            return None
        point = decision.copy()
        for effort in (Effort.FIRST_POINT, Effort.PROOF):
            for level in self.lower_levels:
                follower = level.follower
                # An earlier follower's response may leave the box, and the pools take only responses to points in it.
                x, box = point[follower.linking], follower.linking_box
                if (x < box.lower).any() or (x > box.upper).any():
                    return None
                response = level.respond(point, effort)
                if response is None:
                    return None
                point[follower.cost_column] = response.cost
                if not level.is_projected:
                    point[follower.own] = response.y
            if self.milp.costs @ point >= cutoff:
                return None
        return point

    def postsolve(self, solution: Vector, clock: Clock) -> Vector:
        """Returns a tree's solution with the projected responses, and continuous values free of the cuts' margins."""
        milp = self.milp
        point = solution[: len(milp.costs)]
        point = np.where(milp.integer, point.round(), point)
        bounds = Bounds(np.where(milp.integer, point, milp.lower), np.where(milp.integer, point, milp.upper))
        responses = {}
        with suppress(SubproblemFailure):
            for level in self.lower_levels:
                follower = level.follower
                response = level.oracle.respond(point[follower.linking])
                if response is None:
                    continue
                bounds.lower[follower.cost_column] = -math.inf
                bounds.upper[follower.cost_column] = response.cost
                if level.is_projected:
                    responses[level] = response.y
            first_cost_column = len(point) - len(self.lower_levels)
            if (bounds.lower < bounds.upper)[:first_cost_column].any():
                polished = _solve_lp(milp, bounds, clock)
                if polished is not None and all(level.optimal_face_cuts(polished) == [] for level in self.lower_levels):
                    point = polished
        for level, y in responses.items():
            point[level.follower.own] = y
        return point


def declared_columns(problem: Structure) -> Milp:
    """Returns the variables as declared, with the leader's costs and no rows."""
    lower = np.array([variable.lower for variable in problem.variables], dtype=float)
    upper = np.array([variable.upper for variable in problem.variables], dtype=float)
    integer = np.array([variable.integer for variable in problem.variables], dtype=bool)
    costs = coefficients(problem.leader.objective, np.arange(len(lower)))
    return Milp(costs, lower, upper, integer, *linear_rows([], len(lower)))


def implied_box(problem: Structure, columns: Milp) -> Bounds:
    """Returns the bounds that all levels' rows imply, rounded for the integers."""
    lower, upper = np.array([problem.box[j] for j in range(len(columns.costs))], dtype=float).reshape(-1, 2).T
    return declared_box(replace(columns, lower=lower, upper=upper))


def declared_box(columns: Milp) -> Bounds:
    """Returns the columns' own bounds, rounded for the integers."""
    lower, upper = columns.lower, columns.upper
    return Bounds(
        np.where(columns.integer, np.ceil(lower - numerics.FEASIBILITY), lower),
        np.where(columns.integer, np.floor(upper + numerics.FEASIBILITY), upper),
    )


def with_integers_in(milp: Milp, box: Bounds) -> Milp:
    """Gives the integers their implied bounds, which are exact. Those of continuous columns would add near-ties."""
    lower = np.where(milp.integer, box.lower, milp.lower)
    upper = np.where(milp.integer, box.upper, milp.upper)
    return replace(milp, lower=lower, upper=upper)


def lower_levels_of(
    problem: Structure, columns: Milp, box: Bounds, models: ModelCache, *, presolve: bool = True
) -> list[LowerLevel]:
    """Returns each follower, presolved or recognized as an interdiction game, after those that it reacts to."""
    levels = []
    for level in problem.order or problem.followers:
        follower = LinearFollower(level, columns, box)
        interdiction = detect_interdiction(follower) if presolve else None
        if presolve and interdiction is None:
            follower.presolve()
        algorithm = interdiction.best_packing if interdiction is not None and interdiction.is_knapsack else None
        levels.append(LowerLevel(follower, ResponseOracle(follower, models, algorithm), models.clock, interdiction))
    return levels


def build_relaxation(
    problem: Structure,
    columns: Milp,
    box: Bounds,
    lower_levels: list[LowerLevel],
    *,
    cuts: bool,
    accelerations: bool = True,
) -> HighPointRelaxation:
    """Builds the relaxation, and gives each lower level its cost column and, with `cuts`, its bilevel-free sets."""
    width = len(columns.costs)
    rows = [row for level in problem.levels for row in level.rows]
    milp = with_integers_in(columns.with_rows(*linear_rows(rows, width)), box)
    for follower in (level.follower for level in lower_levels):
        milp.lower[follower.own] = np.maximum(milp.lower[follower.own], follower.lower)
        milp.upper[follower.own] = np.minimum(milp.upper[follower.own], follower.upper)

    lower_levels = [level for level in lower_levels if not level.follower.is_indifferent]
    infinite = np.full(len(lower_levels), math.inf)
    milp = milp.with_columns(-infinite, infinite, np.zeros(len(lower_levels), dtype=bool))
    seen_by_followers = {j for follower in problem.followers for j in follower.parameters}
    for k, level in enumerate(lower_levels):
        follower = level.follower
        follower.cost_column = width + k
        _, coupling_rows = problem.leader_terms[follower.level]
        is_in_other_rows = bool(coupling_rows) or not follower.level.own.isdisjoint(seen_by_followers)
        _set_up_cost_column(level, milp, is_in_other_rows=is_in_other_rows)
        if cuts and level.interdiction is None:
            level.free_sets = BilevelFreeSets(follower, directions=accelerations)

    milp = _without_redundant_rows(_without_projected_rows(milp, lower_levels))
    milp = _scaled(_with_cost_rows(milp, lower_levels))
    for level in lower_levels:
        if accelerations and not level.is_projected:
            _bound_cost_from_above(level, milp)
    lower = np.maximum(milp.lower, np.append(box.lower, -infinite))
    upper = np.minimum(milp.upper, np.append(box.upper, infinite))
    return HighPointRelaxation(milp, lower_levels, problem.order is None, Bounds(lower, upper))


def proportionality(costs: Vector, d: Vector) -> float:
    """Returns the factor with costs = factor * d, which is negative in a zero-sum game; 0 if there is none."""
    largest = np.abs(d).argmax()
    factor = float(costs[largest] / d[largest]) if d[largest] else 0.0
    return factor if np.allclose(costs, factor * d, rtol=50 * numerics.MACHINE_EPSILON, atol=0.0) else 0.0


def _set_up_cost_column(level: LowerLevel, milp: Milp, *, is_in_other_rows: bool) -> None:
    """Bounds the column in place. In a zero-sum interdiction game, the leader's costs move onto it."""
    follower, own, cost = level.follower, level.follower.own, level.follower.cost_column
    lowest = lowest_cost(follower.d, milp.lower[own], milp.upper[own])
    highest = -lowest_cost(-follower.d, milp.lower[own], milp.upper[own])
    size = min(abs(lowest) + abs(highest), 100 * numerics.LARGEST_MEANINGFUL)
    margin = 0.0 if follower.has_integer_costs else ROUNDING * (1 + size)
    milp.lower[cost] = lowest - margin
    milp.upper[cost] = highest + margin
    factor = proportionality(milp.costs[own], follower.d)
    if level.interdiction is None or factor >= 0:
        return
    # SCIP then turns each incumbent into a bound on the cost, which the cuts use.
    milp.costs[own] = 0.0
    milp.costs[cost] = factor
    milp.integer[cost] = follower.has_integer_costs
    # Such a follower can always respond with 0, and nothing but its cost matters to anyone else.
    level.is_projected = level.interdiction.is_packing and not is_in_other_rows and lowest > -math.inf
    if level.is_projected:
        milp.lower[own] = milp.upper[own] = 0.0
        milp.upper[cost] = 0.0


def _without_projected_rows(milp: Milp, lower_levels: list[LowerLevel]) -> Milp:
    is_projected = np.zeros(len(milp.costs))
    for level in lower_levels:
        is_projected[level.follower.own] = level.is_projected
    return milp.with_only_rows(abs(milp.matrix) @ is_projected == 0)


def _without_redundant_rows(milp: Milp) -> Milp:
    activities = RowActivities(milp.matrix)
    can_exceed = activities.highest(milp.lower, milp.upper) > milp.row_upper
    can_fall_short = activities.lowest(milp.lower, milp.upper) < milp.row_lower
    return milp.with_only_rows(can_exceed | can_fall_short)


def _with_cost_rows(milp: Milp, lower_levels: list[LowerLevel]) -> Milp:
    """Adds d·y - cost = 0 for each lower level that is not projected."""
    rows = []
    for follower in (level.follower for level in lower_levels if not level.is_projected):
        terms = zip(follower.own.tolist(), follower.d.tolist(), strict=True)
        rows.append({j: cost for j, cost in terms if cost} | {follower.cost_column: -1.0})
    return milp.with_rows(sparse_rows(rows, len(milp.costs)), np.zeros(len(rows)), np.zeros(len(rows)))


def _scaled(milp: Milp) -> Milp:
    """Scales rows by powers of two. The LP solver overlooks a huge row's tiny multiplier, and gives a false bound.

    The row's tolerance grows in turn, which is safe on integers because solutions are checked after rounding.
    """
    matrix = milp.matrix
    smallest, largest = coefficient_ranges(matrix)
    least_allowed = np.where(milp.integer[matrix.indices], numerics.INTEGRALITY, 1.0)
    most_allowed = reduce_rows(np.minimum, matrix, np.abs(matrix.data) / least_allowed, 1.0)
    divisors = np.maximum(np.minimum(largest / _LARGE_COEFFICIENT, most_allowed), 1.0)
    divisors = np.where(smallest > _LARGE_COEFFICIENT, np.maximum(divisors, smallest), divisors)
    divisors = np.where(largest < 1, largest, divisors)
    factors = 2.0 ** -np.floor(np.log2(divisors))
    scaled = replace(milp, matrix=scale_rows(matrix, factors))
    return scaled.with_row_bounds(milp.row_lower * factors, milp.row_upper * factors)


def _bound_cost_from_above(level: LowerLevel, milp: Milp) -> None:
    """Bounds the cost, in place, by that of a response which is feasible at every decision.

    Interdiction cuts are stronger with any finite bound, so failing that they get the LP relaxation's.
    """
    follower, cost = level.follower, level.follower.cost_column
    rhs = follower.worst_case_rhs()
    may_exist = (
        np.isfinite(rhs).all() and (RowActivities(follower.B).lowest(follower.lower, follower.upper) <= rhs).all()
    )
    response = level.oracle.solve(rhs, effort=Effort.FEW_NODES) if may_exist else None
    if response is not None:
        milp.upper[cost] = min(milp.upper[cost], response.cost)
    elif level.interdiction is not None:
        costs = np.zeros(len(milp.costs))
        costs[cost] = -1.0
        lp = replace(milp, costs=costs).relaxation(level.clock)
        if lp.solve() is Outcome.OPTIMAL:
            highest = numerics.relax_upper(-lp.objective)
            milp.upper[cost] = min(milp.upper[cost], math.floor(highest) if milp.integer[cost] else highest)


def _solve_lp(milp: Milp, bounds: Bounds, clock: Clock) -> Vector | None:
    """Solves the LP within the bounds. Rows of fixed columns alone are left out, since roundoff could break them."""
    is_free = bounds.lower < bounds.upper
    point = np.where(is_free, 0.0, bounds.lower)
    activity = milp.matrix @ point
    rest = replace(milp, lower=bounds.lower, upper=bounds.upper).with_only_columns(is_free)
    rest = rest.with_row_bounds(milp.row_lower - activity, milp.row_upper - activity)
    lp = rest.with_only_rows(np.diff(rest.matrix.indptr) > 0).relaxation(clock)
    if lp.solve() is not Outcome.OPTIMAL:
        return None
    point[is_free] = lp.values()
    return point
