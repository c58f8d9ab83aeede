"""Polishes a solver's point onto the exact local optimum beside it, by an active-set Newton method.

A solver stops once the objective is within its tolerance. That leaves a point 1e-4 from the optimum of a square,
1e-2 from that of a fourth power, and 1e-4 outside y^2 <= 0. Newton's method on the active constraints removes
these errors (Nocedal and Wright 2006, sections 16.5 and 18.1). All steps have least norm, so a point in a valley of
optima stays where it is along the valley.
"""

import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import numerics
from ..algebra.calculus import gradient, is_smooth
from ..algebra.expr import Expr, Point, monomial_value, monomial_variables, net_sum
from ..algebra.program import Program, Row
from ..algebra.vectorised import Array
from ..caching import cached_property
from .components import connected_components

_log = logging.getLogger(__name__)

_MOST_VARIABLES = 200
"""In one independent part. The linear algebra is dense."""
_MOST_STEPS = 150
"""On a power p, each step removes only 1/p of the error."""
_MOST_RELEASES = 5
_MOST_STALLS = 3
_GROWTH_AFTER_A_STALL = 10.0
_LONGEST_MOVE = 0.25
"""No tolerance explains a longer move, as a share of a variable's size."""
_LOST = 100 * numerics.MACHINE_EPSILON
"""A share of a sum's terms that cannot be told from zero."""

_Mask = NDArray[np.bool_]


def polish(program: Program, point: Mapping[int, float], *, stay_near: bool = True) -> Point | None:
    """Returns the local optimum beside the point, feasible to roundoff; None if Newton's method does not reach one.

    Integer variables keep their values. Directions without curvature are not followed: those are an LP's job.
    Without `stay_near`, a local optimum at any distance will do. It is never worse than the nearest feasible point.
    """
    polished = {j: variable.nearest(point[j]) for j, variable in program.variables.items()}
    for part in _continuous_parts(program, polished):
        if numerics.exceeds_size_limit("polishing", len(part.variables), _MOST_VARIABLES, "variables"):
            return None
        found = _polish_part(part, polished, _LONGEST_MOVE if stay_near else math.inf)
        if found is None:
            _log.debug("polishing did not converge on %d variables", len(part.variables))
            return None
        polished.update(found)
    return polished


def restore_feasibility(program: Program, point: Mapping[int, float]) -> Point | None:
    """Returns a point beside the given one that meets every row to roundoff; None if none is found."""
    return polish(replace(program, objective=Expr()), point)


def smooth_piece(program: Program, point: Mapping[int, float]) -> Program:
    """Returns the part of a program in which the argument of each abs() has the sign that it has at the point."""
    signs: list[Row] = []

    def call(function: str, argument: Expr) -> Expr:
        if function != "abs":
            return argument.apply(function)
        signed = argument if argument.value(point) >= 0 else -argument
        signs.append(Row(signed, lower=0.0))
        return signed

    def smooth(expr: Expr) -> Expr:
        if is_smooth(expr, program.variables):
            return expr
        return Expr.of(expr.fold(Expr.variable, call, lambda parts: net_sum(map(Expr.of, parts))))

    objective = smooth(program.objective)
    rows = [row._replace(body=smooth(row.body)) for row in program.rows]
    return replace(program, objective=objective, rows=[row for row in (*rows, *signs) if row.body.variables])


def _continuous_parts(program: Program, point: Point) -> Iterator[Program]:
    """Yields the smooth, continuous programs that are left with the integers fixed, and that share no variable."""
    fixed = {j: point[j] for j, v in program.variables.items() if v.integer or v.lower == v.upper}
    rest = smooth_piece(program.fix(fixed), point)
    links = [row.body.variables for row in rest.rows]
    links += [frozenset(monomial_variables(monomial)) for monomial in rest.objective.terms if monomial]
    groups = connected_components(rest.variables, links)
    parts = [Program({j: rest.variables[j] for j in group}) for group in groups]
    position = {j: k for k, group in enumerate(groups) for j in group}
    for row in rest.rows:
        parts[position[min(row.body.variables)]].rows.append(row)
    terms: list[list[Expr]] = [[] for _ in parts]
    for monomial, coefficient in rest.objective.terms.items():
        if monomial:
            terms[position[min(monomial_variables(monomial))]].append(Expr({monomial: coefficient}))
    for part, own_terms in zip(parts, terms, strict=True):
        part.objective = Expr.sum(own_terms)
        yield part


