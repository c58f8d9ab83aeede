"""True optima, in exact rationals. Nothing here uses the package or a solver.

Each function returns the leader's optimum as a minimization, or None where it cannot tell.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from .problem import Level, Problem, evaluate, split_relation
from .rationals import Point, Polynomial, Value, minimize, rational


class Region(NamedTuple):
    """The points at which each limit is at most 0, and each equation is 0."""

    limits: list[Polynomial]
    equations: list[Polynomial]

    def at(self, point: Point) -> "Region":
        return Region([row.at(point) for row in self.limits], [row.at(point) for row in self.equations])


def _intersection(regions: Iterable[Region]) -> Region:
    joint = Region([], [])
    for region in regions:
        joint.limits.extend(region.limits)
        joint.equations.extend(region.equations)
    return joint


class _Names(dict[str, Polynomial]):
    def __missing__(self, name: str) -> Polynomial:
        return Polynomial.of(name)


def _polynomial(formula: str) -> Polynomial:
    return Polynomial.of(evaluate(formula, _Names(), rational))


def _cost(level: Level) -> Polynomial:
    return _polynomial(level.objective) * level.sign


def _region(level: Level) -> Region:
    """Returns the level's constraints, and then the bounds of its continuous variables."""
    region = Region([], [])
    for left, relation, right in map(split_relation, level.constraints):
        excess = _polynomial(left) - _polynomial(right)
        if relation == "==":
            region.equations.append(excess)
        else:
            region.limits.append(excess if relation == "<=" else excess * -1)
    for name, (lower, upper, integer) in level.variables.items():
        if lower is not None and not integer:
            region.limits.append(rational(lower) - Polynomial.of(name))
        if upper is not None and not integer:
            region.limits.append(Polynomial.of(name) - rational(upper))
    return region


def integer_points(level: Level) -> list[Point]:
    """Returns every assignment of the level's integer variables."""
    ranges = {name: range(v.lower, v.upper + 1) for name, v in level.variables.items() if v.integer}
    return [dict(zip(ranges, values, strict=True)) for values in itertools.product(*ranges.values())]


def _polyhedra(level: Level) -> Iterator[Region]:
    """Splits a follower's region by the segments of its curves, and by the sides of each equation y z = 0."""
    limits, equations = _region(level)
    choices = [[Region(limits, [])]]
    for row in equations:
        monomial = next(iter(row.terms))
        if len(row.terms) == 1 and all(name in level.variables for name in monomial):
            choices.append([Region([], [Polynomial.of(name)]) for name in monomial])
        else:
            choices.append([Region([], [row])])
    for curve in level.curves:
        x, y = Polynomial.of(curve.argument), Polynomial.of(curve.height)
        segments = itertools.pairwise(curve.points)
        choices.append(
            [Region([a - x, x - b], [(y - fa) * (b - a) - (x - a) * (fb - fa)]) for (a, fa), (b, fb) in segments]
        )
    return map(_intersection, itertools.product(*choices))


class _Face(NamedTuple):
    """A set of optimal responses: the values of some variables, and a polyhedron for the others."""

    fixed: Point
    region: Region


def _optimal_faces(follower: Level) -> Callable[[Point], list[_Face]]:
    """Returns the function from a decision to all optimal responses, by one LP for each polyhedron."""
    cost, polyhedra, points = _cost(follower), list(_polyhedra(follower)), integer_points(follower)

    def faces(decision: Point) -> list[_Face]:
        found = []
        cost_here = cost.at(decision)
        for polyhedron, point in itertools.product([region.at(decision) for region in polyhedra], points):
            region, objective = polyhedron.at(point), cost_here.at(point)
            found.append((minimize(objective, *region)[0], point, region, objective))
        best = min(value for value, *_ in found)
        if math.isinf(best):
            return []
        return [
            _Face(point, Region(region.limits, [*region.equations, objective - best]))
            for value, point, region, objective in found
            if value == best
        ]

    return faces


