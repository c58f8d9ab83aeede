"""How far a quadratic follower's answers in a simplex can lie from the mix of its answers at the corners.

Let y, m and s be the mixed answers, multipliers and slacks, and r what they leave of stationarity. The mix is feasible,
so an optimal answer y + e with slacks t has e'Qe + r'e + m't <= m's. Both r and m's shrink with the simplex's square.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bilevel.toolkit import Clock, Expr, Level, Outcome, Structure
from bilevel.toolkit.algebra import Array
from bilevel.toolkit.solvers import IncrementalLP

from .axes import Axis

_FLAT, _ACCURACY = 1e-9, 1e-6


class Corner(NamedTuple):
    """An optimal answer. Limits are the rows', then the variables'; the lower ones come before the upper ones."""

    values: Array
    curved: Array
    """The values along `directions`."""
    curvature: Array
    multipliers: Array
    slacks: Array
    residual: Array


class Enclosure(NamedTuple):
    radii: Array
    """Along each of `directions`."""
    weights: Array
    limit: float
    """weights @ (the follower's variables, then the axes' coordinates) <= limit"""


class Quadratic:
    """A follower as arrays, whose curvature, costs and limits are linear in the coordinates."""

    def __init__(self, problem: Structure, follower: Level, axes: list[Axis], clock: Clock) -> None:
        self.variables = follower.variables
        position = {j: k for k, j in enumerate((*follower.variables, *(axis.variable for axis in axes)))}
        layer, size = {(): 0} | {axis.monomial: k for k, axis in enumerate(axes, 1)}, len(follower.variables)
        self._hessians, self._costs = np.zeros((len(layer), size, size)), np.zeros((len(layer), size))
        for monomial, weight in follower.stake.split(follower.own).items():
            at = [position[j] for j in monomial if isinstance(j, int)]
            for key, coefficient in weight.terms.items():
                if len(at) == 1:
                    self._costs[layer[key], at[0]] = coefficient
                else:
                    np.add.at(self._hessians[layer[key]], (at, at[::-1]), coefficient)
        rows = [row for row in follower.rows if not row.body.variables.isdisjoint(follower.own)]
        self._matrix = np.vstack([np.zeros((len(rows), len(position))), np.eye(size, len(position))])
        for i, row in enumerate(rows):
            self._matrix[i, [position[j] for j in row.body.linear]] = list(row.body.linear.values())
        limits = [(row.lower - row.body.constant, row.upper - row.body.constant) for row in rows]
        self._limits = np.array(limits + [problem.variables[j][1:3] for j in follower.variables], dtype=float).T
        self._counts = np.isfinite(self._limits) & (self._limits[0] < self._limits[1])
        self._moving_rows = np.flatnonzero(self._matrix[:, size:].any(axis=1)).tolist()
        given = {axis.variable: 0.0 for axis in axes}
        program = problem.program(follower.variables, (row.substitute(given) for row in rows), Expr())
        self._solver = IncrementalLP(program, clock, tolerance=1e-8, scaled=False)
        middle = np.array([1.0, *(axis.coordinate(sum(axis.span) / 2) for axis in axes)])
        sizes, vectors = np.linalg.eigh(np.tensordot(middle, self._hessians, 1))
        self.directions: Array = vectors[:, sizes > _FLAT * max(sizes[-1], 0.0)].T
        """Rows that span all in which the cost is curved."""
        self.directions[np.abs(self.directions) < 1e-12] = 0.0

    def solve(self, coordinates: Array) -> Corner | None:
        """None if there is no answer, or the solver's is not accurate."""
        size, solver, layers = len(self.variables), self._solver, np.array([1.0, *coordinates])
        hessian, costs = np.tensordot(layers, self._hessians, 1), layers @ self._costs
        shifts = self._matrix[:, size:] @ coordinates
        for i in self._moving_rows:
            solver.set_row_limits(i, *(self._limits[:, i] - shifts[i]))
        solver.set_costs(costs)
        if len(self.directions):
            solver.set_curvature(hessian)
        if solver.solve() is not Outcome.OPTIMAL:
            return None
        values, prices = solver.values(), np.concatenate([solver.row_prices(), solver.reduced_costs()])
        prices = np.clip(prices, *np.where(np.isfinite(self._limits[::-1]), [[-math.inf], [math.inf]], 0.0))
        slacks = (self._matrix[:, :size] @ values + shifts - self._limits) * [[1.0], [-1.0]]
        residual = hessian @ values + costs - prices @ self._matrix[:, :size]
        along = self.directions @ residual
        scale = 1.0 + np.abs(costs).max() + np.abs(prices).max()
        if slacks.min() < -_ACCURACY or np.abs(residual - along @ self.directions).max() > _ACCURACY * scale:
            return None
        multipliers = np.maximum(prices * np.array([[1.0], [-1.0]]), 0.0) * self._counts
        curvature = self.directions @ hessian @ self.directions.T
        slacks = np.where(self._counts, np.maximum(slacks, 0.0), 0.0)
        return Corner(values, self.directions @ values, curvature, multipliers, slacks, along)

    def enclose(self, corners: list[Corner]) -> Enclosure:
        # No mix puts more weight than this on pairs of different corners.
        mixing = (len(corners) - 1) / (2 * len(corners))
        pairs = list(combinations(corners, 2))
        gap = max(float(np.vdot(c.multipliers, c.slacks)) for c in corners)
        clashes = (float(np.vdot(a.multipliers - b.multipliers, b.slacks - a.slacks)) for a, b in pairs)
        gap += mixing * max([0.0, *clashes])
        radii, size = np.zeros(0), 0.0
        if len(self.directions):
            whiten = _whitening([corner.curvature for corner in corners])
            if whiten is None:
                return Enclosure(np.full(len(self.directions), math.inf), np.zeros(self._matrix.shape[1]), math.inf)
            crossed = ((a.curvature - b.curvature) @ (a.curved - b.curved) for a, b in pairs)
            size = max(float(np.linalg.norm(whiten @ corner.residual)) for corner in corners)
            size += mixing * max((float(np.linalg.norm(whiten @ vector)) for vector in crossed), default=0.0)
            radii = np.linalg.norm(whiten, axis=0) * (size + math.sqrt(size**2 + 4 * gap)) / 2
        at_lower, at_upper = least = np.min([corner.multipliers for corner in corners], axis=0)
        lower, upper = np.where(least > 0, self._limits, 0.0)
        limit = gap + size**2 / 4 + at_lower @ lower - at_upper @ upper
        return Enclosure(radii, (at_lower - at_upper) @ self._matrix, float(limit))


def clash(a: Corner, b: Corner) -> float:
    """Roughly the square of the distance that mixing the two adds to an enclosure."""
    moved = a.curved - b.curved
    bent = (a.curvature - b.curvature) @ moved
    stiffness = np.diag(a.curvature + b.curvature) + _FLAT
    crossed = float(np.vdot(a.multipliers - b.multipliers, b.slacks - a.slacks))
    return max(crossed, 0.0) + float(bent**2 @ (1 / stiffness))


def _whitening(curvatures: list[Array]) -> Array | None:
    """W such that every mix of the curvatures is at least the inverse of W'W. None if one is flat somewhere."""
    try:
        whiten: Array = np.linalg.inv(np.linalg.cholesky(np.mean(curvatures, axis=0))).astype(float)
    except np.linalg.LinAlgError:
        return None
    least = np.linalg.eigvalsh(whiten @ np.array(curvatures) @ whiten.T).min()
    return whiten / math.sqrt(least) if least > _FLAT else None
