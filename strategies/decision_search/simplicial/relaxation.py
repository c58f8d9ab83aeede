"""The LP that bounds the leader's objective over one simplex of decisions."""

import math
from typing import NamedTuple

import numpy as np

from bilevel import numerics
from bilevel.toolkit import Clock, Expr, Outcome, Point, Program, Structure
from bilevel.toolkit.algebra import Array, gradient
from bilevel.toolkit.solvers import IncrementalLP

from .axes import Axis
from .enclosure import Enclosure, KktPoint, ParametricQP


class Vertex(NamedTuple):
    """A decision, its coordinates on the axes, and each follower's solution there."""

    decision: Array
    coordinates: Array
    solutions: list[KktPoint]


class _Block:
    """One follower's part of the LP."""

    def __init__(self, follower: ParametricQP, program: Program, row_numbers: dict[int, int], axes: list[Axis]) -> None:
        self.follower = follower
        self.own_rows = np.array([row_numbers[id(row)] for row in follower.rows], dtype=np.int32)
        self.distance_rows = range(len(program.rows), len(program.rows) + len(follower.curved_directions))
        for direction in follower.curved_directions:
            program.add_row(Expr.affine(dict(zip(follower.variables, direction, strict=True))))
        self.complementarity_row = len(program.rows)
        program.add_row(Expr())
        self.columns = [*follower.variables, *(axis.variable for axis in axes)]
        self.weights = np.zeros(len(self.columns))
        """The coefficients that the complementarity row has now."""
        self.has_tightened_sides = False


class SimplexRelaxation:
    """The high-point relaxation within a simplex, with each follower held to its enclosure.

    Column j is variable j, and the vertices' interpolation weights follow. The leader's convex objective is replaced by
    one tangent. The LP stays warm from one simplex to the next.
    """

    def __init__(self, problem: Structure, axes: list[Axis], followers: list[ParametricQP], clock: Clock) -> None:
        self._problem = problem
        self._axes = axes
        self._nonlinear = problem.leader.objective.nonlinear
        self._gradient = gradient(self._nonlinear)
        program = problem.relaxation()
        program.objective = Expr()
        program.rows = [row for row in program.rows if row.body.degree() <= 1]
        row_numbers = {id(row): i for i, row in enumerate(program.rows)}
        self._weights = [program.add_variable("weight", 0.0, 1.0) for _ in range(len(axes) + 1)]
        program.add_row(Expr.affine(dict.fromkeys(self._weights, 1.0)), 1.0, 1.0)
        self._axis_rows = range(len(program.rows), len(program.rows) + len(axes))
        for axis in axes:
            program.add_row(Expr.variable(axis.variable))
        self._blocks = [_Block(follower, program, row_numbers, axes) for follower in followers]
        self._lp = IncrementalLP(program, clock, tolerance=numerics.NONLINEAR_TOLERANCE, scaled=False)
        self._linear_costs = np.zeros(len(program.variables))
        for j, cost in problem.leader.objective.linear.items():
            self._linear_costs[j] = cost
        self._decision_columns = self._lp.positions(axis.variable for axis in axes)

    def bound(self, simplex: list[Vertex]) -> float:
        """Returns a dual bound over the simplex, which may be a single vertex."""
        corners = simplex if len(simplex) > 1 else simplex * len(self._weights)
        decisions = np.array([vertex.decision for vertex in simplex])
        self._lp.set_bounds(decisions.min(axis=0), decisions.max(axis=0), self._decision_columns)
        for k, (axis, row) in enumerate(zip(self._axes, self._axis_rows, strict=True)):
            # The weights interpolate coordinates, so they give the variable itself only on an identity axis.
            radius = 0.0 if axis.is_identity else math.inf
            self._keep_near_interpolation(row, [vertex.decision[k] for vertex in corners], radius)

        centre = dict(zip(self._decision_columns.tolist(), decisions.mean(axis=0).tolist(), strict=True))
        for k, block in enumerate(self._blocks):
            solutions = [vertex.solutions[k] for vertex in simplex]
            mean = np.mean([solution.values for solution in solutions], axis=0)
            centre.update(zip(block.follower.variables, mean.tolist(), strict=True))
            enclosure = block.follower.enclose(solutions)
            projected = np.array([vertex.solutions[k].projected for vertex in corners]).T.tolist()
            for row, values, radius in zip(block.distance_rows, projected, enclosure.radii, strict=True):
                self._keep_near_interpolation(row, values, radius + numerics.NONLINEAR_TOLERANCE)
            self._write_complementarity(block, enclosure)
            self._limit_slacks(block, enclosure.largest_slacks)
        return self._minimize_tangent(centre)

    def point(self) -> Point:
        """Returns the point at which the last bound was attained."""
        return dict(enumerate(self._lp.values()[: len(self._problem.variables)].tolist()))

    def _keep_near_interpolation(self, row: int, values: list[float], radius: float) -> None:
        """Writes |row - sum of w_i values_i| <= radius. Measured from the first value, the coefficients stay small."""
        for weight, value in zip(self._weights[1:], values[1:], strict=True):
            self._lp.set_coefficient(row, weight, values[0] - value)
        self._lp.set_row_limits(row, values[0] - radius, values[0] + radius)

    def _write_complementarity(self, block: _Block, enclosure: Enclosure) -> None:
        scale = np.abs(enclosure.weights).max() or 1.0
        weights = enclosure.weights / scale
        for k in np.flatnonzero(weights != block.weights).tolist():
            self._lp.set_coefficient(block.complementarity_row, block.columns[k], weights[k])
        block.weights = weights
        limit = numerics.relax_upper(enclosure.limit / scale, numerics.NONLINEAR_TOLERANCE)
        self._lp.set_row_limits(block.complementarity_row, -math.inf, limit)

    def _limit_slacks(self, block: _Block, largest_slacks: Array | None) -> None:
        """Moves the far side of each of the follower's constraints to its largest slack, or back to where it was."""
        if largest_slacks is None and not block.has_tightened_sides:
            return
        block.has_tightened_sides = largest_slacks is not None
        lower, upper = block.follower.sides
        if largest_slacks is not None:
            above_lower, below_upper = largest_slacks + numerics.NONLINEAR_TOLERANCE
            with np.errstate(invalid="ignore"):  # An infinite side gives NaN, which fmax and fmin skip.
                lower, upper = np.fmax(lower, upper - below_upper), np.fmin(upper, lower + above_lower)
        count = len(block.own_rows)
        self._lp.set_row_bounds(lower[:count], upper[:count], block.own_rows)
        self._lp.set_bounds(lower[count:], upper[count:], self._lp.positions(block.follower.variables))

    def _minimize_tangent(self, centre: Point) -> float:
        # The objective is proven convex only on the box, and responses that break the leader's rows lie outside it.
        box = self._problem.box
        centre = {j: min(max(centre[j], box[j][0]), box[j][1]) for j in self._nonlinear.variables}
        costs = self._linear_costs.copy()
        offset = self._problem.leader.objective.constant + self._nonlinear.value(centre)
        for j, partial in self._gradient.items():
            slope = partial.value(centre)
            costs[j] += slope
            offset -= slope * centre[j]
        has_tangent = math.isfinite(offset)
        # Without a tangent, the LP can still show that the simplex is infeasible.
        self._lp.set_costs(costs if has_tangent else np.zeros(len(costs)))
        outcome = self._lp.solve()
        if outcome is Outcome.INFEASIBLE:
            return math.inf
        return self._lp.objective + offset if has_tangent and outcome is Outcome.OPTIMAL else -math.inf
