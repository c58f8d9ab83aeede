"""Where SCIP's proofs end: it looks neither far towards infinity nor close to a pole, and does not say so."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from ..algebra.expr import Atom, Expr, Point, monomial_value, monomial_variables
from ..algebra.intervals import Box, interval
from ..algebra.program import Program
from ..algebra.tightening import tighten
from .interface import USUAL_TOLERANCE, Outcome, Request, Solution

_FAR_VALUE, _FAR_OBJECTIVE = 1e9, 1e15
_NEAR_A_POLE = 1e-6
_ROUNDING = 1e-13


def solve_within_sight(solve: Callable[[Program, Request], Solution], program: Program, request: Request) -> Solution:
    """Where a nonlinear objective has no evident floor, keeps a bound only if the optimum is well in sight."""
    if program.is_linear or interval(program.objective, program.box())[0] > -math.inf:
        return solve(program, request)
    box = program.box()
    tighten(box, program.rows)
    if interval(program.objective, box)[0] > -math.inf:
        return solve(program, request)
    found = solve(program, replace(request, on_bound=None))
    if found.outcome not in (Outcome.OPTIMAL, Outcome.INFEASIBLE):
        return replace(found, bound=-math.inf)
    plain = Request(request.clock, gap=0.5, node_limit=request.node_limit)
    distances = (solve(replace(program, objective=gap), plain) for gap in _distances_to_poles(program.objective, box))
    point = found.values
    if any(d.outcome is not Outcome.INFEASIBLE and d.bound <= _NEAR_A_POLE for d in distances):
        return Solution(Outcome.FAILED, point)
    is_out_of_sight = point and (
        _is_far_out(program, box, point)
        or _is_out_of_digits(program, box, point, request)
        or _lies_on_a_ray(program, box, point, lambda rest: solve(rest, plain))
    )
    return Solution(Outcome.FAILED, point) if is_out_of_sight else found


def _lies_on_a_ray(program: Program, box: Box, point: Point, solve: Callable[[Program], Solution]) -> bool:
    """With the bounded variables held, products often turn linear, and an LP is not mistaken about its rays."""
    if program.sos1 or program.indicators:
        return False
    rest = program.fix({j: point[j] for j, (low, high) in box.items() if math.isfinite(high - low)})
    return bool(rest.variables) and rest.is_linear and solve(rest).outcome is Outcome.UNBOUNDED


def _is_far_out(program: Program, box: Box, point: Point) -> bool:
    return not abs(program.objective.value(point) - program.objective.constant) < _FAR_OBJECTIVE or any(
        abs(point[j]) >= _FAR_VALUE and math.isinf(box[j][point[j] > 0]) for j in program.objective.variables
    )


def _is_out_of_digits(program: Program, box: Box, point: Point, request: Request) -> bool:
    """Along a ray, a curved row's rounding outgrows the tolerance. SCIP takes that place for the end of the ray."""
    largest = (request.tolerance or USUAL_TOLERANCE) / _ROUNDING
    return any(
        abs(coefficient * monomial_value(monomial, point)) > largest
        and any(math.isinf(box[j][point[j] > 0]) for j in monomial_variables(monomial))
        for row in program.rows
        for monomial, coefficient in row.body.nonlinear.terms.items()
    )


def _distances_to_poles(objective: Expr, box: Box) -> Iterator[Expr]:
    """For each pole at which a term may fall without end. x log x has none."""
    for monomial, coefficient in objective.terms.items():
        if interval(Expr({monomial: coefficient}), box)[0] > -math.inf:
            continue
        for position, factor in enumerate(monomial):
            if not isinstance(factor, Atom) or not (factor.function == "log" or factor.power < 0):
                continue
            low, high = interval(factor.argument, box)
            others = monomial_variables(monomial[:position] + monomial[position + 1 :])
            damped = factor.function == "log" and factor.argument.variables <= others
            if low <= _NEAR_A_POLE and high >= -_NEAR_A_POLE and not damped:
                yield factor.argument if low >= 0 or factor.function == "log" else factor.argument.apply("abs")
