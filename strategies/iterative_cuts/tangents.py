"""Followers solved as the paper does: each curved term is replaced by the maximum of random tangents (16-21)."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bilevel import numerics
from bilevel.toolkit import Clock, Expr, Outcome, Point, Program
from bilevel.toolkit.algebra import Array, Box, evaluate, gradient, is_smooth, separate
from bilevel.toolkit.solvers import IncrementalLP


class Tangents(NamedTuple):
    """Tangent k is offsets[k] + slopes[k] . (the values of `variables`)."""

    variables: list[int]
    slopes: Array
    offsets: Array

    def maximum(self, point: Mapping[int, float]) -> float:
        """Returns the highest tangent's value, which underestimates a convex term."""
        return float(np.max(self.offsets + self.slopes @ [point[j] for j in self.variables]))


def draw_tangents(term: Expr, ranges: Box, count: int, random: np.random.Generator) -> Tangents:
    """Returns tangents at points drawn uniformly from the ranges. Points outside the term's domain are left out."""
    variables = sorted(term.variables)
    samples = {j: random.uniform(*ranges[j], count) for j in variables}
    partials = gradient(term)
    slopes = np.column_stack([np.zeros(count) + evaluate(partials.get(j, Expr()), samples) for j in variables])
    with np.errstate(invalid="ignore"):
        offsets = evaluate(term, samples) - np.sum(slopes * np.column_stack(list(samples.values())), axis=1)
    defined = np.isfinite(offsets)
    return Tangents(variables, slopes[defined], offsets[defined])


def can_use_tangents(program: Program) -> bool:
    """True if a convex program has linear rows and a smooth, nonlinear objective."""
    return program.row_degree <= 1 and not program.is_linear and is_smooth(program.objective, program.variables)


class ApproximateResponse(NamedTuple):
    """The solution of the outer approximation."""

    values: Point
    error: float
    """By how much the tangents understate the objective there."""


def solve_with_tangents(
    program: Program, ranges: Box, count: int, random: np.random.Generator, clock: Clock
) -> ApproximateResponse | None:
    """Solves the LP with `count` tangents for each nonlinear term. Returns None if that has no optimum."""
    terms = separate(program.objective, program.variables)
    drawn = [draw_tangents(term, ranges, count, random) for term in terms]
    linear = program.copy()
    epigraphs = [linear.add_variable("epigraph") for _ in drawn]
    linear.objective = program.objective - program.objective.nonlinear + Expr.affine(dict.fromkeys(epigraphs, 1.0))
    lp = IncrementalLP(linear, clock, tolerance=numerics.DUAL_TOLERANCE, scaled=False)
    for epigraph, tangents in zip(epigraphs, drawn, strict=True):
        matrix = np.column_stack([np.ones(len(tangents.offsets)), -tangents.slopes])
        lp.add_block((epigraph, *tangents.variables), matrix, tangents.offsets)
    if lp.solve() is not Outcome.OPTIMAL:
        return None
    found = lp.point()
    response = {j: variable.nearest(found[j]) for j, variable in program.variables.items()}
    understated = sum(term.value(response) - t.maximum(response) for term, t in zip(terms, drawn, strict=True))
    return ApproximateResponse(response, understated) if math.isfinite(understated) else None
