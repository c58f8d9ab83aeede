"""Discards SCIP's dual bound where a nonlinear objective may fall without end, towards infinity or at a pole.

SCIP searches neither very large values nor the neighbourhood of a pole, and still reports an optimum.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from ...algebra.expr import Atom, Expr, Point, monomial_value, monomial_variables
from ...algebra.intervals import Box, interval
from ...algebra.program import Program
from ...algebra.tightening import tighten
from ...numerics import FEASIBILITY, LARGEST_FINITE, LARGEST_MEANINGFUL
from ..interface import Outcome, Request, Solution, Solve

_HUGE_OBJECTIVE = 1e15
"""SCIP's `numerics/hugeval`."""


def solve_with_checks(solve: Solve, program: Program, request: Request) -> Solution:
    """Solves. Unless FBBT or an LP bounds the objective below, a proof stands only if `_doubt` finds no fault."""
    if program.is_linear or interval(program.objective, program.box())[0] > -math.inf:
        return solve(program, request)
    box = program.box()
    tighten(box, program.rows)
    if interval(program.objective, box)[0] > -math.inf or _is_bounded_by_an_lp(solve, program, box, request):
        return solve(program, request)
    found = solve(program, replace(request, on_bound=None))
    if found.outcome not in (Outcome.OPTIMAL, Outcome.INFEASIBLE):
        return replace(found, bound=-math.inf)
    doubt = _doubt(solve, program, box, found.values, request)
    return Solution(Outcome.FAILED, found.values, message=doubt) if doubt else found


def _is_bounded_by_an_lp(solve: Solve, program: Program, box: Box, request: Request) -> bool:
    """Returns whether the box bounds the objective's nonlinear terms below, and the linear rows its other terms."""
    nonlinear = program.objective.nonlinear
    if program.row_degree > 1 or interval(nonlinear, box)[0] == -math.inf:
        return False
    variables = {j: variable._replace(integer=False) for j, variable in program.variables.items()}
    lp = Program(variables, program.rows, program.objective - nonlinear)
    return solve(lp, Request(request.clock)).outcome is Outcome.OPTIMAL


def _doubt(solve: Solve, program: Program, box: Box, point: Point | None, request: Request) -> str:
    """Returns why the objective may be unbounded although SCIP has finished, or ""."""
    rough = Request(request.clock, gap=0.5, node_limit=request.node_limit)
    for distance in _distances_to_poles(program.objective, box):
        nearest = solve(replace(program, objective=distance), rough)
        if nearest.outcome is not Outcome.INFEASIBLE and nearest.bound <= FEASIBILITY:
            return "a pole of the objective may be feasible"
    if not point:
        return ""
    if _is_huge(program, box, point):
        return "the optimum lies near the solver's infinity"
    if _roundoff_exceeds_tolerance(program, box, point, request.tolerance or FEASIBILITY):
        return "at the optimum, a nonlinear row's roundoff exceeds the tolerance"
    if not (program.sos1 or program.indicators):
        # With the bounded variables fixed, products often turn linear, and an LP is not mistaken about its rays.
        rest = program.fix({j: point[j] for j, (lower, upper) in box.items() if math.isfinite(upper - lower)})
        if rest.variables and rest.is_linear and solve(rest, rough).outcome is Outcome.UNBOUNDED:
            return "an improving ray starts at the optimum"
    return ""


def _is_huge(program: Program, box: Box, point: Point) -> bool:
    """Returns whether the objective is huge, or one of its variables is huge on a side where it has no bound."""
    if not abs(program.objective.value(point) - program.objective.constant) < _HUGE_OBJECTIVE:
        return True
    return any(
        abs(point[j]) >= LARGEST_FINITE and _is_open_outwards(box, point, j) for j in program.objective.variables
    )


def _roundoff_exceeds_tolerance(program: Program, box: Box, point: Point, tolerance: float) -> bool:
    """Along a ray, a nonlinear term grows until its row cannot be met. SCIP takes that place for the end of the ray."""
    return any(
        abs(coefficient * monomial_value(monomial, point)) > tolerance * LARGEST_MEANINGFUL
        and any(_is_open_outwards(box, point, j) for j in monomial_variables(monomial))
        for row in program.rows
        for monomial, coefficient in row.body.nonlinear.terms.items()
    )


def _is_open_outwards(box: Box, point: Point, j: int) -> bool:
    """Returns whether the variable has no bound on the side of zero where its value lies."""
    lower, upper = box[j]
    return math.isinf(upper if point[j] > 0 else lower)


def _distances_to_poles(objective: Expr, box: Box) -> Iterator[Expr]:
    """Yields the distance to each pole at which a term may fall without end. x log x has none."""
    for monomial, coefficient in objective.terms.items():
        if interval(Expr({monomial: coefficient}), box)[0] > -math.inf:
            continue
        for position, factor in enumerate(monomial):
            if not isinstance(factor, Atom) or not (factor.function == "log" or factor.power < 0):
                continue
            low, high = interval(factor.argument, box)
            others = monomial_variables(monomial[:position] + monomial[position + 1 :])
            is_damped = factor.function == "log" and factor.argument.variables <= others
            if low <= FEASIBILITY and high >= -FEASIBILITY and not is_damped:
                yield factor.argument if low >= 0 or factor.function == "log" else factor.argument.apply("abs")
