"""Looks for a better answer than the proven one, by means that share no solver with that proof."""

import math
import random
from collections.abc import Iterator
from dataclasses import replace

from ..algebra.expr import Point
from ..algebra.program import Program
from ..clock import Clock
from ..model.structure import Level
from ..solvers import local
from ..solvers.dispatch import optimize, run
from ..solvers.interface import Outcome, Request
from .tolerances import FOLLOWER_SOLVER

_STARTS, _SAMPLES = 3, 30
_WITHOUT_PRESOLVING = {"scip": {"presolving/maxrounds": 0, "misc/usesymmetry": 0}}


def needs_one(follower: Level) -> bool:
    """A linear or convex follower's bound is worked out here, from multipliers or tangents, and is no solver's word."""
    return not follower.is_convex


def other_answers(program: Program, proven: Point, clock: Clock) -> Iterator[tuple[Point, bool]]:
    """Candidates, which the caller checks, each with whether it comes with a proof of its own."""
    request = Request(clock, seed=1)
    if program.has_integers:
        settings = {} if program.is_linear else _WITHOUT_PRESOLVING
        found = optimize(program, replace(request, start=proven, settings=settings), "scip")
        if found.values is not None and found.objective < program.objective.value(proven):
            yield _finished(program, found.values, request), found.outcome is Outcome.OPTIMAL
    if not program.is_linear:
        draw = random.Random(0)
        samples = [_sample(program, proven, draw) for _ in range(_SAMPLES)]
        defined = [sample for sample in samples if math.isfinite(program.objective.value(sample))]
        for start in sorted(defined, key=program.objective.value)[:_STARTS]:
            yield _finished(program, start, request), False


def _finished(program: Program, start: Point, request: Request) -> Point:
    """With its integers rounded, and the rest solved finely for them."""
    whole = {j: v.nearest(start[j]) for j, v in program.variables.items() if v.integer}
    rest, fine = program.fix(whole), replace(request, tolerance=FOLLOWER_SOLVER, start=start)
    found = optimize(rest, fine, free_only=True) if rest.is_linear else run(local.solve, rest, fine)
    return start | whole | (found.values or {})


def _sample(program: Program, centre: Point, draw: random.Random) -> Point:
    def value(j: int) -> float:
        variable, reach = program.variables[j], 10 * max(abs(centre[j]), 1.0)
        low = variable.lower if math.isfinite(variable.lower) else centre[j] - reach
        high = variable.upper if math.isfinite(variable.upper) else centre[j] + reach
        return variable.nearest(draw.uniform(low, high))

    return {j: value(j) for j in program.variables}
