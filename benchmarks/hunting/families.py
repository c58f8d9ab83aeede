"""Small bilevel problems with whole numbers for data. Both levels minimise."""

import random
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

Linear = dict[str, int]
PRICE = "price"
"""The shadow price of the follower's first row."""


class Variable(NamedTuple):
    lower: int | None
    upper: int | None
    integer: bool = False


class Row(NamedTuple):
    terms: Linear
    upper: int


class Power(NamedTuple):
    """weight * (terms + constant) ** power, or its logarithm for a power of 0."""

    weight: int
    terms: Linear
    constant: int
    power: float


@dataclass
class Level:
    variables: dict[str, Variable]
    costs: Linear = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    powers: list[Power] = field(default_factory=list)
    products: dict[tuple[str, str], int] = field(default_factory=dict)


class Problem(NamedTuple):
    leader: Level
    follower: Level


def _continuous(draw: random.Random) -> Variable:
    """With a tight bound, a loose one or none."""
    return Variable(draw.choice([0, 0, 0, 0, -3, None]), draw.choice([4, 7, 10, 10, None, None, 10**5]))


def _whole(draw: random.Random) -> Variable:
    return Variable(draw.choice([0, 0, -1]), draw.choice([1, 1, 3, 4]), True)


def _terms(draw: random.Random, names: list[str]) -> Linear:
    return {name: draw.choice([-5, -4, -3, -2, -1, 1, 2, 3, 4, 5]) for name in names if draw.random() < 0.85}


def _problem(draw: random.Random, ours: list[Variable], theirs: list[Variable]) -> Problem:
    leader = Level({f"x{k}": variable for k, variable in enumerate(ours)})
    follower = Level({f"y{k}": variable for k, variable in enumerate(theirs)})
    own, every = list(follower.variables), [*leader.variables, *follower.variables]
    leader.costs = _terms(draw, every) or {"y0": 1}
    follower.costs = _terms(draw, own) or {"y0": 1}
    for _ in range(draw.randint(1, 3)):
        terms = _terms(draw, every) | {draw.choice(own): draw.choice([-3, -1, 1, 2, 4])}
        follower.rows.append(Row(terms, draw.randint(-4, 14)))
    if draw.random() < 0.3:
        leader.rows.append(Row(_terms(draw, every) or {"y0": 1}, draw.randint(-2, 12)))
    return Problem(leader, follower)


def _some(draw: random.Random, *kinds: Callable[[random.Random], Variable]) -> list[Variable]:
    return [draw.choice(kinds)(draw) for _ in range(draw.randint(1, 2))]


def linear(draw: random.Random) -> Problem:
    return _problem(draw, _some(draw, _continuous, _continuous, _whole), _some(draw, _continuous))


def quadratic(draw: random.Random) -> Problem:
    leader, follower = problem = linear(draw)
    for name in follower.variables:
        terms = {name: 1, draw.choice(list(leader.variables)): draw.randint(-2, 2)}
        follower.powers.append(Power(draw.randint(1, 3), terms, draw.randint(-4, 4), 2))
    return problem


def integer(draw: random.Random) -> Problem:
    return _problem(draw, _some(draw, _whole), [*_some(draw, _whole), _whole(draw)])


def switched(draw: random.Random) -> Problem:
    """The follower pays a fixed charge to use each of its continuous variables."""
    count = draw.randint(1, 2)
    ours = _some(draw, draw.choice([_whole, _continuous]))
    _, follower = problem = _problem(draw, ours, [Variable(0, draw.choice([6, 9, None])) for _ in range(count)])
    for k in range(count):
        follower.variables[f"z{k}"] = Variable(0, 1, True)
        follower.costs[f"z{k}"], problem.leader.costs[f"z{k}"] = draw.randint(-1, 6), draw.randint(-6, 6)
        follower.rows.append(Row({f"y{k}": 1, f"z{k}": -draw.choice([3, 8, 1000])}, 0))
    return problem


def priced(draw: random.Random) -> Problem:
    """The leader minds a shadow price, alone or times a quantity."""
    leader, _ = problem = draw.choice([linear, linear, quadratic])(draw)
    leader.costs[PRICE] = draw.choice([-3, -1, 1, 2])
    if draw.random() < 0.25:
        leader.products[PRICE, "y0"] = draw.choice([-1, 1])
        leader.rows.append(Row({PRICE: -1}, 20))
    return problem


def powered(draw: random.Random) -> Problem:
    """A convex follower with a root, a fractional or high power or a log, whose domain no constraint states."""
    bounded = [Variable(0, draw.randint(3, 9))]
    _, follower = problem = _problem(draw, bounded, [Variable(0, draw.choice([8, 12]))])
    power = draw.choice([1.5, 2.5, 0.5, 0, 4])
    weight = draw.randint(1, 3) * (1 if power > 1 else -1)
    follower.powers.append(Power(weight, {"y0": 1, "x0": draw.choice([-1, 1])}, draw.randint(-3, 3), power))
    return problem


FAMILIES = {family.__name__: family for family in (linear, quadratic, integer, switched, priced, powered)}
