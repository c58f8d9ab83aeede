"""From prices near an optimum to a tariff that keeps every row, by successive linear programs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bilevel.toolkit import Clock, Outcome
from bilevel.toolkit.solvers import IncrementalLP

from ..market import Array
from .demand import Mask
from .form import ACCEPTED, Form

_FREE_STEPS, _MOST_STEPS = 10, 45
_PATIENCE = 5
_PENALTY = 1e3
_KEPT = 1e-10
_SETTLED = 1e-9


@dataclass(frozen=True, eq=False)
class Candidate:
    features: Array
    value: float
    multipliers: Array
    """What the objective gains for one more unit on each row's right-hand side, as the row was written."""


def polish(form: Form, prices: Array, binding: Mask, radius: float, clock: Clock) -> Candidate | None:
    """`binding` says whose energy limit to use up at first, and `radius` is the first step's relative size."""
    demand, count = form.demand, len(prices)
    premiums = demand.premiums(prices, form.limits)
    binding = binding | (premiums > 0)
    sizes = np.maximum(prices, 0.1 * form.start)
    x = np.concatenate([prices, premiums])
    reach = radius * np.concatenate([sizes, np.maximum(premiums, sizes.mean())])
    lower = np.concatenate([form.declared[0], np.zeros(len(premiums))])
    last_move, gain, breaches = np.zeros(len(x)), np.inf, []
    multipliers = np.zeros(len(form.rhs))
    for step in range(_MOST_STEPS):
        rows = np.flatnonzero(~form.when_binding | binding[form.limit_of])
        matrix, consumption = form.matrix[rows], demand.consumption(x[:count], x[count:])
        slack = form.rhs[rows] - matrix @ demand.features(x[:count], consumption)
        breaches.append(-slack.min(initial=0.0))
        if breaches[-1] <= _KEPT and abs(gain) <= _SETTLED * form.money:
            break
        if step >= _FREE_STEPS + _PATIENCE and breaches[-1] > max(ACCEPTED, 0.9 * breaches[-_PATIENCE]):
            break
        jacobian = _jacobian(form, x[:count], x[count:], consumption)
        gradient = form.objective @ jacobian
        upper = np.concatenate([form.declared[1], np.where(binding, np.inf, 0.0)])
        box = np.maximum(lower - x, -reach), np.minimum(upper - x, reach)
        if (found := _best_move(form, gradient, matrix @ jacobian, slack, box, clock)) is None:
            break
        multipliers = np.zeros(len(form.rhs))
        move, multipliers[rows] = found
        x, gain = np.clip(x + move, lower, upper), float(gradient @ move)
        # A price that turns back has passed its best value.
        reach *= np.where(move * last_move < 0, 0.4, 1.0) if step < _FREE_STEPS else 0.4
        last_move = move
        if step < _FREE_STEPS and np.any(binding != (wanted := _worth_binding(form, x[count:], multipliers))):
            binding, gain = wanted, np.inf
    features = form.answer(x[:count])
    if not form.keeps_rows(features):
        return None
    return Candidate(features, float(form.objective @ features) + form.constant, multipliers / form.row_scales)


def _worth_binding(form: Form, premiums: Array, multipliers: Array) -> Mask:
    """At a premium of 0 a limit may start or cease to bind, and its multiplier says which way the gain lies."""
    rows = form.limit_of >= 0
    pull = np.bincount(form.limit_of[rows], np.where(form.when_binding, -multipliers, multipliers)[rows], len(premiums))
    return np.asarray((premiums > 0) | (pull > 0))


def _jacobian(form: Form, prices: Array, premiums: Array, consumption: Array) -> Any:
    """Of the features, in the prices and then the premiums."""
    demand, count = form.demand, len(prices)
    slope, driver = demand.slopes(prices, premiums)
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
    return sparse.csr_array((values, (at_row, at_column)), shape=(demand.size, count + len(premiums)))


def _best_move(
    form: Form, gradient: Array, matrix: Any, slack: Array, box: tuple[Array, Array], clock: Clock
) -> tuple[Array, Array] | None:
    """The program is scaled to the box, so that the solver's tolerance shrinks with the step."""
    width = np.maximum(-box[0], box[1])
    swing = abs(matrix) @ width
    near = np.flatnonzero((slack < swing) & (swing > 0))
    scaled = sparse.diags_array(1 / swing[near]) @ matrix[near] @ sparse.diags_array(width)
    money = float(np.abs(gradient) @ width) / len(width) or 1.0
    unit = np.where(width > 0, width, 1.0)
    row_bounds = np.full(len(near), -np.inf), slack[near] / swing[near]
    program = IncrementalLP.from_arrays(
        -gradient * width / money, box[0] / unit, box[1] / unit, scaled, *row_bounds, clock
    )
    program.add_columns(_PENALTY * form.money * swing[near] / money, -sparse.eye_array(len(near)))
    if clock.expired or program.solve(primal=True, heuristic=True) is not Outcome.OPTIMAL:
        return None
    multipliers = np.zeros(len(slack))
    multipliers[near] = np.maximum(-program.row_duals(), 0.0) * money / swing[near]
    return program.values()[: len(width)] * width, multipliers
