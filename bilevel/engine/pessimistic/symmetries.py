"""Symmetries of a follower's problem, guessed from two responses that tie, and then tested.

Separate optima of a curved objective stay tied, as the decision moves, only through a symmetry. A global solver
cannot tell such a tie from a near tie, but the image of a response under the symmetry needs no solver.
"""

import math
import random
from collections.abc import Iterator
from typing import NamedTuple

from ... import numerics
from ...algebra.calculus import gradient, is_smooth
from ...algebra.expr import Expr, Point
from ...algebra.intervals import interval
from ...algebra.program import Row
from ...certification.ties import DATA_ERROR
from ...certification.tolerances import magnitude
from ...model.structure import Level, Structure

_SAMPLES = 40
# Two responses' values are the same if they differ by less than this share.
_SAME_VALUE = 10 * numerics.FEASIBILITY
# The responses are polished, so a guessed coefficient is right to about this many digits.
_DIGITS = 12


class Symmetry(NamedTuple):
    """An affine map of a follower's variables that keeps its objective."""

    images: dict[int, Expr]
    """Maps each optimal response to another, unless that one is infeasible."""
    violations: list[Expr]
    """The image is feasible if all of these are negative."""


def find_symmetry(problem: Structure, follower: Level, one: Point, other: Point) -> Symmetry | None:
    """Returns a symmetry that maps the follower's response in one point to that in the other; None if none is found."""
    moved = [j for j in follower.variables if not _is_same(problem, j, one[j], other[j])]
    if not moved:
        return None
    if not follower.linking_variables:
        return Symmetry({j: Expr.of(other[j]) for j in follower.variables}, [])
    samples = list(_samples(problem, follower, one))
    for images in _guesses(problem, follower, moved, one, other):
        if _is_invariant(problem, follower.own_objective, images, samples):
            violations = _violations(problem, follower, images, samples)
            if violations is not None:
                return Symmetry(images, violations)
    return None


def _is_same(problem: Structure, j: int, one: float, other: float) -> bool:
    return abs(one - other) <= _SAME_VALUE * max(abs(one), problem.units[j])


def _guesses(
    problem: Structure, follower: Level, moved: list[int], one: Point, other: Point
) -> Iterator[dict[int, Expr]]:
    """Yields reflections and shifts, about a fixed centre and about a moving one, and then a permutation."""
    fixed = {j: (Expr.of(one[j]), Expr.of(other[j])) for j in moved}
    moving = {j: (_path(problem, follower, j, one), _path(problem, follower, j, other)) for j in moved}
    for paths in (fixed, moving):
        for sign in (-1, 1):
            images = {}
            for j, (source, target) in paths.items():
                size = max(abs(one[j]), abs(other[j]))
                images[j] = sign * Expr.variable(j) + _tidied(target - sign * source, size)
            yield images
    if (permutation := _permutation(problem, moved, one, other)) is not None:
        yield permutation


def _tidied(offset: Expr, size: float) -> Expr:
    """The offset with rounded coefficients, and without a constant that is lost beside `size`."""
    terms = {monomial: float(f"{c:.{_DIGITS}g}") for monomial, c in offset.terms.items()}
    if abs(offset.constant) <= _SAME_VALUE * size:
        terms.pop((), None)
    return Expr(terms)


def _permutation(problem: Structure, moved: list[int], one: Point, other: Point) -> dict[int, Expr] | None:
    unused, images = list(moved), {}
    for j in moved:
        alike = (k for k in unused if problem.variables[k].integer == problem.variables[j].integer)
        source = next((k for k in alike if _is_same(problem, j, other[j], one[k])), None)
        if source is None:
            return None
        unused.remove(source)
        images[j] = Expr.variable(source)
    return images


def _path(problem: Structure, follower: Level, j: int, point: Point) -> Expr:
    """How a stationary point's value of one variable moves with the decision, to first order."""
    second = gradient(gradient(follower.own_objective, {j}).get(j, Expr()))
    curvature = second[j].value(point) if j in second else 0.0
    if problem.variables[j].integer or not 0 < curvature < math.inf:
        return Expr.of(point[j])
    slopes = {i: -second[i].value(point) / curvature for i in follower.linking_variables if i in second}
    return Expr.affine(slopes, point[j] - sum(slope * point[i] for i, slope in slopes.items()))


def _samples(problem: Structure, follower: Level, near: Point) -> Iterator[Point]:
    draw = random.Random(0)
    for _ in range(_SAMPLES):
        sample = {}
        for j in (*follower.variables, *follower.parameters):
            reach = 10 * max(abs(near[j]), problem.units[j])
            low, high = problem.box[j]
            sample[j] = draw.uniform(max(low, near[j] - reach), min(high, near[j] + reach))
        yield sample


def _is_invariant(problem: Structure, expr: Expr, images: dict[int, Expr], samples: list[Point]) -> bool:
    """Two analytic functions that agree at random points are the same. Nonsmooth ones must be written the same."""
    part = expr.involving(images)
    if not is_smooth(part, part.variables):
        return not (part.replace(images) - part).terms
    for sample in samples:
        image = sample | {j: each.value(sample) for j, each in images.items()}
        if not abs(part.value(image) - part.value(sample)) <= DATA_ERROR * magnitude(problem, part, sample):
            return False
    return True


def _violations(
    problem: Structure, follower: Level, images: dict[int, Expr], samples: list[Point]
) -> list[Expr] | None:
    """By how much the image may violate each of the follower's constraints. None unless each is bounded below."""
    bounds = (Row(Expr.variable(j), problem.variables[j].lower, problem.variables[j].upper) for j in images)
    violations = []
    for row in (*bounds, *follower.rows):
        if _is_invariant(problem, row.body, images, samples):
            continue
        body = row.body.replace(images)
        for violation in _sides(row._replace(body=body)):
            low, high = interval(violation, problem.box)
            if high <= numerics.EPSILON * magnitude(problem, body, samples[0]):
                continue
            if row.lower == row.upper or low == -math.inf:
                return None
            violations.append(violation)
    return violations


def _sides(row: Row) -> Iterator[Expr]:
    """Yields each finite side of the row as g <= 0."""
    if row.upper < math.inf:
        yield row.body - row.upper
    if row.lower > -math.inf:
        yield row.lower - row.body
