"""The leader's best within one simplex of decisions, if the followers may answer anywhere in their enclosures."""

import math
from typing import NamedTuple

import numpy as np

from bilevel.toolkit import Clock, Expr, Outcome, Point, Structure
from bilevel.toolkit.algebra import Array, gradient
from bilevel.toolkit.solvers import IncrementalLP

from .axes import Axis
from .enclosure import Corner, Quadratic

_PADDING = 1e-8


class Vertex(NamedTuple):
    decision: Array
    coordinates: Array
    answers: list[Corner]


class CellProgram:
    """One warm LP. Column j is variable j, and the weights of the corners follow."""

    def __init__(self, problem: Structure, axes: list[Axis], followers: list[Quadratic], clock: Clock) -> None:
        self._axes, self._followers, self._goal = axes, followers, problem.leader.objective
        self._slopes, self._count = gradient(self._goal.nonlinear), len(problem.variables)
        program = problem.relaxation()
        program.objective = Expr()
        program.rows = [row for row in program.rows if row.body.degree() <= 1]
        self._weights = [program.add_variable("weight", 0.0, 1.0) for _ in range(len(axes) + 1)]
        program.add_row(Expr.affine(dict.fromkeys(self._weights, 1.0)), 1.0, 1.0)
        self._first_row = len(program.rows)
        for axis in axes:
            program.add_row(Expr.variable(axis.variable))
        for follower in followers:
            for direction in follower.directions:
                program.add_row(Expr.affine(dict(zip(follower.variables, direction, strict=True))))
            program.add_row(Expr())
        self._lp = IncrementalLP(program, clock, tolerance=1e-8, scaled=False)
        self._costs = np.zeros(len(program.variables))
        self._costs[list(self._goal.linear)] = list(self._goal.linear.values())
        self._decisions = self._lp.positions(axis.variable for axis in axes)
        self._anywhere = {j: v.nearest(1.0) for j, v in enumerate(problem.variables)}
        self._written = [np.zeros(len(follower.variables) + len(axes)) for follower in followers]

    def bound(self, cell: list[Vertex]) -> float:
        """A single vertex is a cell too."""
        lp, corners = self._lp, (cell * len(self._weights))[: len(self._weights)]
        decisions = np.array([vertex.decision for vertex in cell])
        lp.set_bounds(decisions.min(axis=0), decisions.max(axis=0), self._decisions)
        centre = self._anywhere | dict(zip(self._decisions.tolist(), decisions.mean(axis=0).tolist(), strict=True))
        row = self._first_row
        for k, axis in enumerate(self._axes):
            self._near_the_mix(row, [vertex.decision[k] for vertex in corners], 0.0 if axis.is_plain else math.inf)
            row += 1
        for k, follower in enumerate(self._followers):
            answers = [vertex.answers[k] for vertex in cell]
            centre.update(zip(follower.variables, np.mean([a.values for a in answers], axis=0).tolist(), strict=True))
            radii, weights, limit = follower.enclose(answers)
            for values, radius in zip(np.array([v.answers[k].curved for v in corners]).T.tolist(), radii, strict=True):
                self._near_the_mix(row, values, radius + _PADDING)
                row += 1
            scale, variables = np.abs(weights).max() or 1.0, [*follower.variables, *self._decisions.tolist()]
            weights = weights / scale
            for at in np.flatnonzero(weights != self._written[k]).tolist():
                lp.set_coefficient(row, variables[at], weights[at])
            self._written[k] = weights
            lp.set_row_limits(row, -math.inf, limit / scale + _PADDING * (1 + abs(limit / scale)))
            row += 1
        return self._minimise_tangent(centre)

    def point(self) -> Point:
        """Where the last bound was reached."""
        return dict(enumerate(self._lp.values()[: self._count].tolist()))

    def _near_the_mix(self, row: int, values: list[float], radius: float) -> None:
        """The first corner is the origin, so that a small cell has small coefficients."""
        for weight, value in zip(self._weights[1:], values[1:], strict=True):
            self._lp.set_coefficient(row, weight, values[0] - value)
        self._lp.set_row_limits(row, values[0] - radius, values[0] + radius)

    def _minimise_tangent(self, centre: Point) -> float:
        costs, offset = self._costs.copy(), self._goal.constant + self._goal.nonlinear.value(centre)
        for j, partial in self._slopes.items():
            costs[j] += (slope := partial.value(centre))
            offset -= slope * centre[j]
        if not math.isfinite(offset):
            return -math.inf
        self._lp.set_costs(costs)
        outcome = self._lp.solve()
        if outcome is Outcome.OPTIMAL:
            return self._lp.objective + offset
        return math.inf if outcome is Outcome.INFEASIBLE else -math.inf
