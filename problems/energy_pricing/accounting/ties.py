"""The worst that indifferent devices can do to the utility, by linear programs over their best answers."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from bilevel.toolkit.solvers import Polytope, matrix_of

from ..market import Array
from .accounts import WorstCase

# Wider than the certificate's tolerance, so that a solver's noise does not pass for an incentive.
_TIE = 1e-6


class _NotLinear(Exception):
    pass


def worst_case(model: Any, revenue: Any, total_load: Array) -> WorstCase | None:
    """At the values that the model holds, where `model.peak`, if it exists, is the highest total load."""
    followers = [model.device[device.name] for device in model.market.devices]
    flows = [[v for v in follower.component_data_objects(pyo.Var) if not v.fixed] for follower in followers]
    column = {id(v): k for k, v in enumerate(v for own in flows for v in own)}
    peak = model.peak if "peak_cost" in model.market.peak_rules else None
    given = [v for v in model.component_data_objects(pyo.Var) if not (v.fixed or id(v) in column or v is peak)]
    try:
        for variable in given:
            variable.fixed = variable.value is not None
        face = Polytope.product(_best_answers(*pair) for pair in zip(followers, flows, strict=True) if pair[1])
        gains = _linear(revenue)[0]
        charge = -gains.pop(id(peak), 0.0)
        direction = matrix_of([gains], column).toarray()[0]
        loads = matrix_of((_linear(model.total_load[t])[0] for t in model.periods), column)
        held = np.array([v.value for own in flows for v in own])
        rest = total_load - loads @ held
        loss = _highest(face, charge * loads, charge * rest, -direction) + direction @ held - charge * total_load.max()
        highest = _highest(face, loads, rest, 0 * direction)
    except (_NotLinear, KeyError, ValueError):
        return None
    finally:
        for variable in given:
            variable.fixed = False
    return WorstCase(float(pyo.value(revenue) - max(loss, 0.0)), max(highest, float(total_load.max())))


def _best_answers(follower: Any, flows: list[Any]) -> Polytope:
    column = {id(v): k for k, v in enumerate(flows)}
    rows = [
        (*_linear(row.body), row.lb, row.ub) for row in follower.component_data_objects(pyo.Constraint, active=True)
    ]
    ends = _span(v.bounds for v in flows)
    if not np.isfinite(ends).all() or not all(v.is_continuous() for v in flows):
        raise _NotLinear
    sides = _span(row[2:] for row in rows) - [row[1] for row in rows]
    objective = next(follower.component_data_objects(pyo.Objective, active=True))
    costs = int(objective.sense) * matrix_of([_linear(objective.expr)[0]], column).toarray()[0]
    face = Polytope(matrix_of((row[0] for row in rows), column), sides, ends).optimal_face(costs, _TIE)
    if face is None:
        raise _NotLinear
    return face


def _highest(face: Polytope, rows: Any, offsets: Array, common: Array) -> float:
    """The most that common @ x plus one row, with its offset, can be. Few rows need a linear program."""

    def most(direction: Array) -> float:
        if (x := face.maximize(direction)) is None:
            raise _NotLinear
        return float(direction @ x)

    ceilings, best = most(common) + offsets + face.max_activities(rows), -math.inf
    for t in np.argsort(-ceilings):
        if ceilings[t] <= best + 1e-12 * abs(best):
            break
        best = max(best, offsets[t] + most(common + rows[[t]].toarray()[0]))
    return float(best)


def _linear(expr: Any) -> tuple[dict[int, float], float]:
    form = generate_standard_repn(expr, quadratic=False)
    if not form.is_linear():
        raise _NotLinear
    return {id(v): c for v, c in zip(form.linear_vars, form.linear_coefs, strict=True)}, form.constant


def _span(pairs: Iterable[tuple[float | None, float | None]]) -> Array:
    ends = [(-math.inf if low is None else low, math.inf if high is None else high) for low, high in pairs]
    return np.array(ends, dtype=float).reshape(-1, 2).T
