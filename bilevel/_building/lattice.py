"""Complete enumeration of a small pure-integer program, with all its points in one array."""

import math

import numpy as np
from numpy.typing import NDArray

from .. import numerics
from ..algebra.compiled import CompiledExprs
from ..algebra.expr import Point
from ..algebra.program import Program, Row
from ..algebra.vectorised import Array

_MOST_NUMBERS = 2_000_000
_MOST_VARIABLES = 200
_MOST_TERMS_AT_ONCE = 1_000_000
_MOST_TERMS_TO_EVALUATE = 100_000_000


def integer_points(program: Program) -> Array | None:
    """Returns the points that meet the linear rows: a row for each variable, in order, and a column for each point.

    Partial points grow by one variable at a time, and are dropped once the other variables cannot repair a row.
    Returns None if a variable is continuous or unbounded, or if the points are too many.
    """
    variables = program.variables.values()
    if not all(variable.integer and math.isfinite(variable.upper - variable.lower) for variable in variables):
        return None
    if numerics.exceeds_size_limit("complete enumeration", len(variables), _MOST_VARIABLES, "variables"):
        return None
    lower = np.ceil(np.array([variable.lower for variable in variables]) - numerics.EPSILON) + 0.0
    upper = np.floor(np.array([variable.upper for variable in variables]) + numerics.EPSILON)
    rows = [row for row in program.rows if row.body.is_affine]
    position = {j: k for k, j in enumerate(program.variables)}
    matrix = np.zeros((len(rows), len(variables)))
    for i, row in enumerate(rows):
        matrix[i, [position[j] for j in row.body.linear]] = list(row.body.linear.values())
    least = np.minimum(matrix * lower, matrix * upper)
    most = np.maximum(matrix * lower, matrix * upper)
    constants = np.array([row.body.constant for row in rows])[:, None]
    largest_terms = np.maximum(np.maximum(-least, most), np.abs(matrix))
    row_lower, row_upper = _widened_sides(rows, largest_terms.sum(axis=1, keepdims=True) + np.abs(constants))

    points = np.zeros((0, 1))
    for k in range(len(variables)):
        size = points.shape[1] * (upper[k] - lower[k] + 1) * max(len(variables), np.count_nonzero(matrix[:, k]))
        if numerics.exceeds_size_limit("complete enumeration", size, _MOST_NUMBERS, "numbers"):
            return None
        values = np.arange(lower[k], upper[k] + 1)
        points = np.vstack([np.repeat(points, len(values), axis=1), np.tile(values, points.shape[1])])
        touched = np.flatnonzero(matrix[:, k])
        activity = matrix[touched, : k + 1] @ points
        ceiling = (row_upper - constants)[touched] - least[touched, k + 1 :].sum(axis=1, keepdims=True)
        floor = (row_lower - constants)[touched] - most[touched, k + 1 :].sum(axis=1, keepdims=True)
        points = points[:, ((floor <= activity) & (activity <= ceiling)).all(axis=0)]
    # So far each row was allowed the roundoff of its largest terms anywhere in the box.
    magnitudes = np.maximum(np.abs(points), 1.0)
    is_feasible = np.ones(points.shape[1], dtype=bool)
    for row, entries in zip(rows, matrix[:, None, :], strict=True):
        constant = row.body.constant
        is_feasible &= meets_rows([row], entries @ points + constant, np.abs(entries) @ magnitudes + abs(constant))
    return points[:, is_feasible]


def meets_rows(rows: list[Row], values: Array, sizes: Array) -> NDArray[np.bool_]:
    """Returns, for each point, whether all rows hold but for roundoff.

    Args:
        rows: Only their sides are read.
        values: Their bodies, with a column for each point.
        sizes: As from `values_and_sizes`, at each point. A steep function's size at another point can exceed any
            violation here.
    """
    lower, upper = _widened_sides(rows, sizes)
    return np.asarray(((lower <= values) & (values <= upper)).all(axis=0))


def values_and_sizes(compiled: CompiledExprs, points: Array) -> tuple[Array, Array]:
    """Returns each expression's value at each point, and the sum there of max(|term|, |coefficient|)."""
    terms = compiled.terms(points)
    return compiled.sums(terms), compiled.sums(np.maximum(np.abs(terms), np.abs(compiled.coefficients)[:, None]))


def _widened_sides(rows: list[Row], sizes: Array) -> tuple[Array, Array]:
    """The rows' lower and upper sides, widened by the roundoff in terms of these total sizes."""
    # The second is what the certificate allows. A response that it rejects would hide the true optimum.
    allowance = np.minimum(numerics.EPSILON + numerics.SUM_ROUNDOFF * sizes, numerics.FINEST_TOLERANCE * sizes)
    sides = np.array([(row.lower, row.upper) for row in rows]).reshape(-1, 2)
    return sides[:, :1] - allowance, sides[:, 1:] + allowance


def enumerated_optimum(program: Program) -> Point | None:
    """Returns the best of `integer_points` that meets the nonlinear rows too.

    None proves nothing: there may be too many points, or none, or a function may be undefined at one.
    """
    points = integer_points(program)
    if points is None or not points.size:
        return None
    rows = [row for row in program.rows if not row.body.is_affine]
    compiled = CompiledExprs([program.objective, *(row.body for row in rows)])
    size = program.objective.size + sum(row.body.size for row in rows)
    terms = len(compiled.monomials) * points.shape[1]
    if numerics.exceeds_size_limit("complete enumeration", terms, _MOST_TERMS_TO_EVALUATE, "terms"):
        return None
    height = max(program.variables) + 1
    step = max(_MOST_TERMS_AT_ONCE // (size + height), 1)
    costs = []
    for start in range(0, points.shape[1], step):
        part = points[:, start : start + step]
        by_number = np.zeros((height, part.shape[1]))
        by_number[list(program.variables)] = part
        values, sizes = values_and_sizes(compiled, by_number)
        if not np.isfinite(values).all():
            return None
        costs.append(np.where(meets_rows(rows, values[1:], sizes[1:]), values[0], math.inf))
    cost = np.concatenate(costs)
    if cost.min() == math.inf:
        return None
    return dict(zip(program.variables, points[:, cost.argmin()].tolist(), strict=True))
