"""All followers' optimal answers to one decision, and the ones that make an expression largest."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...algebra.expr import Expr, Point, monomial_variables
from ...algebra.intervals import interval
from ...algebra.program import Program, Row, typical_coefficient
from ...algebra.tightening import tighten
from ...caching import cached_property
from ...clock import Clock
from ...model.structure import Structure
from ...solvers.dispatch import optimize
from ...solvers.interface import Outcome, Request
from ..tolerances import FOLLOWER_SOLVER, magnitude
from .faces import simplex
from .grouping import connected
from .sets import TieSet, convex_ties
from .sharpening import sharpened, smooth_piece

_GAP, _GLOBAL_TOLERANCE = 1e-7, 1e-8
# A curved row's tolerance moves the optimum by more than this.
_BLURRED_GAP = 2e-6
# What is left of a term when a decision misses 0 by rounding. It would upset a solver's scaling.
_DUST = 1e-12
_MOST_NODES_WITHOUT_A_TIME_LIMIT = 200_000
_SMALL_ENOUGH_TO_STAY_WHOLE = 100
# A point is known from the start, and these would take nine tenths of the time.
_SETTINGS = {"scip": {f"heuristics/{name}/freq": -1 for name in ("multistart", "subnlp", "nlpdiving", "mpec", "alns")}}


class Unproven(Exception):
    """The worst answer was not found to proof. The argument is a variable of the follower in question."""


class Endless(Exception):
    """The expression grows without end among the answers."""


@dataclass(eq=False)
class _Piece:
    """Variables of one tie set that share no row with the others."""

    ties: TieSet
    program: Program

    @cached_property
    def is_linear(self) -> bool:
        return self.program.is_linear and self.program.is_continuous

    @cached_property
    def solver(self) -> Any:
        return simplex(self.program)


class Answers:
    """For followers that do not react to one another, so that any answer of one goes with any of another."""

    def __init__(self, problem: Structure, point: Point, sets: Iterable[TieSet]) -> None:
        self._problem, self.point = problem, dict(point)
        self._pieces: dict[int, _Piece] = {}
        for ties in sets:
            self.point.update(ties.answer)
            self._pieces.update((j, piece) for piece in _pieces(ties) for j in piece.program.variables)
        self.free = self._pieces.keys()
        """The variables in which answers may differ."""
        self._settled = {j: value for j, value in self.point.items() if j not in self.free}

    def may_exceed(self, expr: Expr, limit: float) -> bool:
        """A quick test, which never says no wrongly."""
        return (
            not expr.variables.isdisjoint(self.free) and interval(expr.substitute(self._settled), self._box)[1] > limit
        )

    def largest(self, expr: Expr, clock: Clock) -> Point:
        """Values to put in place of `point`'s. Raises `Unproven` or `Endless`."""
        if expr.variables.isdisjoint(self.free):
            return {}
        terms = [term for term in expr.substitute(self._settled).terms.items() if term[0]]
        dust = _DUST * max((abs(coefficient) for _, coefficient in terms), default=0.0)
        terms = [term for term in terms if abs(term[1]) > dust]
        values: Point = {}
        for group in connected(terms, lambda term: {self._pieces[j] for j in monomial_variables(term[0])}):
            goal = Expr(dict(group))
            pieces = list(dict.fromkeys(self._pieces[j] for j in sorted(goal.variables)))
            values.update(self._maximise(goal, pieces, clock))
        return values

    @cached_property
    def _box(self) -> dict[int, tuple[float, float]]:
        box = {
            j: (piece.program.variables[j].lower, piece.program.variables[j].upper) for j, piece in self._pieces.items()
        }
        tighten(box, [row for piece in dict.fromkeys(self._pieces.values()) for row in piece.program.rows], passes=1)
        return box

    def _maximise(self, goal: Expr, pieces: list[_Piece], clock: Clock) -> Point:
        if goal.degree() <= 1 and pieces[0].is_linear and (found := _by_simplex(goal, pieces[0], clock)) is not None:
            return found
        variables = {j: v for piece in pieces for j, v in piece.program.variables.items()}
        joint = Program(variables, [row for piece in pieces for row in piece.program.rows], -goal)
        known = {j: self.point[j] for j in variables}
        near = self._solve(joint, known, clock)
        exact = self._exact(goal, pieces, near, clock)
        leak = goal.value(near) - goal.value(exact)
        if joint.has_integers and leak > 10 * _GAP * magnitude(self._problem, goal, near):
            # Slack that went into the continuous variables may have hidden worse values of the integers.
            strict = replace(joint, rows=[row for piece in pieces for row in _without_slack(piece)])
            exact = max(exact, self._exact(goal, pieces, self._solve(strict, known, clock), clock), key=goal.value)
        return max(known, exact, key=goal.value)

    def _solve(self, program: Program, known: Point, clock: Clock) -> Point:
        size = magnitude(self._problem, program.objective, known)
        gap = FOLLOWER_SOLVER if program.is_linear else _GAP if program.row_degree <= 1 else _BLURRED_GAP
        request = Request(
            clock,
            absolute_gap=gap * size if math.isfinite(size) else 0.0,
            start=known,
            settings=_SETTINGS,
            node_limit=_MOST_NODES_WITHOUT_A_TIME_LIMIT if math.isinf(clock.remaining) else None,
        )
        for tolerance in (FOLLOWER_SOLVER if program.is_linear else _GLOBAL_TOLERANCE, None):
            found = optimize(program, replace(request, tolerance=tolerance), free_only=True)
            if found.outcome is Outcome.UNBOUNDED:
                raise Endless
            if found.outcome is Outcome.OPTIMAL and found.values is not None:
                return {j: v.nearest(found.values[j]) + 0.0 for j, v in program.variables.items()}
        raise Unproven(min(program.variables))

    def _exact(self, goal: Expr, pieces: list[_Piece], near: Point, clock: Clock) -> Point:
        values = dict(near)
        for piece in pieces:
            if (source := piece.ties.source) is None:
                continue
            rest = source.fix({j: values[j] for j, v in source.variables.items() if v.integer})
            own = {j: values[j] for j in rest.variables}
            rest = smooth_piece(rest, own)
            if own and not rest.is_linear:
                values.update(sharpened(self._problem, rest, own, clock))
            elif own and (face := convex_ties(self._problem, rest, piece.ties.noise or {}, own, clock)) is not None:
                inner = Answers(self._problem, values, [face])
                values = inner.point | inner.largest(goal, clock)
        return values


