"""Symmetries of a follower, guessed from two answers that tie, and then tested.

Separate optima of a curved objective stay tied, as the decision moves, only through a symmetry. A global solver
cannot tell such a tie from a near miss, but the image of an answer needs no solver.
"""

import math
import random
from collections.abc import Iterator
from typing import NamedTuple

from ...algebra.calculus import gradient, is_smooth
from ...algebra.expr import Expr, Point
from ...algebra.intervals import interval
from ...algebra.program import Row
from ...certification.ties.rule import CURVED
from ...certification.tolerances import magnitude
from ...model.structure import Level, Structure

_SAMPLES = 40
_SAME = 1e-5
_ROUNDING = 1e-9


class Mirror(NamedTuple):
    images: dict[int, Expr]
    """Maps each optimal answer to another, unless that one is infeasible."""
    escapes: list[Expr]
    """The image is feasible if all of these are negative."""


def find_mirror(problem: Structure, follower: Level, answer: Point, rival: Point) -> Mirror | None:
    """Both points hold the decision too."""
    moved = [j for j in follower.variables if not _is_close(problem, j, answer[j], rival[j])]
    if not moved:
        return None
    if not follower.influences:
        return Mirror({j: Expr.of(rival[j]) for j in follower.variables}, [])
    samples = list(_samples(problem, follower, answer))
    for images in _candidates(problem, follower, moved, answer, rival):
        keeps_cost = _is_invariant(problem, follower.stake, images, samples, CURVED / 10)
        if keeps_cost and (escapes := _escapes(problem, follower, images, samples)) is not None:
            return Mirror(images, escapes)
    return None


def _is_close(problem: Structure, j: int, one: float, other: float) -> bool:
    return abs(one - other) <= _SAME * max(abs(one), problem.units[j])


def _candidates(
    problem: Structure, follower: Level, moved: list[int], answer: Point, rival: Point
) -> Iterator[dict[int, Expr]]:
    """Reflections and shifts, about a centre that stands still or follows the decision; then an exchange."""
    for drifts in (False, True):
        for sign in (-1, 1):
            images = {}
            for j in moved:
                paths = [_path(problem, follower, j, at) if drifts else Expr.of(at[j]) for at in (answer, rival)]
                offset, size = paths[1] - sign * paths[0], max(abs(answer[j]), abs(rival[j]))
                tidy = {m: float(f"{c:.8g}") for m, c in offset.terms.items() if m or abs(c) > _SAME * size}
                images[j] = sign * Expr.variable(j) + Expr(tidy)
            yield images
    left, exchange = list(moved), {}
    for j in moved:
        kind = problem.variables[j].integer
        sources = (
            k for k in left if problem.variables[k].integer == kind and _is_close(problem, j, rival[j], answer[k])
        )
        if (source := next(sources, None)) is None:
            return
        left.remove(source)
        exchange[j] = Expr.variable(source)
    yield exchange


def _path(problem: Structure, follower: Level, j: int, point: Point) -> Expr:
    """How the stationary point moves with the decision, to first order."""
    bends = gradient(gradient(follower.stake, {j}).get(j, Expr()))
    own = bends[j].value(point) if j in bends else 0.0
    if problem.variables[j].integer or not 0 < own < math.inf:
        return Expr.of(point[j])
    slopes = {i: -bends[i].value(point) / own for i in follower.influences if i in bends}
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


def _is_invariant(problem: Structure, expr: Expr, images: dict[int, Expr], samples: list[Point], share: float) -> bool:
    """Two analytic functions that agree at random points are the same. With a kink, they must be written the same."""
    part = expr.involving(images)
    if not is_smooth(part, part.variables):
        return not (part.replace(images) - part).terms
    for sample in samples:
        image = sample | {j: each.value(sample) for j, each in images.items()}
        if not abs(part.value(image) - part.value(sample)) <= share * magnitude(problem, part, sample):
            return False
    return True


def _escapes(problem: Structure, follower: Level, images: dict[int, Expr], samples: list[Point]) -> list[Expr] | None:
    """None unless each is bounded."""
    bounds = (Row(Expr.variable(j), problem.variables[j].lower, problem.variables[j].upper) for j in images)
    escapes = []
    for row in (*bounds, *follower.rows):
        if _is_invariant(problem, row.body, images, samples, _ROUNDING):
            continue
        body = row.body.replace(images)
        for excess in [body - row.upper] * (row.upper < math.inf) + [row.lower - body] * (row.lower > -math.inf):
            low, high = interval(excess, problem.box)
            if high > _ROUNDING * magnitude(problem, body, samples[0]):
                if row.lower == row.upper or low == -math.inf:
                    return None
                escapes.append(excess)
    return escapes
