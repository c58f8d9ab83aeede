"""Classifies each follower as linear, convex, not shown convex, or integer."""

import logging
import math
import random
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import islice

from .. import numerics
from ..algebra.convexity import is_convex
from ..algebra.expr import Expr
from ..algebra.intervals import Box, Interval
from ..algebra.program import Row, Variable
from ..algebra.tightening import tighten
from ..clock import Clock
from .structure import Kind, Level, Structure

_log = logging.getLogger(__name__)

_SHARE_OF_TIME = 0.25
_CHORDS = 20
_REACH_WITHOUT_BOUNDS = 10.0


def classify(structure: Structure, clock: Clock) -> None:
    """Sets each follower's `kind`. Proofs of convexity get a share of the clock's time."""
    clock = clock.portion(_SHARE_OF_TIME)
    for follower in structure.followers:
        set_kind(follower, structure, structure.variables, clock)
        _log.debug("follower '%s' is %s %s", follower.name, follower.kind, follower.kind_reason)


def set_kind(follower: Level, structure: Structure, variables: Sequence[Variable], clock: Clock) -> None:
    """Sets one follower's `kind`. `variables` are the structure's, or those that a reduction has made of them."""
    follower.kind, follower.kind_reason = _kind(follower, structure, variables, clock)
    follower.convexity_assumed = follower.convexity_assumed and follower.kind is Kind.NONCONVEX
    follower.convexity_assumed &= not follower.is_simulator
    if follower.convexity_assumed:
        follower.kind = Kind.CONVEX


def _kind(follower: Level, structure: Structure, variables: Sequence[Variable], clock: Clock) -> tuple[Kind, str]:
    if follower.is_simulator:
        return Kind.NONCONVEX, f"follower '{follower.name}' is a simulator"
    for j in follower.variables:
        if variables[j].integer:
            return Kind.INTEGER, f"'{variables[j].name}' is integer"
    own = follower.own
    curved = list(_must_be_convex(follower.objective_name, follower.objective, follower.rows, own))
    if not curved:
        return Kind.LINEAR, ""
    declared = declared_box(follower, variables)
    doubtful = [(name, expr) for name, expr in curved if not is_convex(expr, own, declared, clock)]
    if doubtful:
        box = box_seen_by(follower, structure, variables)
        for name, expr in doubtful:
            if box == declared or not is_convex(expr, own, box, clock):
                return Kind.NONCONVEX, f"'{name}' is not shown convex in the variables of '{follower.name}'"
    first_name, _ = curved[0]
    return Kind.CONVEX, f"'{first_name}' is nonlinear in the variables of '{follower.name}'"


def is_shown_nonconvex(follower: Level, structure: Structure) -> bool:
    """True if one of the follower's functions lies above a chord, among a few random chords in its own variables."""
    box = box_seen_by(follower, structure)
    draw = random.Random(0)

    def sample(variables: Iterable[int]) -> dict[int, float]:
        centres = {j: min(max(0.0, box[j][0]), box[j][1]) for j in variables}
        reach = _REACH_WITHOUT_BOUNDS
        return {j: draw.uniform(max(box[j][0], at - reach), min(box[j][1], at + reach)) for j, at in centres.items()}

    functions = _must_be_convex(follower.objective_name, follower.objective, follower.rows, follower.own)
    for _, expr in islice(functions, _CHORDS):
        for _ in range(_CHORDS):
            start = sample(expr.variables)
            end = start | sample(expr.variables & follower.own)
            ends = (expr.value(start), expr.value(end))
            middle = expr.value({j: (start[j] + end[j]) / 2 for j in start})
            if middle > sum(ends) / 2 + numerics.FEASIBILITY * (1 + sum(map(abs, ends))):
                return True
    return False


def _must_be_convex(
    name: str, objective: Expr, rows: tuple[Row, ...], own: Container[int]
) -> Iterator[tuple[str, Expr]]:
    """Yields, with its name, each nonlinear function that must be convex for the follower to be."""
    if objective.degree(own) > 1:
        yield name, objective
    for row in rows:
        if row.body.degree(own) > 1:
            if math.isfinite(row.upper):
                yield row.name, row.body
            if math.isfinite(row.lower):
                yield row.name, -row.body


def declared_box(level: Level, variables: Sequence[Variable]) -> dict[int, Interval]:
    """Returns the declared bounds of all variables that appear in the level."""
    return {j: (variables[j].lower, variables[j].upper) for j in (*level.parameters, *level.variables)}


def box_seen_by(follower: Level, structure: Structure, variables: Sequence[Variable] = ()) -> Box:
    """Returns bounds on the variables of a follower's problem, at any feasible decision of the leader.

    The leader's rows may narrow what the follower is given, but only its own rows narrow its choices.

    Args:
        follower: The follower.
        structure: The problem that holds it.
        variables: All variables by number, with bounds to use in place of the problem's declared ones.
    """
    box = declared_box(follower, variables or structure.variables)
    box.update((j, structure.box[j]) for j in follower.parameters if j in structure.box)
    tighten(box, follower.rows)
    return box
