"""Looks for a better response than the proven one: with another solver or other settings, and from random starts."""

import math
import random
from collections.abc import Iterator
from dataclasses import replace

from .. import numerics
from .._building.lattice import enumerated_optimum
from ..algebra.expr import Point
from ..algebra.program import Program
from ..clock import Clock
from ..model.structure import Level
from ..solvers import local
from ..solvers.dispatch import optimize, run
from ..solvers.interface import Outcome, Request

_SAMPLES = 30
_LOCAL_STARTS = 3
_WITHOUT_PRESOLVING = {"scip": {"presolving/maxrounds": 0, "misc/usesymmetry": 0}}


def needs_second_opinion(follower: Level) -> bool:
    """False for a convex follower, whose bound is worked out from multipliers or tangents, and is no solver's word."""
    return not follower.is_convex


def other_responses(program: Program, proven: Point, clock: Clock) -> Iterator[tuple[Point, bool]]:
    """Yields responses for the caller to check, each with whether a solver has proven it optimal."""
    request = Request(clock, seed=1)
    # A solver adds nothing to complete enumeration, and may need far longer.
    if program.has_integers and (program.is_linear or enumerated_optimum(program) is None):
        settings = {} if program.is_linear else _WITHOUT_PRESOLVING
        found = optimize(program, replace(request, start=proven, settings=settings), "scip")
        if found.values is not None and found.objective < program.objective.value(proven):
            yield _completed(program, found.values, request), found.outcome is Outcome.OPTIMAL
    if not program.is_linear:
        draw = random.Random(0)
        samples = [_sample(program, proven, draw) for _ in range(_SAMPLES)]
        defined = [sample for sample in samples if math.isfinite(program.objective.value(sample))]
        for start in sorted(defined, key=program.objective.value)[:_LOCAL_STARTS]:
            yield _completed(program, start, request), False


def _completed(program: Program, start: Point, request: Request) -> Point:
    """The start with its integers rounded, and its continuous variables optimised for them."""
    integers = {j: v.nearest(start[j]) for j, v in program.variables.items() if v.integer}
    rest = program.fix(integers)
    fine = replace(request, tolerance=numerics.TIGHT_TOLERANCE, start=start)
    found = optimize(rest, fine, free_only=True) if rest.is_linear else run(local.solve, rest, fine)
    return start | integers | (found.values or {})


def _sample(program: Program, centre: Point, draw: random.Random) -> Point:
    """A uniform point within the bounds. Where there is none, it lies within ten times the centre's size."""

    def value(j: int) -> float:
        variable, reach = program.variables[j], 10 * max(abs(centre[j]), 1.0)
        low = variable.lower if math.isfinite(variable.lower) else centre[j] - reach
        high = variable.upper if math.isfinite(variable.upper) else centre[j] + reach
        return variable.nearest(draw.uniform(low, high))

    return {j: value(j) for j in program.variables}
