"""Finds values for auxiliary variables, such as a Piecewise's weights, given all the others."""

import math
from collections.abc import Collection, Iterable, Mapping

from ... import numerics
from ...algebra.expr import Expr, Point
from ...algebra.program import Row, coefficient_range
from ...clock import Clock
from ...model.structure import Structure
from ...solvers.dispatch import optimize
from ...solvers.interface import Request

_MOST_SECONDS = 30.0


def completed(problem: Structure, point: Mapping[int, float], unknown: Collection[int], rows: Iterable[Row]) -> Point:
    """Returns the point with the values for `unknown` that minimise the rows' total violation.

    They are left out if a row that holds one also holds another variable that the point lacks.
    """
    known = {j: value for j, value in point.items() if j not in unknown}
    program = problem.program(unknown)
    slacks = []
    for row in rows:
        if not any(j in unknown for j in row.body.variables):
            continue
        body = row.body.substitute(known)
        if not all(j in unknown for j in body.variables):
            return known
        smallest, _ = coefficient_range([body])
        for sign, limit in ((1, row.lower), (-1, row.upper)):
            if math.isfinite(limit):
                slacks.append(program.add_variable("slack", 0.0))
                body += Expr.variable(slacks[-1]) * (sign * smallest)
        program.add_row(body, row.lower, row.upper)
    program.objective = Expr.affine(dict.fromkeys(slacks, 1.0))
    request = Request(Clock(_MOST_SECONDS), tolerance=numerics.TIGHT_TOLERANCE, absolute_gap=numerics.TIGHT_TOLERANCE)
    found = optimize(program, request, free_only=True).values
    if found is None:
        return known
    return known | {j: problem.variables[j].nearest(found[j]) + 0.0 for j in unknown}  # Adding 0.0 turns -0.0 to 0.0.
