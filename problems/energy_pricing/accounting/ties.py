"""Devices with several best responses: the default one, and the worst for the utility.

Both are linear programs over a device's optimal face, read from the model as it stands.
"""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from bilevel import numerics
from bilevel.toolkit.solvers import Polytope, matrix_of

from ..market import Array, Device
from ..market.schedules import TIE, battery_effort
from .accounts import WorstCase

_log = logging.getLogger(__name__)


class _NotLinear(Exception):
    """The user's changes have made something more than a bounded linear program."""


def default_responses(model: Any) -> list[tuple[Any, float]]:
    """Each device's variables with their values in its default best response, at the prices that the model holds.

    `market.schedules` says which that is. A device that is no longer a linear program in its prices is left out.
    """
    found: list[tuple[Any, float]] = []
    with _fixed(model.price.values()):
        for device in model.market.devices:
            follower = model.device[device.name]
            flows, effort = _free_variables(follower), _effort(device, follower)
            try:
                face = _optimal_face(follower, flows, TIE)
                values = _maximizer(face, -np.array([effort.get(id(flow), 0.0) for flow in flows]))
            except _NotLinear:
                _log.info("device %s has no default response, as it is not a linear program", device.name)
            else:
                found += zip(flows, values.tolist(), strict=True)
    return found


def worst_case(model: Any, revenue: Any, total_load: Array) -> WorstCase | None:
    """The least revenue and the highest peak over the devices' best responses; None if either is not linear in them.

    The model must hold the tariff, with `model.peak`, if it exists, at the highest total load. Ties are wider than
    in the certificate, so that a solver's noise does not pass for an incentive.
    """
    followers = [model.device[device.name] for device in model.market.devices]
    flows = [_free_variables(follower) for follower in followers]
    column = _columns([flow for own in flows for flow in own])
    peak = model.peak if "peak_cost" in model.market.optional_rules else None
    others = (v for v in model.component_data_objects(pyo.Var) if id(v) not in column and v is not peak)
    try:
        with _fixed(others):
            faces = [_optimal_face(f, own, numerics.FEASIBILITY) for f, own in zip(followers, flows, strict=True)]
            face = Polytope.product(faces)
            gains_by_id = _linear(revenue)[0]
            peak_cost = -gains_by_id.pop(id(peak), 0.0)
            gains = _matrix([gains_by_id], column).toarray()[0]
            loads = _matrix([_linear(model.total_load[t])[0] for t in model.periods], column)
        planned = np.array([flow.value for own in flows for flow in own])
        other_load = total_load - loads @ planned
        planned_loss = peak_cost * total_load.max() - gains @ planned
        worst_loss, _ = _highest_row(face, peak_cost * loads, peak_cost * other_load, -gains)
        worst_peak, position = _highest_row(face, loads, other_load, np.zeros(len(gains)))
    except _NotLinear:
        return None
    least_revenue = float(pyo.value(revenue) - max(worst_loss - planned_loss, 0.0))
    return WorstCase(least_revenue, max(worst_peak, float(total_load.max())), position)


@contextmanager
def _fixed(variables: Iterable[Any]) -> Iterator[None]:
    """Treats those that have a value as constants."""
    free = [variable for variable in variables if not variable.fixed and variable.value is not None]
    try:
        for variable in free:
            variable.fixed = True
        yield
    finally:
        for variable in free:
            variable.fixed = False


def _effort(device: Device, follower: Any) -> dict[int, float]:
    """The cost that breaks ties, by the id of each variable."""
    if device.kind == "shiftable":
        delays = [float(delay) for window in device.windows for delay in range(len(window))]
        return dict(zip(map(id, follower.draw.values()), delays, strict=False))
    effort = battery_effort(len(follower.charge)).tolist()
    flows = [*follower.charge.values(), *follower.discharge.values()]
    return dict(zip(map(id, flows), effort + effort, strict=False))


def _free_variables(follower: Any) -> list[Any]:
    return [variable for variable in follower.component_data_objects(pyo.Var) if not variable.fixed]


def _columns(variables: list[Any]) -> dict[int, int]:
    return {id(variable): k for k, variable in enumerate(variables)}


def _optimal_face(follower: Any, flows: list[Any], tie: float) -> Polytope:
    column = _columns(flows)
    constraints = list(follower.component_data_objects(pyo.Constraint, active=True))
    bodies = [_linear(constraint.body) for constraint in constraints]
    bounds = _bounds(flow.bounds for flow in flows)
    objective = next(follower.component_data_objects(pyo.Objective, active=True), None)
    if objective is None or not np.isfinite(bounds).all() or not all(flow.is_continuous() for flow in flows):
        raise _NotLinear
    row_bounds = _bounds((c.lb, c.ub) for c in constraints) - [constant for _, constant in bodies]
    feasible = Polytope(_matrix([terms for terms, _ in bodies], column), row_bounds, bounds)
    costs = int(objective.sense) * _matrix([_linear(objective.expr)[0]], column).toarray()[0]
    face = feasible.optimal_face(costs, tie) if flows else feasible
    if face is None:
        raise _NotLinear
    return face


def _maximizer(face: Polytope, direction: Array) -> Array:
    x = face.maximize(direction) if len(direction) else direction
    if x is None:
        raise _NotLinear
    return x


def _highest_row(face: Polytope, rows: Any, offsets: Array, common: Array) -> tuple[float, int]:
    """The maximum over x and t of (common + rows[t]) @ x + offsets[t], and its t. Interval bounds rule out most t."""

    def maximum(direction: Array) -> float:
        return float(direction @ _maximizer(face, direction))

    upper_bounds = maximum(common) + offsets + face.max_activities(rows)
    best, best_row = -math.inf, 0
    for t in np.argsort(-upper_bounds):
        if upper_bounds[t] <= best + numerics.ROUNDOFF * abs(best):
            break
        value = offsets[t] + maximum(common + rows[[t]].toarray()[0])
        if value > best:
            best, best_row = float(value), int(t)
    return best, best_row


def _linear(expr: Any) -> tuple[dict[int, float], float]:
    """The coefficients by the id of each variable, and the constant."""
    form = generate_standard_repn(expr, quadratic=False)
    if not form.is_linear():
        raise _NotLinear
    return {id(v): c for v, c in zip(form.linear_vars, form.linear_coefs, strict=True)}, form.constant


def _matrix(rows: list[dict[int, float]], column: dict[int, int]) -> Any:
    if not all(row.keys() <= column.keys() for row in rows):
        raise _NotLinear
    return matrix_of(rows, column)


def _bounds(pairs: Iterable[tuple[float | None, float | None]]) -> Array:
    """Two rows: the lower bounds and the upper."""
    ends = [(-math.inf if low is None else low, math.inf if high is None else high) for low, high in pairs]
    return np.array(ends, dtype=float).reshape(-1, 2).T
