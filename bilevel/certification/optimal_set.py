"""One follower's optimal responses to one decision, as the feasible set of a program."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from .. import numerics
from .._building.polish import polish, smooth_piece
from ..algebra.calculus import is_smooth, tangent
from ..algebra.expr import Expr, Point, monomial_value
from ..algebra.program import Program, Row
from ..caching import cached_property
from ..clock import Clock
from ..model.structure import Level, Structure
from .curvature import curved_forms, independent, is_strictly_curved
from .optimal_face import Face, optimal_face
from .ties import DATA_ERROR, WIDE, UncertainProgram, at_decision, error_of
from .tolerances import CONVEX_REGRET, PROOF_GAP, magnitude


@dataclass(frozen=True, eq=False)
class OptimalSet:
    """Responses that are equally good for the follower."""

    response: Point
    """One of them."""
    program: Program
    """The variables that may differ from it, with their rows."""
    source: FollowerProblem | None = None
    """Given if the program's last row only bounds the objective, so that it also holds nearly optimal responses."""


class FollowerProblem:
    """One follower's problem at one decision.

    Args:
        problem: The scaled problem.
        follower: One of its followers.
        point: Holds the decision.
        errors: How far each continuous decision may be off, from `DecisionErrors.at`.
    """

    def __init__(
        self, problem: Structure, follower: Level, point: Mapping[int, float], errors: Mapping[int, float]
    ) -> None:
        self._problem = problem
        self._follower = follower
        self._errors = errors
        self._given = {j: point[j] for j in follower.linking_variables}
        rows = (row for row in follower.rows if not row.body.variables.isdisjoint(follower.own))
        self._parametric = problem.program(follower.variables, rows, follower.own_objective)

    def with_wide_errors(self) -> FollowerProblem:
        """Returns the same problem, with a decision that may be off by all that the certificate forgives."""
        errors = WIDE.at(self._problem, self._given, self._given, {})
        return FollowerProblem(self._problem, self._follower, self._given, errors)

    def optimal_set(self, best: Point, clock: Clock) -> OptimalSet:
        """Returns all optimal responses, given one. It is inexact if the follower is not convex and smooth."""
        return self.convex_optimal_set(best, clock) or self._level_set(best)

    def convex_optimal_set(self, best: Point, clock: Clock) -> OptimalSet | None:
        """Returns exactly the optimal responses of a convex follower, given one; None where they are not found."""
        if not self._follower.is_convex:
            return None
        uncertain = _containing(self._at_decision, best)
        if uncertain.program.is_linear:
            face = optimal_face(uncertain, clock)
            return face and OptimalSet(face.vertex, face.program)
        return _mangasarian_set(self._problem, uncertain, best, clock)

    def local_optimal_set(self, near: Point, clock: Clock) -> OptimalSet | None:
        """Returns the exact local optima beside a response, with its integers kept; None if they are not found.

        The variables that enter nonlinearly are polished. With those held, an LP is left, and its face is taken.
        """
        held = {j: near[j] for j, variable in self._parametric.variables.items() if variable.integer}
        smooth = smooth_piece(self._parametric, self._given | near)
        uncertain = at_decision(smooth, self._given | held, self._errors)
        if not uncertain.program.is_linear:
            polished = polish(uncertain.program, near)
            if polished is None:
                return None
            near = held | polished
            curved = _values_that_leave_an_lp(uncertain.program, near)
            held |= curved
            errors = {j: numerics.FEASIBILITY * abs(value) + numerics.ROUNDOFF for j, value in curved.items()}
            uncertain = at_decision(smooth, self._given | held, {**self._errors, **errors})
        face = optimal_face(uncertain, clock) or optimal_face(_containing(uncertain, near), clock)
        return face and OptimalSet(held | face.vertex, face.program)

    def is_as_good(self, response: Point, best: Point) -> bool:
        """True if the errors of the data and the decision explain the difference in cost of two exact responses."""
        moved = {j for j in response if response[j] != best[j]}
        differing = self._follower.own_objective.involving(moved)
        one, other = self._given | response, self._given | best
        changes = [c * (monomial_value(m, one) - monomial_value(m, other)) for m, c in differing.terms.items()]
        allowed = DATA_ERROR * sum(map(abs, changes))
        allowed += error_of(differing.substitute(response) - differing.substitute(best), self._given, self._errors)
        continuous = differing.involving({j for j in moved if not self._problem.variables[j].integer})
        allowed += self._response_error * magnitude(self._problem, continuous, other)
        return math.fsum(changes) <= allowed

    @cached_property
    def _at_decision(self) -> UncertainProgram:
        return at_decision(self._parametric, self._given, self._errors)

    @cached_property
    def _response_error(self) -> float:
        """The relative error of an exact response, which inherits that of the decisions in its rows."""
        in_rows = {j for row in self._parametric.rows for j in row.body.variables if j in self._errors}
        shares = (self._errors[j] / max(abs(self._given[j]), self._problem.units[j]) for j in in_rows)
        return 10 * numerics.ROUNDOFF + max(shares, default=0.0)

    def _level_set(self, best: Point) -> OptimalSet:
        """The responses whose cost is within its errors of the best one's."""
        program, errors, _ = _containing(self._at_decision, best)
        objective = program.objective
        slack = sum(errors[j] * abs(best[j]) for j in best) + min((errors[j] for j in objective.linear), default=0.0)
        if (curved := objective.nonlinear).terms:
            # A global solver lists the optima of a curved objective no more finely.
            is_integer = all(program.variables[j].integer for j in curved.variables)
            slack += (numerics.EPSILON if is_integer else CONVEX_REGRET) * magnitude(self._problem, curved, best)
        rows = [*program.rows, Row(objective, upper=objective.value(best) + slack)]
        return OptimalSet(best, replace(program, rows=rows, objective=Expr()), source=self)


