"""Each follower's class."""

import math
from collections.abc import Container, Iterator

from ..algebra.convexity import is_convex
from ..algebra.expr import Expr
from ..algebra.intervals import Box
from ..algebra.program import Row
from ..algebra.tightening import tighten
from ..clock import Clock
from .structure import Kind, Level, Structure


def classify(structure: Structure, clock: Clock) -> None:
    declared = {j: (v.lower, v.upper) for j, v in enumerate(structure.variables)}
    for follower in structure.followers:
        assumed, follower.convexity_assumed = follower.convexity_assumed, False
        follower.kind, follower.kind_reason = _kind(follower, structure, declared)
        if assumed and follower.kind is Kind.NONCONVEX:
            follower.kind, follower.convexity_assumed = Kind.CONVEX, True


def _kind(follower: Level, structure: Structure, declared: Box) -> tuple[Kind, str]:
    for j in follower.variables:
        if structure.variables[j].integer:
            return Kind.INTEGER, f"'{structure.name(j)}' is integer"
    own = follower.own
    curved = list(_must_be_convex(follower.objective_name, follower.objective, follower.rows, own))
    if not curved:
        return Kind.LINEAR, ""
    doubtful = [(name, expr) for name, expr in curved if not is_convex(expr, own, declared)]
    if doubtful:
        box = box_seen_by(follower, structure)
        for name, expr in doubtful:
            if not is_convex(expr, own, box):
                return Kind.NONCONVEX, f"'{name}' is not shown convex in the variables of '{follower.name}'"
    return Kind.CONVEX, f"'{curved[0][0]}' is nonlinear in the variables of '{follower.name}'"


def _must_be_convex(
    name: str, objective: Expr, rows: tuple[Row, ...], own: Container[int]
) -> Iterator[tuple[str, Expr]]:
    if objective.degree(own) > 1:
        yield name, objective
    for row in rows:
        if row.body.degree(own) > 1:
            if math.isfinite(row.upper):
                yield row.name, row.body
            if math.isfinite(row.lower):
                yield row.name, -row.body


def box_seen_by(follower: Level, structure: Structure) -> Box:
    """The leader's rows may narrow what the follower is given, but only its own rows narrow its choices."""
    box = {j: structure.box[j] for j in follower.parameters}
    box.update((j, (structure.variables[j].lower, structure.variables[j].upper)) for j in follower.variables)
    tighten(box, follower.rows)
    return box