def by_enumeration(
    problem: Problem,
    pessimistic: bool,
    decisions: Iterable[Point] | None = None,
    respond: Callable[[Point], list[Point]] | None = None,
) -> Value | None:
    """Tries each decision against all optimal responses to it.

    Args:
        problem: Its leader's functions must be linear in the followers' continuous variables.
        pessimistic: Whether ties go against the leader.
        decisions: Points among which the optimum lies. By default, all integer points.
        respond: A closed form for the optimal responses. Where they fill a polytope, its vertices will do, if no
            constraint of the leader cuts it. By default, the followers are taken for independent MILPs.
    """
    cost, region = _cost(problem.leader), _region(problem.leader)
    solvers = [] if respond else [_optimal_faces(follower) for follower in problem.followers]
    values = []
    for decision in integer_points(problem.leader) if decisions is None else decisions:
        here = region.at(decision)
        if any(row.degree == 0 and row.constant > 0 for row in here.limits):
            continue
        if respond:
            faces = [_Face(point, Region([], [])) for point in respond(decision)]
        else:
            faces = [_joint_face(parts) for parts in itertools.product(*(solve(decision) for solve in solvers))]
        if faces:
            values.append((_worst_case if pessimistic else _best_case)(cost.at(decision), here, faces))
    best = min((value for value in values if value is not None), default=math.inf)
    return None if best == math.inf and None in values else best


def _joint_face(parts: tuple[_Face, ...]) -> _Face:
    fixed = {name: value for part in parts for name, value in part.fixed.items()}
    return _Face(fixed, _intersection(part.region for part in parts))


def _best_case(cost: Polynomial, required: Region, faces: list[_Face]) -> Value:
    return min(minimize(cost.at(fixed), *_intersection([region, required.at(fixed)]))[0] for fixed, region in faces)


def _worst_case(cost: Polynomial, required: Region, faces: list[_Face]) -> Value | None:
    """Returns inf if a response breaks a constraint of the leader, and None if the cost has no upper limit."""

    def largest(function: Polynomial) -> Value:
        if function.degree == 0:
            return function.constant
        return max(-minimize(function.at(fixed) * -1, *region)[0] for fixed, region in faces)

    rows = [*required.limits, *required.equations, *(row * -1 for row in required.equations)]
    if any(largest(row) > 0 for row in rows):
        return math.inf
    worst = largest(cost)
    return None if worst == math.inf else worst


def by_kkt(problem: Problem, pessimistic: bool) -> Value | None:
    """Branches on complementarity, for a linear leader over one convex quadratic follower with inequalities."""
    if pessimistic:
        return None
    leader, (follower,) = problem
    own = _region(follower).limits
    multipliers = [Polynomial.of(f"multiplier{k}") for k in range(len(own))]
    lagrangian = _cost(follower) + sum(m * row for m, row in zip(multipliers, own, strict=True))
    equations = [lagrangian.derivative(name) for name in follower.variables]
    equations += [Polynomial.of(name) + multipliers[k] for name, k in follower.prices.items()]
    relaxation = _intersection([_region(leader), Region([*own, *(m * -1 for m in multipliers)], equations)])
    return min(
        _branch(_cost(leader).at(fixed), relaxation.at(fixed), [row.at(fixed) for row in own], multipliers)
        for fixed in integer_points(leader)
    )


def _branch(cost: Polynomial, relaxation: Region, rows: list[Polynomial], multipliers: list[Polynomial]) -> Value:
    best: Value = math.inf
    pending: list[dict[int, Polynomial]] = [{}]
    while pending:
        zeros = pending.pop()
        value, point = minimize(cost, relaxation.limits, [*relaxation.equations, *zeros.values()])
        if value >= best:
            continue
        unsettled = [k for k in range(len(rows)) if k not in zeros]
        if value > -math.inf:
            unsettled = [k for k in unsettled if multipliers[k].at(point).constant and rows[k].at(point).constant]
        if unsettled:
            k = unsettled[0]
            pending += [zeros | {k: rows[k]}, zeros | {k: multipliers[k]}]
        else:
            best = value
    return best


class Drawn(NamedTuple):
    """A problem, and the function that gives its optimum. That takes `pessimistic`."""

    problem: Problem
    optimum: Callable[[bool], Value | None]


def enumerated(
    problem: Problem, decisions: list[Point] | None = None, respond: Callable[[Point], list[Point]] | None = None
) -> Drawn:
    """Pairs a problem with its optimum by `by_enumeration`."""
    return Drawn(problem, lambda pessimistic: by_enumeration(problem, pessimistic, decisions, respond))