def _values_that_leave_an_lp(program: Program, point: Point) -> Point:
    """Values to fix: the factors of a row's products that are 0, and then the variables of nonlinear rows and costs."""
    products = (monomial for row in program.rows for monomial in row.body.nonlinear.terms)
    factors = {factor for monomial in products for factor in monomial if isinstance(factor, int)}
    zeros = {j: program.variables[j].nearest(0.0) for j in factors if abs(point[j]) <= 10 * numerics.ROUNDOFF}
    free = program.variables.keys() - zeros.keys()
    held = {j for row in program.rows if row.body.degree(free) > 1 for j in row.body.variables}
    free -= held
    for monomial in program.objective.terms:
        term = Expr({monomial: 1.0})
        if term.degree(free) > 1:
            held |= term.variables
    return {j: point[j] for j in held} | zeros


def _containing(uncertain: UncertainProgram, response: Point) -> UncertainProgram:
    """The program with each row widened by the error with which the response misses it."""
    rows = []
    for row in uncertain.program.rows:
        value = row.body.value(response)
        if row.lower == row.upper:
            rows.append(row._replace(lower=value, upper=value))
        else:
            rows.append(row._replace(lower=min(row.lower, value), upper=max(row.upper, value)))
    return uncertain._replace(program=replace(uncertain.program, rows=rows))


def _mangasarian_set(problem: Structure, uncertain: UncertainProgram, best: Point, clock: Clock) -> OptimalSet | None:
    """The optimal set of a smooth convex program, given one optimum; None where this does not settle it.

    A convex objective is linear between two optima, and so is each curved row that binds (Mangasarian 1988).
    So with the linear forms held through which they are curved, the optimal face of an LP is left.
    """
    program = uncertain.program
    constant = [program.objective]
    linear_rows = [row for row in program.rows if row.body.degree() <= 1]
    curved_rows = [row for row in program.rows if row.body.degree() > 1]
    if curved_rows:
        binding = _binding_curved_rows(uncertain, curved_rows, linear_rows, best, clock)
        if binding is None:
            return None
        constant += [curved_rows[k].body for k in binding]
        linear_rows += [_with_curved_terms_fixed(curved_rows[k], best) for k in binding]
        curved_rows = [row for k, row in enumerate(curved_rows) if k not in binding]
    if not all(is_strictly_curved(expr, best) for expr in constant):
        return None
    face = _face_with_forms_held(uncertain, linear_rows, constant, best, clock)
    if face is None:
        return None
    linear_cost = Expr.affine(program.objective.linear)
    gain = linear_cost.value(best) - linear_cost.value(best | face.vertex)
    if gain > PROOF_GAP * magnitude(problem, program.objective, best):
        return None  # The vertex breaks a curved row that was taken not to bind.
    fixed = {j: value for j, value in (best | face.vertex).items() if j not in face.program.variables}
    slack_rows = (row.substitute(fixed) for row in curved_rows)
    face.program.rows += [row for row in slack_rows if row.body.variables]
    return OptimalSet(best | (fixed if curved_rows else face.vertex), face.program)


def _binding_curved_rows(
    uncertain: UncertainProgram, curved_rows: list[Row], linear_rows: list[Row], best: Point, clock: Clock
) -> list[int] | None:
    """The positions of the curved rows whose tangents have nonzero multipliers."""
    if not all(is_smooth(row.body, best) for row in curved_rows):
        return None
    tangents = [row._replace(body=tangent(row.body, best)) for row in curved_rows]
    if not all(math.isfinite(c) for row in tangents for c in row.body.terms.values()):
        return None
    face = _face_with_forms_held(uncertain, [*tangents, *linear_rows], [uncertain.program.objective], best, clock)
    return face and [k for k in range(len(curved_rows)) if k in face.binding]


def _face_with_forms_held(
    uncertain: UncertainProgram, rows: list[Row], constant: list[Expr], best: Point, clock: Clock
) -> Face | None:
    """The optimal face over the rows, with the curved forms of `constant` held. The rows keep their positions."""
    program = uncertain.program
    forms = independent(form for expr in constant for form in curved_forms(expr, best))
    fixed = {j: best[j] for form in forms if len(form) == 1 for j in form}
    sums = [Expr.affine(form) for form in forms if len(form) > 1]
    rows = [*rows, *(Row(each, each.value(best), each.value(best)) for each in sums)]
    linear = Program(
        {j: variable for j, variable in program.variables.items() if j not in fixed},
        [row.substitute(fixed) for row in rows],
        Expr.affine({j: c for j, c in program.objective.linear.items() if j not in fixed}),
        next_index=program.next_index,
    )
    return optimal_face(uncertain._replace(program=linear), clock)


def _with_curved_terms_fixed(row: Row, point: Point) -> Row:
    return row._replace(body=Expr.affine(row.body.linear, row.body.constant + row.body.nonlinear.value(point)))