def _polish_part(part: Program, point: Point, longest_move: float) -> Point | None:
    start = np.array([point[j] for j in part.variables])
    newton = _ActiveSetNewton(part, start)
    with np.errstate(all="ignore"):
        feasible = newton.restored(start)
        found = newton.minimised(feasible) if feasible is not None and part.objective.terms else feasible
    if found is None or np.any(np.abs(found - start) > longest_move * np.maximum(np.abs(start), 1.0)):
        return None
    return dict(zip(part.variables, (found + 0.0).tolist(), strict=True))


class _Function:
    """A smooth expression with its derivatives, as arrays over the given columns."""

    def __init__(self, expr: Expr, columns: Mapping[int, int]) -> None:
        self.expr = expr
        self._columns = columns
        self._partials = gradient(expr)

    @cached_property
    def _second_partials(self) -> list[tuple[int, int, Expr]]:
        return [
            (self._columns[i], self._columns[j], entry)
            for i, partial in self._partials.items()
            for j, entry in gradient(partial).items()
        ]

    def size(self, point: Point) -> float:
        """The sum of its terms' absolute values."""
        return sum(abs(c * monomial_value(monomial, point)) for monomial, c in self.expr.terms.items())

    def gradient(self, point: Point) -> Array:
        slopes = np.zeros(len(self._columns))
        for j, partial in self._partials.items():
            slopes[self._columns[j]] = partial.value(point)
        return slopes

    def hessian(self, point: Point) -> Array:
        matrix = np.zeros((len(self._columns), len(self._columns)))
        for i, j, entry in self._second_partials:
            matrix[i, j] = entry.value(point)
        return matrix


class _Linearization(NamedTuple):
    """The constraints c(x) >= 0 or c(x) = 0 at one point."""

    values: Array
    jacobian: Array
    sizes: Array
    """What each value's error is relative to."""


class _ActiveSet(NamedTuple):
    rows: _Mask
    bounds: _Mask
    """The variables that are held on a bound."""

    def size(self) -> int:
        return int(self.rows.sum() + self.bounds.sum())


