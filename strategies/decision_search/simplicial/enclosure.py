"""Encloses a parametric quadratic program's solutions over a simplex, from its solutions at the vertices.

At a decision inside the simplex, let y, m and s be the vertices' solutions, multipliers and slacks, interpolated
linearly, and let r be their residual in the stationarity condition. The point y is feasible there. So every optimal
solution y + e, with slacks t, has

    e'Qe + r'e + m't <= m's,

where Q is the Hessian. Both r and m's shrink with the square of the simplex's diameter.

A follower's *constraints* here are its rows and then its variables' bounds. Arrays over their sides have two rows:
the lower sides, and the upper.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bilevel import numerics
from bilevel._building.complementary import scaled_costs
from bilevel.toolkit import Clock, Expr, Level, Outcome, Structure
from bilevel.toolkit.algebra import Array
from bilevel.toolkit.solvers import IncrementalLP

from ..core.space import own_rows
from .axes import Axis

_SIGN_OF_SIDE = np.array([[1.0], [-1.0]])
# In the sum m't, an LP's tolerance would hide a multiplier below this share of the largest.
_SMALL_MULTIPLIER = 1e-3


class KktPoint(NamedTuple):
    """An optimal solution at one vertex, with its multipliers."""

    values: Array
    projected: Array
    """The values along the `curved_directions`, in which the next two are given too."""
    hessian: Array
    residual: Array
    multipliers: Array
    slacks: Array
    multiplier_error: float


class Enclosure(NamedTuple):
    """Three sets of constraints that every optimal solution over a simplex meets."""

    radii: Array
    """The greatest distance from the interpolated solution, along each of the `curved_directions`."""
    weights: Array
    limit: float
    """weights @ (the follower's variables, then the axes' coordinates) <= limit."""
    largest_slacks: Array | None = None
    """For each side. They follow from the row above, and are given only if its tolerance would hide one."""


class ParametricQP:
    """A follower as dense arrays, with a Hessian, costs and right-hand sides that are affine in the coordinates.

    Attributes:
        rows: The follower's rows that hold its variables.
        sides: The constraints' lower and upper bounds, without the rows' constants.
        curved_directions: Orthonormal rows that span the range of the Hessian.
    """

    def __init__(self, problem: Structure, follower: Level, axes: list[Axis], clock: Clock) -> None:
        self.variables = follower.variables
        self.rows = own_rows(follower)
        size = len(self.variables)
        position = {j: k for k, j in enumerate((*self.variables, *(axis.variable for axis in axes)))}
        self._hessians, self._costs = _objective_arrays(follower, axes, position)

        self._matrix = np.vstack([np.zeros((len(self.rows), len(position))), np.eye(size, len(position))])
        for i, row in enumerate(self.rows):
            self._matrix[i, [position[j] for j in row.body.linear]] = list(row.body.linear.values())
        self._absolute_matrix = np.abs(self._matrix[:, :size])
        sides = [(row.lower - row.body.constant, row.upper - row.body.constant) for row in self.rows]
        sides += [(problem.variables[j].lower, problem.variables[j].upper) for j in self.variables]
        self.sides = np.array(sides, dtype=float).T
        self._is_inequality = np.isfinite(self.sides) & (self.sides[0] < self.sides[1])
        self._least_dual = np.where(np.isfinite(self.sides[1]), -math.inf, 0.0)
        self._greatest_dual = np.where(np.isfinite(self.sides[0]), math.inf, 0.0)
        self._moving_rows = np.flatnonzero(self._matrix[:, size:].any(axis=1)).tolist()

        at_zero = {axis.variable: 0.0 for axis in axes}
        program = problem.program(self.variables, (row.substitute(at_zero) for row in self.rows), Expr())
        self._solver = IncrementalLP(program, clock, tolerance=numerics.NONLINEAR_TOLERANCE, scaled=False)

        # An affine family of semidefinite matrices has its largest range in the interior.
        middle = np.array([1.0, *(axis.coordinate(sum(axis.span) / 2) for axis in axes)])
        curvatures, vectors = np.linalg.eigh(np.tensordot(middle, self._hessians, 1))
        self.curved_directions: Array = vectors[:, curvatures > numerics.EPSILON * max(curvatures[-1], 0.0)].T
        self.curved_directions[np.abs(self.curved_directions) < numerics.ROUNDOFF] = 0.0
        self._absolute_directions = np.abs(self.curved_directions)

    @property
    def has_hidden_curvature(self) -> bool:
        """True if the decision moves curvature too slight for `curved_directions`. No enclosure then holds."""
        moving = np.vstack(list(self._hessians[1:]))
        outside = moving - moving @ self.curved_directions.T @ self.curved_directions
        return bool((np.abs(outside).max(axis=1) > numerics.FEASIBILITY * np.abs(moving).max(axis=1)).any())

    def solve(self, coordinates: Array) -> KktPoint | None:
        """Returns the solution at one decision; None if there is none, or the solver's is not accurate."""
        size, solver, directions = len(self.variables), self._solver, self.curved_directions
        factors = np.array([1.0, *coordinates])
        hessian = np.tensordot(factors, self._hessians, 1)
        costs = factors @ self._costs
        shifts = self._matrix[:, size:] @ coordinates
        for i in self._moving_rows:
            solver.set_row_limits(i, *(self.sides[:, i] - shifts[i]))
        solver.set_costs(costs)
        if len(directions):
            solver.set_curvature(hessian)
        if solver.solve() is not Outcome.OPTIMAL:
            return None

        values = solver.values()
        duals = np.concatenate([solver.row_duals(), solver.reduced_costs()])
        duals = np.clip(duals, self._least_dual, self._greatest_dual)
        slacks = (self._matrix[:, :size] @ values + shifts - self.sides) * _SIGN_OF_SIDE
        residual = hessian @ values + costs - duals @ self._matrix[:, :size]
        # The enclosure accounts for the residual in curved directions. In the others it must be negligible beside
        # each variable's own terms, so that a large penalty on one variable excuses no error in another.
        curved_residual = directions @ residual
        flat_residual = np.abs(residual - curved_residual @ directions)
        terms = 1.0 + np.abs(costs) + np.abs(duals) @ self._absolute_matrix
        terms += self._absolute_directions @ terms @ self._absolute_directions
        if slacks.min() < -numerics.FEASIBILITY or (flat_residual > numerics.FEASIBILITY * terms).any():
            return None
        return KktPoint(
            values=values,
            projected=directions @ values,
            hessian=directions @ hessian @ directions.T,
            residual=curved_residual,
            multipliers=np.maximum(duals * _SIGN_OF_SIDE, 0.0) * self._is_inequality,
            slacks=np.where(self._is_inequality, np.maximum(slacks, 0.0), 0.0),
            multiplier_error=numerics.FEASIBILITY + numerics.EPSILON * np.abs(duals).max() + 1000 * flat_residual.max(),
        )

    def enclose(self, vertices: list[KktPoint]) -> Enclosure:
        """Returns the enclosure over the simplex with these solutions at its vertices."""
        # The sum of w_i w_k over the pairs of vertices is at most this, for any interpolation weights w.
        pair_weight = (len(vertices) - 1) / (2 * len(vertices))
        pairs = list(combinations(vertices, 2))
        gap = max(float(np.vdot(vertex.multipliers, vertex.slacks)) for vertex in vertices)
        gap += pair_weight * max([0.0, *(_complementarity_error(a, b) for a, b in pairs)])

        radii, residual = np.zeros(0), 0.0
        if len(self.curved_directions):
            whitening = _whitening([vertex.hessian for vertex in vertices])
            if whitening is None:
                unlimited = np.full(len(self.curved_directions), math.inf)
                return Enclosure(unlimited, np.zeros(self._matrix.shape[1]), math.inf)
            residual = max(float(np.linalg.norm(whitening @ vertex.residual)) for vertex in vertices)
            errors = (float(np.linalg.norm(whitening @ _stationarity_error(a, b))) for a, b in pairs)
            residual += pair_weight * max(errors, default=0.0)
            # In the whitened norm, |e|^2 - residual |e| <= gap.
            radii = np.linalg.norm(whitening, axis=0) * (residual + math.sqrt(residual**2 + 4 * gap)) / 2

        # As e'Qe + r'e >= -residual^2 / 4, the least multipliers have m't <= budget.
        budget = gap + residual**2 / 4
        least = np.min([vertex.multipliers for vertex in vertices], axis=0)
        at_lower, at_upper = least
        lower, upper = np.where(least > 0, self.sides, 0.0)
        limit = float(budget + at_lower @ lower - at_upper @ upper)
        error = max(vertex.multiplier_error for vertex in vertices)
        return Enclosure(radii, (at_lower - at_upper) @ self._matrix, limit, _largest_slacks(least - error, budget))


