"""One follower's optimal answers to one decision, as the feasible set of a program."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ...algebra.calculus import is_smooth, tangent
from ...algebra.expr import Expr, Point
from ...algebra.program import Program, Row
from ...clock import Clock
from ...model.structure import Level, Structure
from ..tolerances import PROOF_GAP, magnitude
from .curvature import curved_forms, independent, is_strictly_curved
from .faces import Face, optimal_face
from .rule import CURVED, costs_at


@dataclass(frozen=True, eq=False)
class TieSet:
    answer: Point
    """One optimal answer."""
    program: Program
    """The variables that may differ from it, with their rows."""
    source: Program | None = None
    """The follower's problem, where `program` only bounds its objective in its last row, and so holds near misses."""
    noise: Mapping[int, float] | None = None


def tie_set(problem: Structure, follower: Level, point: Point, zeros: Mapping[int, float], clock: Clock) -> TieSet:
    """`point` holds the decision, and a proven answer of this follower."""
    given, answer = {j: point[j] for j in follower.influences}, {j: point[j] for j in follower.variables}
    objective, noise = costs_at(problem, follower, given, zeros)
    rows = (row.substitute(given) for row in follower.rows if not row.body.variables.isdisjoint(follower.own))
    program = problem.program(follower.variables, (_holding(r, answer) for r in rows if r.body.variables), objective)
    if follower.is_convex and (exact := convex_ties(problem, program, noise, answer, clock)) is not None:
        return exact
    linear = objective.linear
    allowance = sum(noise[j] * abs(answer[j]) for j in answer) + min((noise[j] for j in linear), default=0.0)
    if (curved := objective.nonlinear).terms:
        is_whole = all(problem.variables[j].integer for j in curved.variables)
        allowance += CURVED * (1e-2 if is_whole else 1.0) * magnitude(problem, curved, answer)
    within = replace(program, rows=[*program.rows], objective=Expr())
    within.add_row(objective, upper=objective.value(answer) + allowance)
    return TieSet(answer, within, program, noise)


def convex_ties(
    problem: Structure, program: Program, noise: Mapping[int, float], answer: Point, clock: Clock
) -> TieSet | None:
    """A convex function is linear between two optima. So with its curved forms held, a linear program is left.

    The same goes for each curved row that binds (Mangasarian 1988). None where this does not settle it.
    """
    if program.is_linear:
        face = optimal_face(program, noise, clock)
        return face and TieSet(face.vertex, face.program)
    held = [program.objective]
    straight = [row for row in program.rows if row.body.degree() <= 1]
    curved = [row for row in program.rows if row.body.degree() > 1]
    if curved:
        if not all(is_smooth(row.body, answer) for row in curved):
            return None
        tangents = [row._replace(body=tangent(row.body, answer)) for row in curved]
        if not all(abs(c) < float("inf") for row in tangents for c in row.body.terms.values()):
            return None
        probe = _held_face(replace(program, rows=[*tangents, *straight]), held, noise, answer, clock)
        if probe is None:
            return None
        held += [row.body for k, row in enumerate(curved) if k in probe.binding]
        straight += [_flattened(row, answer) for k, row in enumerate(curved) if k in probe.binding]
        curved = [row for k, row in enumerate(curved) if k not in probe.binding]
    if not all(is_strictly_curved(expr, answer) for expr in held):
        return None
    face = _held_face(replace(program, rows=straight), held, noise, answer, clock)
    if face is None:
        return None
    slope = Expr.affine(program.objective.linear)
    if slope.value(answer) - slope.value(answer | face.vertex) > PROOF_GAP * magnitude(
        problem, program.objective, answer
    ):
        return None
    free = face.program.variables
    start = answer | {j: value for j, value in face.vertex.items() if j not in free or not curved}
    rest = (row.substitute({j: value for j, value in start.items() if j not in free}) for row in curved)
    face.program.rows += [row for row in rest if row.body.variables]
    return TieSet(start, face.program)


def _held_face(
    program: Program, held: list[Expr], noise: Mapping[int, float], answer: Point, clock: Clock
) -> Face | None:
    """Rows keep their positions."""
    versions = independent(form for expr in held for form in curved_forms(expr, answer))
    fixed = {j: answer[j] for form in versions if len(form) == 1 for j in form}
    pins = [Expr.affine(form) for form in versions if len(form) > 1]
    rows = [*program.rows, *(Row(pin, pin.value(answer), pin.value(answer)) for pin in pins)]
    linear = Program(
        {j: variable for j, variable in program.variables.items() if j not in fixed},
        [row.substitute(fixed) for row in rows],
        Expr.affine({j: c for j, c in program.objective.linear.items() if j not in fixed}),
        next_index=program.next_index,
    )
    return optimal_face(linear, noise, clock)


def _flattened(row: Row, answer: Point) -> Row:
    return row._replace(body=Expr.affine(row.body.linear, row.body.constant + row.body.nonlinear.value(answer)))


def _holding(row: Row, answer: Point) -> Row:
    """Widened by the rounding error with which the answer misses it."""
    value = row.body.value(answer)
    if row.lower == row.upper:
        return Row(row.body, value, value, row.name)
    return Row(row.body, min(row.lower, value), max(row.upper, value), row.name)