class _ActiveSetNewton:
    """Newton's method on a small, smooth, continuous program, near one point."""

    def __init__(self, program: Program, centre: Array) -> None:
        self._order = list(program.variables)
        columns = {j: k for k, j in enumerate(self._order)}
        self._lower = np.array([v.lower for v in program.variables.values()])
        self._upper = np.array([v.upper for v in program.variables.values()])
        self._constraints: list[_Function] = []
        equalities = []
        for row in program.rows:
            if row.lower > -math.inf:
                self._constraints.append(_Function(row.body - row.lower, columns))
                equalities.append(row.lower == row.upper)
            if row.lower < row.upper < math.inf:
                self._constraints.append(_Function(row.upper - row.body, columns))
                equalities.append(False)
        self._is_equality = np.array(equalities, dtype=bool)
        self._columns = columns
        self._given_objective = program.objective
        self._centre_on(centre)

    def _centre_on(self, centre: Array) -> None:
        """Writes the objective in the distance from a point. Near it, an expanded square then loses no digits."""
        self._centre = centre
        shift = {j: Expr.variable(j) + value for j, value in self._point(centre).items()}
        self._objective = _Function(self._given_objective.replace(shift), self._columns)

    def restored(self, start: Array) -> Array | None:
        """Gauss-Newton steps onto the violated constraints."""
        x = start
        active = _ActiveSet(self._is_equality.copy(), np.zeros(len(x), dtype=bool))
        for _ in range(_MOST_STEPS):
            at = self._linearize(x)
            violated = self._violated(at, _LOST)
            if not violated.any():
                return x
            active.rows[violated] = True
            # An infinite slope, as of a root at 0, pins its variable.
            active.bounds[~np.isfinite(at.jacobian[active.rows]).all(axis=0)] = True
            residuals = np.where(self._is_equality, at.values, np.minimum(at.values, 0.0))
            if not np.isfinite(residuals).all():
                return None
            target = x + _Projection(at.jacobian, active).step(residuals)
            moved = np.clip(target, self._lower, self._upper)
            is_clipped = moved != target
            if np.array_equal(moved, x) and not is_clipped.any():
                break
            active.bounds[is_clipped] = True
            x = moved
        return None if self._violated(self._linearize(x), numerics.ROUNDOFF).any() else x

    def minimised(self, feasible: Array) -> Array | None:
        """The local optimum beside a feasible point."""
        objective, centre = self._objective, self._centre
        before = self._point(feasible - centre)
        highest = objective.expr.value(before) + numerics.ROUNDOFF * max(objective.size(before), 1.0)
        # A constraint that is all but active mostly is. If holding those fails, only the active ones are held.
        for tolerance in (numerics.FEASIBILITY, numerics.ROUNDOFF):
            found = self._descend(feasible, tolerance)
            if found is not None and objective.expr.value(self._point(found - centre)) <= highest:
                return found
        return None

    def _descend(self, start: Array, tolerance: float) -> Array | None:
        reach = tolerance * np.maximum(np.abs(start), 1.0)
        x = np.where(start - self._lower <= reach, self._lower, start)
        x = np.where(self._upper - x <= reach, self._upper, x)
        at = self._linearize(x)
        active = _ActiveSet(self._is_equality | (at.values <= tolerance * at.sizes), self._is_on_a_bound(x))
        releases = stalls = 0
        last_length = math.inf
        for _ in range(_MOST_STEPS):
            active.rows[self._violated(at, numerics.ROUNDOFF)] = True
            newton = self._newton_step(x, at, active)
            if newton is None:
                return None
            step, multipliers = newton
            length = float(np.max(np.abs(step) / np.maximum(np.abs(x), 1.0)))
            # Newton's steps shrink. One that grows, this near the end, follows roundoff in a vanishing Hessian.
            if last_length < min(length, numerics.INTEGRALITY):
                stalls += 1
                self._centre_on(x)
                if stalls <= _MOST_STALLS:
                    # The next step may be longer than the last, which roundoff had already spoilt.
                    last_length *= _GROWTH_AFTER_A_STALL
                    continue
            else:
                size = active.size()
                x = self._advance(x, step, at, active)
                at = self._linearize(x)
                last_length = length if active.size() == size else math.inf
                if length > numerics.ROUNDOFF:
                    continue
            releases += 1
            last_length = math.inf
            if releases > _MOST_RELEASES or not self._release(x, at, multipliers, active):
                break
        return None if self._violated(at, numerics.ROUNDOFF).any() else x

    def _newton_step(self, x: Array, at: _Linearization, active: _ActiveSet) -> tuple[Array, Array] | None:
        """The step to the stationary point on the active constraints, and their multipliers."""
        free = ~active.bounds
        centred, point = self._objective_point(x), self._point(x)
        slope = np.where(free, self._objective.gradient(centred), 0.0)
        used = (slope, at.values[active.rows], at.jacobian[np.ix_(active.rows, free)])
        if not all(np.isfinite(numbers).all() for numbers in used):
            return None
        projection = _Projection(at.jacobian, active)
        multipliers = projection.multipliers(slope)
        hessian = self._objective.hessian(centred)
        gross = np.abs(hessian)
        for k in np.flatnonzero(multipliers):
            if not self._constraints[k].expr.is_affine:
                bend = multipliers[k] * self._constraints[k].hessian(point)
                hessian -= bend
                gross += np.abs(bend)
        both_free = np.outer(free, free)
        hessian, gross = np.where(both_free, hessian, 0.0), np.where(both_free, gross, 0.0)
        if not np.isfinite(gross).all():
            return None
        step = projection.step(at.values)
        return step + _null_space_step(projection.null_space, slope + hessian @ step, hessian, gross), multipliers

    def _advance(self, x: Array, step: Array, at: _Linearization, active: _ActiveSet) -> Array:
        """Takes the step as far as the first inactive constraint, which becomes active."""
        ends = np.where(step > 0, self._upper, self._lower)
        to_bounds = np.where(step != 0, (ends - x) / step, math.inf)
        change = at.jacobian[:, ~active.bounds] @ step[~active.bounds]
        to_rows = np.where(~active.rows & (change < 0), np.maximum(at.values, 0.0) / -change, math.inf)
        length = min(1.0, to_bounds.min(initial=math.inf), to_rows.min(initial=math.inf))
        active.rows[to_rows <= length] = True
        active.bounds[to_bounds <= length] = True
        return np.where(to_bounds <= length, ends, np.clip(x + length * step, self._lower, self._upper))

    def _release(self, x: Array, at: _Linearization, multipliers: Array, active: _ActiveSet) -> bool:
        """Makes the constraints whose multipliers have the wrong sign inactive. True if there are any."""
        slope = self._objective.gradient(self._objective_point(x))
        forces = multipliers[active.rows, None] * at.jacobian[active.rows]
        reduced = slope - forces.sum(axis=0)
        inward = np.where(x == self._lower, -reduced, reduced)
        bounds = active.bounds & (inward > numerics.ROUNDOFF * (np.abs(slope) + np.abs(forces).sum(axis=0)))
        rows = ~self._is_equality & (multipliers < 0)
        active.bounds[bounds] = False
        active.rows[rows] = False
        return bool(bounds.any() or rows.any())

    def _linearize(self, x: Array) -> _Linearization:
        point = self._point(x)
        values = np.array([constraint.expr.value(point) for constraint in self._constraints])
        jacobian = np.array([constraint.gradient(point) for constraint in self._constraints]).reshape(-1, len(x))
        steepest = np.where(np.isfinite(jacobian), np.abs(jacobian), 0.0).max(axis=1)
        sizes = np.array([constraint.size(point) for constraint in self._constraints]) + steepest
        return _Linearization(values, jacobian, sizes)

    def _violated(self, at: _Linearization, share: float) -> _Mask:
        excess = np.where(self._is_equality, np.abs(at.values), -at.values)
        return ~(excess <= share * at.sizes)  # NaN counts as violated.

    def _is_on_a_bound(self, x: Array) -> _Mask:
        return np.asarray((x == self._lower) | (x == self._upper))

    def _point(self, x: Array) -> Point:
        return dict(zip(self._order, x.tolist(), strict=True))

    def _objective_point(self, x: Array) -> Point:
        return self._point(x - self._centre)