def interpolation_error(a: KktPoint, b: KktPoint) -> float:
    """Estimates the squared distance that the edge between two vertices adds to an enclosure."""
    curvatures = np.diag(a.hessian + b.hessian) + numerics.EPSILON
    return max(_complementarity_error(a, b), 0.0) + float(_stationarity_error(a, b) ** 2 @ (1 / curvatures))


def _complementarity_error(a: KktPoint, b: KktPoint) -> float:
    return float(np.vdot(a.multipliers - b.multipliers, b.slacks - a.slacks))


def _stationarity_error(a: KktPoint, b: KktPoint) -> Array:
    return np.asarray((a.hessian - b.hessian) @ (a.projected - b.projected))


def _largest_slacks(multipliers: Array, budget: float) -> Array | None:
    """Each t_i <= budget / m_i, if some multiplier is small beside the largest."""
    is_positive = multipliers > 0
    if not (is_positive & (multipliers < _SMALL_MULTIPLIER * multipliers.max())).any():
        return None
    return np.where(is_positive, budget / np.where(is_positive, multipliers, 1.0), math.inf)


def _objective_arrays(follower: Level, axes: list[Axis], position: dict[int, int]) -> tuple[Array, Array]:
    """The Hessians and the costs: first the constant part, then the factor of each coordinate."""
    layer_of = {(): 0} | {axis.monomial: k for k, axis in enumerate(axes, 1)}
    size = len(follower.variables)
    hessians = np.zeros((len(layer_of), size, size))
    costs = np.zeros((len(layer_of), size))
    for monomial, factor in follower.own_objective.split(follower.own).items():
        at = [position[j] for j in monomial if isinstance(j, int)]
        for function, coefficient in factor.terms.items():
            if len(at) == 1:
                costs[layer_of[function], at[0]] = coefficient
            else:
                np.add.at(hessians[layer_of[function]], (at, at[::-1]), coefficient)
    # An LP can take larger costs than the QP solver, which lifts a near tie above its tolerance.
    return hessians, costs if hessians.any() else scaled_costs(costs)


def _whitening(hessians: list[Array]) -> Array | None:
    """W such that every convex combination of the Hessians is at least the inverse of W'W. None if one is singular."""
    try:
        whitening: Array = np.linalg.inv(np.linalg.cholesky(np.mean(hessians, axis=0))).astype(float)
    except np.linalg.LinAlgError:
        return None
    least = np.linalg.eigvalsh(whitening @ np.array(hessians) @ whitening.T).min()
    return whitening / math.sqrt(least) if least > numerics.EPSILON else None
