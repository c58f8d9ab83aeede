"""Followers solved as the paper does: each curved term is replaced by the maximum of random tangents (16-21)."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bilevel.toolkit import Clock, Expr, Outcome, Point, Program
from bilevel.toolkit.algebra import Array, Box, evaluate, gradient, is_smooth, separate
from bilevel.toolkit.solvers import IncrementalLP

_TOLERANCE = 1e-7


class Tangents(NamedTuple):
    """Tangent k is offsets[k] + slopes[k] . (the values of `variables`)."""

    variables: list[int]
    slopes: Array
    offsets: Array

    def maximum(self, point: Mapping[int, float]) -> float:
        return float(np.max(self.offsets + self.slopes @ [point[j] for j in self.variables]))


def draw_tangents(term: Expr, ranges: Box, count: int, random: np.random.Generator) -> Tangents:
    """At points drawn uniformly from the ranges. Points outside the term's domain are left out."""
    variables = sorted(term.variables)
    samples = {j: random.uniform(*ranges[j], count) for j in variables}
    partials = gradient(term)
    slopes = np.column_stack([np.zeros(count) + evaluate(partials.get(j, Expr()), samples) for j in variables])
    with np.errstate(invalid="ignore"):
        offsets = evaluate(term, samples) - np.sum(slopes * np.column_stack(list(samples.values())), axis=1)
    defined = np.isfinite(offsets)
    return Tangents(variables, slopes[defined], offsets[defined])


def can_linearise(program: Program) -> bool:
    """For a convex follower's program."""
    return program.row_degree <= 1 and not program.is_linear and is_smooth(program.objective, program.variables)


def solve_with_tangents(
    program: Program, ranges: Box, count: int, random: np.random.Generator, clock: Clock
) -> tuple[Point, float] | None:
    """The LP's answer, and by how much the tangents understate the objective there. None if it has no optimum."""
    terms = separate(program.objective, program.variables)
    drawn = [draw_tangents(term, ranges, count, random) for term in terms]
    linear = program.copy()
    heights = [linear.add_variable("height") for _ in drawn]
    linear.objective = program.objective - program.objective.nonlinear + Expr.affine(dict.fromkeys(heights, 1.0))
    lp = IncrementalLP(linear, clock, tolerance=_TOLERANCE, scaled=False)
    for height, tangents in zip(heights, drawn, strict=True):
        matrix = np.column_stack([np.ones(len(tangents.offsets)), -tangents.slopes])
        lp.add_block((height, *tangents.variables), matrix, tangents.offsets)
    if lp.solve() is not Outcome.OPTIMAL:
        return None
    found = lp.point()
    answer = {j: variable.nearest(found[j]) for j, variable in program.variables.items()}
    understated = sum(term.value(answer) - t.maximum(answer) for term, t in zip(terms, drawn, strict=True))
    return (answer, understated) if math.isfinite(understated) else None