class _Projection:
    """The singular value decomposition of the active rows' Jacobian, in the variables that are not held."""

    def __init__(self, jacobian: Array, active: _ActiveSet) -> None:
        free = ~active.bounds
        norms = np.abs(jacobian[:, free]).max(axis=1, initial=0.0)
        self._rows = active.rows & (norms > 0)
        self._norms = norms[self._rows]
        matrix = jacobian[np.ix_(self._rows, free)] / self._norms[:, None]
        identity = np.eye(len(free))[free]
        if matrix.size:
            left, singular, right = np.linalg.svd(matrix)
            right = right @ identity
        else:
            left, singular, right = np.zeros((0, 0)), np.zeros(0), identity
        rank = int(np.count_nonzero(singular > numerics.EPSILON * singular.max(initial=0.0)))
        self._pseudo_inverse = (right[:rank].T / singular[:rank]) @ left[:, :rank].T
        self.null_space = np.where(np.abs(right[rank:]) > _LOST, right[rank:], 0.0)
        """Its rows span the directions that keep the active constraints."""

    def step(self, residuals: Array) -> Array:
        """The shortest step that removes the active rows' residuals, to first order."""
        return np.asarray(-self._pseudo_inverse @ (residuals[self._rows] / self._norms))

    def multipliers(self, slope: Array) -> Array:
        """The least-squares multipliers of all rows, which are 0 for inactive ones."""
        scaled = self._pseudo_inverse.T @ slope
        scaled[np.abs(scaled) <= _LOST * np.abs(slope).max()] = 0.0
        multipliers = np.zeros(len(self._rows))
        multipliers[self._rows] = scaled / self._norms
        return multipliers


def _null_space_step(basis: Array, slope: Array, hessian: Array, gross: Array) -> Array:
    """Newton's step within the span of the basis, in the directions that have curvature.

    `gross` is the Hessian before its terms cancel. Scaling by it tells a flat optimum's small curvature from roundoff.
    """
    sizes = np.sqrt(np.einsum("ij,ij->i", np.abs(basis) @ gross, np.abs(basis)))
    scaled = basis[sizes > 0] / sizes[sizes > 0, None]
    curvatures, directions = np.linalg.eigh(scaled @ hessian @ scaled.T)
    curved = np.abs(curvatures) > 10 * _LOST
    directions = directions[:, curved].T @ scaled
    slopes = directions @ slope
    slopes[np.abs(slopes) <= _LOST * (np.abs(directions) @ np.abs(slope))] = 0.0
    # The absolute value leads downhill from a saddle too.
    return np.asarray(-directions.T @ (slopes / np.abs(curvatures[curved])))
