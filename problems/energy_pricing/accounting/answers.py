"""The followers' answer to given prices."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo

import bilevel
from bilevel.toolkit import Expr, Kind, Level, Point, Row, Search, Structure
from bilevel.toolkit.solvers import Polytope, matrix_of

from ..market import Array

# Within the certificate's tolerance, so that the answer chosen is still certified.
_TIE = 2e-8
_ROUNDING = 1e-8


@contextmanager
def keeping_values(model: Any) -> Iterator[None]:
    held = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)]
    try:
        yield
    finally:
        for variable, value in held:
            variable.set_value(value, skip_validation=True)


def answer(model: Any, prices: Array) -> tuple[dict[str, float], bilevel.Certificate]:
    """All values by name, even if the prices break a rule. The model keeps its own."""
    given = _Given(prices)
    with keeping_values(model):
        result = bilevel.solve(model, given)
    if result.stop_reason == "interrupted":
        raise KeyboardInterrupt
    if result.certificate is None:
        raise bilevel.InputError("Some customer has no best answer to these prices. Check that none is extreme.")
    return given.values, result.certificate


@dataclass
class _Given(bilevel.Strategy):
    """Proposes one tariff, and keeps the customers' answer even if the tariff is rejected."""

    prices: Array
    values: dict[str, float] = field(default_factory=dict)

    def run(self, problem: Structure, search: Search) -> None:
        model, decision = problem.model, {}
        for i, row in zip(model.classes, self.prices.tolist(), strict=True):
            for t, price in zip(model.periods, row, strict=True):
                variable = model.price[i, t]
                if (j := problem.index(variable)) is not None:
                    decision[j] = price
                elif not math.isclose(variable.value, price):
                    raise bilevel.InputError(
                        f"'{variable.name}' is fixed at {variable.value:g}, but the tariff has {price:g}. Unfix it."
                    )
        devices = [f for f in problem.followers if f.variables and f.kind is Kind.LINEAR]
        together = bool(model.market.devices) and all(problem.graph.degree(f.name) == 0 for f in devices)
        if (point := search.respond(decision, ties=not together)) is None:
            return
        for j, price in decision.items():
            if point[j] != price:
                raise bilevel.InputError(f"The tariff puts '{problem.name(j)}' outside its bounds. Widen them.")
        peak = problem.index(model.peak) if "peak_cost" in model.market.peak_rules else None
        if together or peak is not None:
            point |= _favourite(problem, devices if together else [], peak, point)
        self.values = problem.named(point)
        search.propose(point)


def _favourite(problem: Structure, devices: list[Level], peak: int | None, point: Point) -> Point:
    """The devices' best answers that suit the utility. A peak limit may need several devices to choose together."""
    faces = {device.variables: _best_answers(problem, device, point) for device in devices}
    if peak is not None:
        faces[peak,] = _polytope(problem, [peak], [])
    parts = {variables: face for variables, face in faces.items() if face is not None}
    column = {j: k for k, j in enumerate(j for variables in parts for j in variables)}
    given = {j: value for j, value in point.items() if j not in column}
    goal = problem.leader.objective.substitute(given)
    if not column or goal.degree() > 1:
        return {}
    rows = [row.substitute(given) for row in problem.leader.rows if not row.body.variables.isdisjoint(column)]
    rows = [row for row in rows if row.body.degree() == 1]
    face = Polytope.product(parts.values())
    # Where a rule cannot be kept, the peak still should be.
    for prefix in ("", ("peak_cap", "under_peak"), "under_peak"):
        kept = [row for row in rows if row.name.startswith(prefix)]
        rules = _polytope(problem, list(column), kept)
        slack = _ROUNDING * (
            abs(rules.matrix) @ np.abs(face.column_bounds).max(axis=0) + np.abs([row.body.constant for row in kept])
        )
        slack = np.where([peak in row.body.variables for row in kept], 0.0, slack)
        if (
            x := face.with_rows(rules.matrix, rules.row_bounds + slack * [[-1], [1]]).maximize(-_vector(goal, column))
        ) is not None:
            return dict(zip(column, x.tolist(), strict=True))
    return {}


def _best_answers(problem: Structure, device: Level, point: Point) -> Polytope | None:
    program = problem.problem_of(device, point)
    whole = _polytope(problem, device.variables, program.rows)
    costs = _vector(program.objective, {j: k for k, j in enumerate(device.variables)})
    return whole.optimal_face(costs, _TIE) if np.isfinite(whole.column_bounds).all() else None


def _polytope(problem: Structure, variables: Sequence[int], rows: Sequence[Row]) -> Polytope:
    matrix = matrix_of((row.body.linear for row in rows), {j: k for k, j in enumerate(variables)})
    sides = np.array([(row.lower - row.body.constant, row.upper - row.body.constant) for row in rows]).reshape(-1, 2)
    return Polytope(matrix, sides.T, np.array([problem.variables[j][1:3] for j in variables], dtype=float).T)


def _vector(expr: Expr, column: dict[int, int]) -> Array:
    return np.asarray(matrix_of([expr.linear], column).toarray()[0])
