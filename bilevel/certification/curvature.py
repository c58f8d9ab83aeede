"""Finds the linear forms through which an expression is curved, and tests for strict convexity.

The expression exp(y1 + y2) + y3 is curved through the form y1 + y2. Where its forms are constant, it is linear.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np

from .. import numerics
from .._building.components import group_by_shared_keys
from ..algebra.calculus import gradient, is_smooth
from ..algebra.expr import Expr, Monomial, linear_variable, monomial_variables
from ..algebra.intervals import interval
from ..model.structure import Kind, Level, Structure

LinearForm = dict[int, float]
"""The coefficients of a linear function, by variable."""
_ZERO_PIVOT = 10 * numerics.ROUNDOFF
_ZERO_CURVATURE = numerics.DUAL_TOLERANCE
_LARGEST_HESSIAN = 300


def curved_forms(expr: Expr, own: Collection[int]) -> list[LinearForm]:
    """Returns forms in the `own` variables through which the expression is curved, whatever the others' values."""
    forms: list[LinearForm] = []
    slopes: dict[tuple[Monomial, int], LinearForm] = {}
    for monomial, coefficient in expr.split(own).items():
        plain = [j for j in monomial if isinstance(j, int)]
        if len(plain) == len(monomial) == 2:
            for others, weight in coefficient.terms.items():
                for i, j in (plain, plain[::-1]):
                    slope = slopes.setdefault((others, i), {})
                    slope[j] = slope.get(j, 0.0) + weight
        elif len(plain) != len(monomial) or len(plain) > 2:
            forms += _inner_forms(monomial, own)
    return [*forms, *slopes.values()]


def _inner_forms(monomial: Monomial, own: Collection[int]) -> Iterator[LinearForm]:
    for factor in monomial:
        if isinstance(factor, int):
            yield {factor: 1.0}
        else:
            yield from curved_forms(factor.argument, own)
            yield from linear_forms(factor.argument, own).values()


def linear_forms(expr: Expr, own: Collection[int]) -> dict[Monomial, LinearForm]:
    """Returns the terms that are linear in the `own` variables, by the product of others that multiplies them."""
    forms: dict[Monomial, LinearForm] = {}
    for monomial, coefficient in expr.split(own).items():
        if len(monomial) == 1 and isinstance(monomial[0], int):
            for others, weight in coefficient.terms.items():
                forms.setdefault(others, {})[monomial[0]] = weight
    return forms


def independent(forms: Iterable[LinearForm]) -> list[LinearForm]:
    """Returns a basis of the forms' span. A variable that they determine gets a form of its own."""
    forms = list(forms)
    alone = {j for form in forms if len(form) == 1 for j in form}
    remainders = ({j: c for j, c in form.items() if j not in alone} for form in forms)
    joint = [form for form in remainders if form]
    basis = [{j: 1.0} for j in sorted(alone)]
    for group in group_by_shared_keys(joint, lambda form: form):
        columns = sorted({j for form in group for j in form})
        matrix = np.array([[form.get(j, 0.0) for j in columns] for form in group])
        basis += ({j: float(c) for j, c in zip(columns, row, strict=True) if c} for row in _row_echelon(matrix))
    return basis


def _row_echelon(matrix: np.ndarray) -> np.ndarray:
    """Gauss-Jordan elimination with complete pivoting, blind to the units of rows and columns."""
    matrix = matrix / np.abs(matrix).max(axis=1, keepdims=True)
    units = np.abs(matrix).max(axis=0)
    matrix /= units
    for rank in range(len(matrix)):
        i, k = np.unravel_index(np.argmax(np.abs(matrix[rank:])), matrix[rank:].shape)
        if abs(matrix[rank + i, k]) <= _ZERO_PIVOT:
            matrix = matrix[:rank]
            break
        pivot = matrix[rank + i] / matrix[rank + i, k]
        matrix[rank + i] = matrix[rank]
        matrix -= np.outer(matrix[:, k], pivot)
        matrix[rank] = pivot
    matrix = np.where(np.abs(matrix) > _ZERO_PIVOT, matrix, 0.0) * units
    return np.asarray(matrix / np.abs(matrix).max(axis=1, keepdims=True))


def is_strictly_curved(expr: Expr, point: Mapping[int, float]) -> bool:
    """Whether a convex expression bends in every direction from the point that moves one of its `curved_forms`."""
    curved = expr.nonlinear
    own = curved.variables
    if _is_plainly_curved(curved, own):
        return True
    if not is_smooth(curved, own) or numerics.exceeds_size_limit(
        "the Hessian test", len(own), _LARGEST_HESSIAN, "variables"
    ):
        return False
    position = {j: k for k, j in enumerate(own)}
    hessian = np.zeros((len(own), len(own)))
    for i, slope in gradient(curved).items():
        for j, bend in gradient(slope).items():
            hessian[position[i], position[j]] = bend.value(point)
    if not (np.isfinite(hessian).all() and (hessian.diagonal() > _ZERO_CURVATURE).all()):
        return False
    units = np.sqrt(hessian.diagonal())
    rank = np.count_nonzero(np.linalg.eigvalsh(hessian / np.outer(units, units)) > _ZERO_CURVATURE)
    return bool(rank == len(independent(curved_forms(curved, own))))


def is_always_strictly_curved(problem: Structure, follower: Level) -> bool:
    """True if `is_strictly_curved` holds for the follower's objective at every decision and response."""
    parts = {m: c for m, c in follower.own_objective.split(follower.own).items() if linear_variable(m) is None}
    if not parts:
        return True
    if any(coefficient.variables for coefficient in parts.values()):
        spans = (interval(coefficient, problem.box) for coefficient in parts.values())
        is_separable = all(len(monomial_variables(monomial) & follower.own) == 1 for monomial in parts)
        if not (is_separable and all(low > 0 or high < 0 for low, high in spans)):
            return False
    return follower.is_convex and _is_plainly_curved(Expr(dict.fromkeys(parts, 1.0)), follower.own)


def has_one_response(problem: Structure, follower: Level) -> bool:
    """True if the follower is shown to be strictly convex at every decision, or is a simulator."""
    if follower.is_simulator:
        return True
    if follower.kind is not Kind.CONVEX or not is_always_strictly_curved(problem, follower):
        return False
    return len(independent(curved_forms(follower.own_objective, follower.own))) == len(follower.variables)


def _is_plainly_curved(curved: Expr, own: Collection[int]) -> bool:
    return is_smooth(curved, own) and all(_is_quadratic_or_ridge(monomial, own) for monomial in curved.terms)


def _is_quadratic_or_ridge(monomial: Monomial, own: Collection[int]) -> bool:
    """True for a quadratic term, or a function of one linear form. If analytic and convex, that is strictly convex."""
    atoms = [factor for factor in monomial if not isinstance(factor, int)]
    if any(atom.argument.degree() > 1 for atom in atoms):
        return False
    if len(monomial) == 1 or (not atoms and len(monomial) == 2) or len(monomial_variables(monomial)) == 1:
        return True
    return len(independent(_inner_forms(monomial, own))) == 1
