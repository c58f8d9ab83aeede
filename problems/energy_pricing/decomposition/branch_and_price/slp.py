"""From prices near an optimum to a tariff that keeps every row, by successive linear programming (SLP)."""

from typing import Any

import numpy as np
from scipy import sparse

from bilevel import numerics
from bilevel.toolkit import Clock, Outcome
from bilevel.toolkit.solvers import IncrementalLP

from ...market import Array
from ..core.arrays import ROW_TOLERANCE, ProblemArrays
from ..core.demand import Mask
from ..core.incumbent import FeasibleTariff

_STEPS_BEFORE_SHRINKING = 10
_MOST_STEPS = 45
_PATIENCE = 5
_PENALTY = 1e3


def solve_by_slp(
    arrays: ProblemArrays, prices: Array, binding: Mask, radius: float, clock: Clock
) -> FeasibleTariff | None:
    """A local optimum in the prices and limit duals; None if it breaks a row.

    `binding` says whose energy limit to use up at first, and `radius` is the first trust region's relative size.
    """
    demand, count = arrays.demand, len(prices)
    limit_duals = demand.limit_duals(prices, arrays.limits)
    binding = binding | (limit_duals > 0)
    sizes = np.maximum(prices, 0.1 * arrays.start)
    x = np.concatenate([prices, limit_duals])
    trust_region = radius * np.concatenate([sizes, np.maximum(limit_duals, sizes.mean())])
    lower = np.concatenate([arrays.declared[0], np.zeros(len(limit_duals))])
    last_move, gain = np.zeros(len(x)), np.inf
    violations: list[float] = []
    multipliers = np.zeros(len(arrays.rhs))
    for step in range(_MOST_STEPS):
        rows = np.flatnonzero(~arrays.when_binding | binding[arrays.limit_of])
        matrix, consumption = arrays.matrix[rows], demand.consumption(x[:count], x[count:])
        slack = arrays.rhs[rows] - matrix @ demand.features(x[:count], consumption)
        violations.append(-slack.min(initial=0.0))
        if violations[-1] <= numerics.FINEST_TOLERANCE and abs(gain) <= numerics.EPSILON * arrays.objective_scale:
            break
        if step >= _STEPS_BEFORE_SHRINKING + _PATIENCE and violations[-1] > max(
            ROW_TOLERANCE, 0.9 * violations[-_PATIENCE]
        ):
            break
        jacobian = _jacobian(arrays, x[:count], x[count:], consumption)
        gradient = arrays.objective @ jacobian
        upper = np.concatenate([arrays.declared[1], np.where(binding, np.inf, 0.0)])
        box = np.maximum(lower - x, -trust_region), np.minimum(upper - x, trust_region)
        if (found := _best_move(arrays, gradient, matrix @ jacobian, slack, box, clock)) is None:
            break
        multipliers = np.zeros(len(arrays.rhs))
        move, multipliers[rows] = found
        x, gain = np.clip(x + move, lower, upper), float(gradient @ move)
        # A price that turns back has passed its best value.
        trust_region *= np.where(move * last_move < 0, 0.4, 1.0) if step < _STEPS_BEFORE_SHRINKING else 0.4
        last_move = move
        if step < _STEPS_BEFORE_SHRINKING:
            wanted = _limits_to_bind(arrays, x[count:], multipliers)
            if np.any(binding != wanted):
                binding, gain = wanted, np.inf
    features = arrays.respond(x[:count])
    if not arrays.is_feasible(features):
        return None
    return FeasibleTariff(features, arrays.value(features), multipliers / arrays.row_scales)


def _limits_to_bind(arrays: ProblemArrays, limit_duals: Array, multipliers: Array) -> Mask:
    """The limits to use up next. At a dual of 0 one may start or cease to bind, and its rows' multipliers say which."""
    rows = arrays.limit_of >= 0
    pull = np.bincount(
        arrays.limit_of[rows], np.where(arrays.when_binding, -multipliers, multipliers)[rows], len(limit_duals)
    )
    return np.asarray((limit_duals > 0) | (pull > 0))


def _jacobian(arrays: ProblemArrays, prices: Array, limit_duals: Array, consumption: Array) -> Any:
    """The features' Jacobian, in the prices and then the limit duals."""
    demand, count = arrays.demand, len(prices)
    slope, driver = demand.slopes(prices, limit_duals)
    rates = (np.ones(len(slope)), prices[demand.price_of], -demand.curvature * np.exp(-demand.curvature * consumption))
    entries = [
        (demand.price_features, np.arange(count), np.ones(count)),
        (demand.cell_features + 1, demand.price_of, consumption),
        *(
            (demand.cell_features + k, column, rate * slope)
            for k, rate in enumerate(rates)
            for column in (demand.price_of, count + driver)
        ),
    ]
    at_row, at_column, values = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (at_row, at_column)), shape=(demand.size, count + len(limit_duals)))


def _best_move(
    arrays: ProblemArrays, gradient: Array, matrix: Any, slack: Array, box: tuple[Array, Array], clock: Clock
) -> tuple[Array, Array] | None:
    """The LP's step and multipliers. It is scaled to the box, so that the solver's tolerance shrinks with the step."""
    width = np.maximum(-box[0], box[1])
    swing = abs(matrix) @ width
    near = np.flatnonzero((slack < swing) & (swing > 0))
    scaled = sparse.diags_array(1 / swing[near]) @ matrix[near] @ sparse.diags_array(width)
    cost_scale = float(np.abs(gradient) @ width) / len(width) or 1.0
    unit = np.where(width > 0, width, 1.0)
    row_bounds = np.full(len(near), -np.inf), slack[near] / swing[near]
    program = IncrementalLP.from_arrays(
        -gradient * width / cost_scale, box[0] / unit, box[1] / unit, scaled, *row_bounds, clock
    )
    program.add_columns(_PENALTY * arrays.objective_scale * swing[near] / cost_scale, -sparse.eye_array(len(near)))
    if clock.expired or program.solve(primal=True, heuristic=True) is not Outcome.OPTIMAL:
        return None
    multipliers = np.zeros(len(slack))
    multipliers[near] = np.maximum(-program.row_duals(), 0.0) * cost_scale / swing[near]
    return program.values()[: len(width)] * width, multipliers
