"""A two-variable exercise for each seed, small enough to solve on squared paper.

Lecturers store seeds, so a seed must give the same problem in every release and on every machine. Hence the numbers
come from SHA-256, all arithmetic is exact, and no solver has a say. Never change what is drawn, or in which order.
"""

import hashlib
import itertools
import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import pyomo.environ as pyo

import bilevel

Point = tuple[Fraction, Fraction]

_GRID = 10
_LARGEST_COEFFICIENT = 5
_SMALLEST_AREA = 18


class _HalfPlane(NamedTuple):
    """a x + b y <= limit."""

    a: int
    b: int
    limit: int

    def holds(self, point: Point) -> bool:
        return self.a * point[0] + self.b * point[1] <= self.limit


class _Exercise(NamedTuple):
    """The leader maximises p x + q y, where q > 0, and the follower minimises y."""

    polygon: list[_HalfPlane]
    coupling: list[_HalfPlane]
    p: int
    q: int


class _Draws:
    """A stream of whole numbers that depends on the seed alone."""

    def __init__(self, seed: str) -> None:
        self._seed = seed
        self._count = 0

    def between(self, low: int, high: int) -> int:
        self._count += 1
        digest = hashlib.sha256(f"{self._seed}/{self._count}".encode(errors="replace")).digest()
        return low + int.from_bytes(digest[:8], "big") % (high - low + 1)


def build(*, seed: int | str = 0, kind: Literal["linear", "coupling", "integer"] = "linear") -> Any:
    """A two-variable exercise with a unique, whole-numbered optimum that the high-point relaxation misses.

    Args:
        seed: A number or any text, such as a student's name. 7 and "7" are the same.
        kind: "coupling" adds a constraint of the leader's that moves the optimum. "integer" has integer variables,
            and another optimal value than with continuous ones.
    """
    draws = _Draws(f"{kind}/{seed}")
    exercise = None
    while exercise is None or not _is_instructive(exercise, kind):
        exercise = _draw(draws, has_coupling=kind == "coupling")
    return _model(exercise, is_integer=kind == "integer", is_flipped=draws.between(0, 1) == 1)


def _draw(draws: _Draws, *, has_coupling: bool) -> _Exercise | None:
    """None unless the polygon has four to six sides, with small coefficients, and none is parallel to an axis."""
    corners = _convex_hull((draws.between(0, _GRID), draws.between(0, _GRID)) for _ in range(6))
    edges = list(zip(corners, [*corners[1:], corners[0]], strict=True))
    twice_the_area = sum(x0 * y1 - x1 * y0 for (x0, y0), (x1, y1) in edges)
    if len(corners) < 4 or twice_the_area < 2 * _SMALLEST_AREA:
        return None
    polygon = [_left_of(*edge) for edge in edges]
    if not all(0 < abs(coefficient) <= _LARGEST_COEFFICIENT for side in polygon for coefficient in (side.a, side.b)):
        return None
    p, q = draws.between(-4, 4), draws.between(1, 6)
    coupling = []
    if has_coupling:
        a, b = draws.between(-3, 3), draws.between(1, 3)
        x, y = draws.between(1, _GRID - 1), draws.between(1, _GRID - 1)
        coupling = [_HalfPlane(a, b, a * x + b * y)]
    return _Exercise(polygon, coupling, p, q) if p and all(math.gcd(a, b) == 1 for a, b, _ in coupling) else None


def _convex_hull(points: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """The corners, anticlockwise (Andrew's monotone chain)."""
    ordered = sorted(set(points))

    def chain(candidates: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
        kept: list[tuple[int, int]] = []
        for x, y in candidates:
            while len(kept) > 1:
                side = _left_of(kept[-2], kept[-1])
                if side.a * x + side.b * y < side.limit:
                    break
                kept.pop()
            kept.append((x, y))
        return kept[:-1]

    return chain(ordered) + chain(reversed(ordered)) or ordered


def _left_of(start: tuple[int, int], end: tuple[int, int]) -> _HalfPlane:
    a, b = end[1] - start[1], start[0] - end[0]
    divisor = math.gcd(a, b)
    return _HalfPlane(a // divisor, b // divisor, (a * start[0] + b * start[1]) // divisor)


def _is_instructive(exercise: _Exercise, kind: str) -> bool:
    """True if both optima are unique and whole, and the follower's response to the relaxation's is not optimal."""
    relaxed, best = _optima(exercise, is_integer=kind == "integer")
    if relaxed is None or best is None or relaxed[0] == best[0]:
        return False
    if any(value.denominator != 1 for value in (*relaxed, *best)):
        return False
    if kind == "linear":
        return True
    _, plainer = _optima(exercise._replace(coupling=[]), is_integer=False)
    return plainer is not None and _value(exercise, plainer) != _value(exercise, best)


def _optima(exercise: _Exercise, *, is_integer: bool) -> tuple[Point | None, Point | None]:
    """The optimum of the high-point relaxation and that of the bilevel problem, each None unless it is unique."""
    sides = exercise.polygon + exercise.coupling
    if is_integer:
        candidates = {(Fraction(x), Fraction(y)) for x in range(_GRID + 1) for y in range(_GRID + 1)}
    else:
        candidates = _crossings(sides)
    feasible = [point for point in candidates if all(side.holds(point) for side in sides)]

    def response(x: Fraction) -> Fraction | int:
        lowest = max((limit - a * x) / b for a, b, limit in exercise.polygon if b < 0)
        return math.ceil(lowest) if is_integer else lowest

    return _unique_best(exercise, feasible), _unique_best(exercise, [(x, y) for x, y in feasible if y == response(x)])


def _crossings(sides: list[_HalfPlane]) -> set[Point]:
    points = set()
    for (a, b, e), (c, d, f) in itertools.combinations(sides, 2):
        if determinant := a * d - b * c:
            points.add((Fraction(e * d - b * f, determinant), Fraction(a * f - e * c, determinant)))
    return points


def _value(exercise: _Exercise, point: Point) -> Fraction:
    return exercise.p * point[0] + exercise.q * point[1]


def _unique_best(exercise: _Exercise, points: list[Point]) -> Point | None:
    highest = max((_value(exercise, point) for point in points), default=None)
    best = [point for point in points if _value(exercise, point) == highest]
    return best[0] if len(best) == 1 else None


def _model(exercise: _Exercise, *, is_integer: bool, is_flipped: bool) -> Any:
    """If it `is_flipped`, the picture is upside down, and the follower maximises."""
    domain = pyo.NonNegativeIntegers if is_integer else pyo.NonNegativeReals
    model = pyo.ConcreteModel("random-exercise")
    model.x = x = pyo.Var(within=domain)
    model.follower = follower = bilevel.Follower()
    follower.y = y = pyo.Var(within=domain)
    model.profit = pyo.Objective(
        expr=exercise.p * x + (-exercise.q if is_flipped else exercise.q) * y, sense=pyo.maximize
    )
    follower.goal = pyo.Objective(expr=y, sense=pyo.maximize if is_flipped else pyo.minimize)

    def constraint(side: _HalfPlane) -> Any:
        a, b, limit = side
        if is_flipped:
            b, limit = -b, limit - _GRID * b
        return pyo.Constraint(expr=a * x + b * y <= limit if a > 0 else -a * x - b * y >= -limit)

    for number, side in enumerate(exercise.polygon, 1):
        follower.add_component(f"c{number}", constraint(side))
    for side in exercise.coupling:
        model.coupling = constraint(side)
    return model