def _pieces(ties: TieSet) -> list[_Piece]:
    program = ties.program
    if ties.source is not None or len(program.variables) <= _SMALL_ENOUGH_TO_STAY_WHOLE:
        return [_Piece(ties, program)]
    parts: list[Row | int] = [*program.variables, *program.rows]
    pieces = []
    for group in connected(parts, lambda part: [part] if isinstance(part, int) else part.body.variables):
        variables = {j: program.variables[j] for j in group if isinstance(j, int)}
        pieces.append(_Piece(ties, Program(variables, [row for row in group if isinstance(row, Row)])))
    return pieces


def _without_slack(piece: _Piece) -> list[Row]:
    if piece.ties.source is None:
        return piece.program.rows
    *rows, last = piece.program.rows
    return [*rows, last._replace(upper=last.body.value(piece.ties.answer))]


def _by_simplex(goal: Expr, piece: _Piece, clock: Clock) -> Point | None:
    variables, slopes = piece.program.variables, (goal / typical_coefficient(goal)).linear
    if not piece.program.rows:
        values = {j: variables[j].upper if slope > 0 else variables[j].lower for j, slope in slopes.items()}
        if not all(map(math.isfinite, values.values())):
            raise Endless
        return values
    costs = np.array([-slopes.get(j, 0.0) for j in variables])
    piece.solver.set_costs(costs)
    if piece.solver.solve(clock) is not Outcome.OPTIMAL:
        return None
    found = piece.solver.values().tolist()
    return {j: v.nearest(value) + 0.0 for (j, v), value in zip(variables.items(), found, strict=True)}
