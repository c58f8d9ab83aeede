"""Moves a near miss onto the exact optimum beside it."""

import math
from dataclasses import replace

from ...algebra.calculus import is_smooth
from ...algebra.expr import Expr, Point, net_sum
from ...algebra.program import Program, Row
from ...clock import Clock
from ...model.structure import Structure
from ...solvers import local
from ...solvers.dispatch import run
from ...solvers.interface import Request
from ..feasibility import holds
from ..tolerances import FOLLOWER_SOLVER, magnitude

_PULLS = (1e-3, 1e-5, 1e-5)
_ACTIVE = 1e-7
# No slack explains a longer step. The solver has then run along a valley, to an answer that may be less harmful.
_LONGEST_STEP = 0.1


def smooth_piece(program: Program, point: Point) -> Program:
    """The part of a program in which each abs() has the sign that it has at the point."""
    sides: list[Row] = []

    def call(function: str, argument: Expr) -> Expr:
        if function != "abs":
            return argument.apply(function)
        signed = argument if argument.value(point) >= 0 else -argument
        sides.append(Row(signed, lower=0.0))
        return signed

    def smooth(expr: Expr) -> Expr:
        if is_smooth(expr, program.variables):
            return expr
        return Expr.of(expr.fold(Expr.variable, call, lambda parts: net_sum(map(Expr.of, parts))))

    objective, rows = smooth(program.objective), [row._replace(body=smooth(row.body)) for row in program.rows]
    return replace(program, objective=objective, rows=[row for row in (*rows, *sides) if row.body.variables])


def sharpened(problem: Structure, program: Program, near: Point, clock: Clock) -> Point:
    """For a continuous program. A bound on a curved objective places a point only to the root of its slack.

    Proximal steps go down to the floor of a flat valley without moving along it. The constraints at which the
    valley ends are held at first, because an interior-point method would back away from them.
    """
    size = magnitude(problem, program.objective, near)
    if not 0 < size < math.inf:
        return near
    best, ended = near, _with_active_constraints_held(program, near)
    for each in (program,) if ended is None else (ended, program):
        found = near | _descend(each, near, size, clock)
        gain = program.objective.value(best) - program.objective.value(found)
        needed = 0.0 if each is ended or ended is None else FOLLOWER_SOLVER * size
        is_near = all(abs(found[j] - v) <= _LONGEST_STEP * max(abs(v), 1.0) for j, v in near.items())
        if gain > needed and is_near and all(holds(problem, row, found) for row in program.rows):
            best = found
    return best


def _with_active_constraints_held(program: Program, point: Point) -> Program | None:
    def end(value: float, lower: float, upper: float) -> float | None:
        ends = (e for e in (lower, upper) if lower < upper and abs(value - e) <= _ACTIVE * max(abs(value), 1.0))
        return next(ends, None)

    fixed = {j: point[j] for j, v in program.variables.items() if end(point[j], v.lower, v.upper) is not None}
    ends = [end(row.body.value(point), row.lower, row.upper) for row in program.rows]
    rows = [row if at is None else Row(row.body, at, at) for row, at in zip(program.rows, ends, strict=True)]
    return replace(program, rows=rows).fix(fixed) if fixed or any(at is not None for at in ends) else None


def _descend(program: Program, start: Point, size: float, clock: Clock) -> Point:
    point = {j: start[j] for j in program.variables}
    for pull in _PULLS if point else ():
        distance = Expr.sum(((Expr.variable(j) - v) / max(abs(v), 1.0)) ** 2 for j, v in point.items())
        pulled = replace(program, objective=program.objective / size + pull * distance)
        found = run(local.solve, pulled, Request(clock, tolerance=FOLLOWER_SOLVER / 100, start=point))
        if found.values is None:
            break
        point = {j: v.nearest(found.values[j]) for j, v in program.variables.items()}
    return point
