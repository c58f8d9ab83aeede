"""Values for variables that only serve to write a constraint, given all the others."""

import math
from collections.abc import Collection, Iterable, Mapping

from ..algebra.expr import Expr, Point
from ..algebra.program import Row, coefficient_range
from ..clock import Clock
from ..model.structure import Structure
from ..solvers.dispatch import optimize
from ..solvers.interface import Request

_TOLERANCE = 1e-9
_MOST_SECONDS = 30.0


def completed(problem: Structure, point: Mapping[int, float], unknown: Collection[int], rows: Iterable[Row]) -> Point:
    """The point with those values for `unknown` that break the rows least. Without them if others are missing too."""
    known = {j: value for j, value in point.items() if j not in unknown}
    program, slacks = problem.program(unknown), []
    for row in rows:
        if not any(j in unknown for j in row.body.variables):
            continue
        body = row.body.substitute(known)
        if not all(j in unknown for j in body.variables):
            return known
        size = coefficient_range([body])[0]
        for sign, limit in ((1, row.lower), (-1, row.upper)):
            if math.isfinite(limit):
                slacks.append(program.add_variable("slack", 0.0))
                body += Expr.variable(slacks[-1]) * (sign * size)
        program.add_row(body, row.lower, row.upper)
    program.objective = Expr.affine(dict.fromkeys(slacks, 1.0))
    request = Request(Clock(_MOST_SECONDS), tolerance=_TOLERANCE, absolute_gap=_TOLERANCE)
    found = optimize(program, request, free_only=True).values
    return known if found is None else known | {j: problem.variables[j].nearest(found[j]) + 0.0 for j in unknown}
