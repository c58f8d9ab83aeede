"""Families of small problems with no structure: whole numbers for data, and bounds that are tight, loose or absent."""

from collections.abc import Callable, Iterable
from functools import partial
from random import Random

from .exact import Drawn, by_kkt, enumerated
from .problem import Level, Problem, Variable


def _continuous(draw: Random) -> Variable:
    return Variable(draw.choice([0, 0, 0, 0, -3, None]), draw.choice([4, 7, 10, 10, None, None, 10**5]))


def _integer(draw: Random) -> Variable:
    return Variable(draw.choice([0, 0, -1]), draw.choice([1, 1, 3, 4]), True)


def _some(draw: Random, *kinds: Callable[[Random], Variable]) -> list[Variable]:
    return [draw.choice(kinds)(draw) for _ in range(draw.randint(1, 2))]


def _sum(draw: Random, names: Iterable[str], needed: str = "") -> str:
    """Returns a random linear formula in most of the names."""
    chosen = [name for name in names if name == needed or draw.random() < 0.85] or ["y0"]
    return " + ".join(f"{draw.choice([-5, -4, -3, -2, -1, 1, 2, 3, 4, 5])}*{name}" for name in chosen)


def _problem(draw: Random, upper: list[Variable], lower: list[Variable]) -> Problem:
    xs = {f"x{k}": variable for k, variable in enumerate(upper)}
    ys = {f"y{k}": variable for k, variable in enumerate(lower)}
    leader = Level(xs, _sum(draw, xs | ys))
    follower = Level(ys, _sum(draw, ys))
    for _ in range(draw.randint(1, 3)):
        follower.constraints.append(f"{_sum(draw, xs | ys, draw.choice(list(ys)))} <= {draw.randint(-4, 14)}")
    if draw.random() < 0.3:
        leader.constraints.append(f"{_sum(draw, xs | ys)} <= {draw.randint(-2, 12)}")
    return Problem(leader, [follower])


def linear(draw: Random) -> Drawn:
    """A linear follower."""
    problem = _problem(draw, _some(draw, _continuous, _continuous, _integer), _some(draw, _continuous))
    if all(variable.integer for variable in problem.leader.variables.values()):
        return enumerated(problem)
    return Drawn(problem, partial(by_kkt, problem))


def quadratic(draw: Random) -> Drawn:
    """A strictly convex quadratic follower. It has no ties, so both rules give one optimum."""
    problem = linear(draw).problem
    leader, (follower,) = problem
    for y in follower.variables:
        x = draw.choice(list(leader.variables))
        follower.objective += f" + {draw.randint(1, 3)}*({y} + {draw.randint(-2, 2)}*{x} + {draw.randint(-4, 4)})**2"
    return Drawn(problem, lambda _: by_kkt(problem, pessimistic=False))


def priced(draw: Random) -> Drawn:
    """The leader's objective holds a shadow price."""
    problem = draw.choice([linear, linear, quadratic])(draw).problem
    problem.followers[0].prices["price"] = 0
    problem.leader.objective += f" + {draw.choice([-3, -1, 1, 2])}*price"
    return Drawn(problem, partial(by_kkt, problem))


def integer(draw: Random) -> Drawn:
    """All variables are integer."""
    return enumerated(_problem(draw, _some(draw, _integer), [*_some(draw, _integer), _integer(draw)]))


def switched(draw: Random) -> Drawn:
    """The follower pays a fixed charge to use each of its continuous variables."""
    count = draw.randint(1, 2)
    problem = _problem(draw, _some(draw, _integer), [Variable(0, draw.choice([6, 9, None])) for _ in range(count)])
    leader, (follower,) = problem
    for k in range(count):
        follower.variables[f"z{k}"] = Variable(0, 1, True)
        follower.objective += f" + {draw.randint(-1, 6)}*z{k}"
        follower.constraints.append(f"y{k} <= {draw.choice([3, 8, 1000])}*z{k}")
        leader.objective += f" + {draw.randint(-6, 6)}*z{k}"
    return enumerated(problem)
