"""The leader's problem with each follower replaced by its optimality conditions."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from bilevel.toolkit import Expr, Level, Point, Program, Row, Solution, Structure
from bilevel.toolkit.algebra import interval, net_sum, tighten
from bilevel.toolkit.optimality import Conditions, Side, duality_gap, kink, optimality_conditions, smoothed

# A slack that intervals keep above this is taken to be positive; rounding cannot reach it.
_SURELY_POSITIVE = 1e-6


class Pair(NamedTuple):
    """Two nonnegative variables, of which one must be zero."""

    slack: int
    multiplier: int
    side: Side
    conditions: Conditions


@dataclass
class SingleLevel:
    """`program` holds everything but complementarity, which each form adds to a copy in its own way."""

    problem: Structure
    program: Program
    pairs: list[Pair] = field(default_factory=list)
    conditions: list[Conditions] = field(default_factory=list)
    """Of the followers whose multipliers are known to exist."""
    weights: dict[Level, int] = field(default_factory=dict)
    """The other followers, each with the variable that weighs its objective in the Fritz John conditions."""
    meanings: dict[int, Expr] = field(default_factory=dict)
    """Slacks and stand-ins, in terms of the variables before them."""
    combinations: dict[Hashable, Solution] = field(default_factory=dict)
    """The weights that cancel a bill's products, by the LP that gave them."""
    cuts: int = 0
    """How many of the rows are merit-order cuts."""
    caveat: str = ""
    """Why the conditions may miss a follower's optimum, in which case they prove nothing."""

    def completed(self, point: Mapping[int, float]) -> Point:
        """A point of the bilevel problem, extended to a start for a local solver."""
        full = self.program.default_point() | dict.fromkeys(self.weights.values(), 0.5) | dict(point)
        for j, meaning in self.meanings.items():
            value = meaning.value(full)
            full[j] = value if math.isfinite(value) else 0.0
        return full

    def with_pattern_of(self, point: Mapping[int, float]) -> Program:
        """The program in which the smaller of each pair, at the point, is zero."""
        program = self.program.copy()
        for pair in self.pairs:
            program.restrict(min(pair.slack, pair.multiplier, key=point.__getitem__), 0.0, 0.0)
        return program


def reformulate(original: Structure, *, scaled: bool = True) -> SingleLevel:
    """For convex followers. Without `scaled`, the multipliers are in the user's units."""
    problem, meanings, zeros = smoothed(original, cones=scaled)
    single = SingleLevel(
        problem, problem.program(range(len(problem.variables)), problem.leader.rows), meanings=meanings
    )
    single.program.objective = problem.leader.objective
    for follower in problem.followers:
        _add_follower(single, follower, scaled)
        if name := kink(follower, problem.box):
            single.caveat = f"'{name}' may have no derivative at the follower's optimum"
    for conditions in single.conditions:
        if (zero := zeros.get(name := conditions.follower.name)) is not None:
            gap = net_sum([duality_gap(conditions), zero / -conditions.objective_scale])
            single.program.add_row(gap, 0.0, 0.0, f"{name}.conic_duality")
    if not single.program.is_linear:
        _tighten_bounds(single.program)
    return single


def _add_follower(single: SingleLevel, follower: Level, scaled: bool) -> None:
    program = single.program
    conditions = optimality_conditions(single.problem, follower, program, scaled=scaled)
    covered = set()
    for side in conditions.sides:
        if side.equality:
            continue
        least, most = interval(side.slack, single.problem.box)
        if least > _SURELY_POSITIVE:
            program.restrict(side.multiplier, 0.0, 0.0)
        elif most > 0:
            single.pairs.append(Pair(_slack_variable(single, side, most), side.multiplier, side, conditions))
            if side.row is not None and side.slack.degree() <= 1 and side.slack.variables != {single.pairs[-1].slack}:
                covered.add((side.row, side.is_upper))
    for position, row in enumerate(follower.rows):
        lower = -math.inf if (position, False) in covered else row.lower
        upper = math.inf if (position, True) in covered else row.upper
        if math.isfinite(lower) or math.isfinite(upper):
            program.add_row(row.body, lower, upper, row.name)
    for j, residual in conditions.stationarity(_objective_weight(single, conditions)).items():
        if residual.terms:
            program.add_row(residual, 0.0, 0.0, f"{single.problem.name(j)}.stationarity")
    for j, price in conditions.shadow_prices().items():
        program.add_row(Expr.variable(j) - price, 0.0, 0.0, f"{single.problem.name(j)}.definition")


def _slack_variable(single: SingleLevel, side: Side, most: float) -> int:
    if side.row is None and not side.is_upper and not side.slack.constant:
        return next(iter(side.slack.variables))
    slack = single.program.add_variable(f"{side.name}.slack", 0.0, most)
    single.program.rows.append(Row(side.slack - Expr.variable(slack), 0.0, 0.0, side.name))
    single.meanings[slack] = side.slack
    return slack


def _objective_weight(single: SingleLevel, conditions: Conditions) -> Expr | float:
    """1 where multipliers must exist: under linear constraints, or where the model uses them as prices.

    Otherwise Slater's condition may fail for some decision. Fritz John's conditions hold even
    there, and are the KKT conditions, rescaled, everywhere else.
    """
    follower, program = conditions.follower, single.program
    curved = [
        side.multiplier
        for side in conditions.sides
        if side.slack.degree(follower.own) > 1 and program.variables[side.multiplier].upper > 0
    ]
    if follower.duals or not curved:
        single.conditions.append(conditions)
        return 1.0
    single.weights[follower] = weight = program.add_variable(f"{follower.objective_name}.weight", 0.0, 1.0)
    program.add_row(Expr.affine(dict.fromkeys([weight, *curved], 1.0)), 1.0, 1.0, f"{follower.name}.fritz_john")
    return Expr.variable(weight)


def _tighten_bounds(program: Program) -> None:
    """A global solver needs finite bounds on the variables of nonlinear terms."""
    box = program.box()
    tighten(box, program.rows)
    for j in set().union(*(expr.nonlinear.variables for expr in (program.objective, *(r.body for r in program.rows)))):
        if not program.variables[j].integer:
            low, high = program.variables[j].lower, program.variables[j].upper
            program.restrict(j, box[j][0] if math.isinf(low) else low, box[j][1] if math.isinf(high) else high)
