"""The leader's problem with each follower replaced by its optimality conditions.

For a follower min f(x, y) subject to g(x, y) >= 0, the program holds

    ∇f(x, y) - λ'∇g(x, y) = 0,    s = g(x, y),    s >= 0,    λ >= 0,

and each (s, λ) is a complementarity pair. An equation has a free multiplier, and no pair.
"""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from bilevel import numerics
from bilevel.toolkit import Clock, Expr, Level, Point, Program, Structure
from bilevel.toolkit.algebra import interval, net_sum, tighten
from bilevel.toolkit.optimality import Conditions, Side, duality_gap, kink, optimality_conditions, smoothed

_log = logging.getLogger(__name__)


class Pair(NamedTuple):
    """Two nonnegative variables, of which one must be zero."""

    slack: int
    multiplier: int
    side: Side
    conditions: Conditions


@dataclass
class SingleLevel:
    """The KKT system. `program` holds all but complementarity, which each form adds to a copy in its own way.

    The program's first rows are the leader's, in their order.
    """

    problem: Structure
    program: Program
    pairs: list[Pair] = field(default_factory=list)
    conditions: list[Conditions] = field(default_factory=list)
    """Of the followers whose multipliers are known to exist."""
    objective_weights: dict[Level, int] = field(default_factory=dict)
    """The other followers, each with the variable that weighs its objective in the Fritz John conditions."""
    definitions: dict[int, Expr] = field(default_factory=dict)
    """Slacks and auxiliary variables, in terms of the variables before them."""
    merit_order_cuts: int = 0
    """How many of the rows are such cuts."""
    caveat: str = ""
    """Why the conditions may miss a follower's optimum, in which case they prove nothing."""

    def completed(self, point: Mapping[int, float]) -> Point:
        """Extends a point of the bilevel problem to a start for a local solver."""
        full = self.program.default_point() | dict.fromkeys(self.objective_weights.values(), 0.5) | dict(point)
        for j, definition in self.definitions.items():
            value = definition.value(full)
            full[j] = value if math.isfinite(value) else 0.0
        return full

    def with_active_set_of(self, point: Mapping[int, float]) -> Program:
        """Returns the program in which the smaller of each pair, at the point, is zero."""
        program = self.program.copy()
        for pair in self.pairs:
            program.restrict(min(pair.slack, pair.multiplier, key=point.__getitem__), 0.0, 0.0)
        return program


def reformulate(original: Structure, clock: Clock, *, scaled: bool = True, all_pairs: bool = False) -> SingleLevel:
    """Builds the KKT system of a problem with convex followers.

    Args:
        original: The bilevel problem.
        clock: For the rewriting of kinks and cones. If it runs out, the system is valid but weaker.
        scaled: Without it, the multipliers are in the user's units, and cones are left as they are.
        all_pairs: Whether to keep the pairs that bound propagation would settle.
    """
    problem, definitions, conic_terms = smoothed(original, cones=scaled, clock=clock)
    program = problem.program(range(len(problem.variables)), problem.leader.rows, problem.leader.objective)
    single = SingleLevel(problem, program, definitions=definitions)
    for follower in problem.followers:
        _add_follower(single, optimality_conditions(problem, follower, program, scaled=scaled), all_pairs=all_pairs)
        if name := kink(follower, problem.box):
            single.caveat = f"'{name}' may have no derivative at the follower's optimum"
    for conditions in single.conditions:
        name = conditions.follower.name
        if name in conic_terms:
            gap = net_sum([duality_gap(conditions), conic_terms[name] / -conditions.objective_scale])
            program.add_row(gap, 0.0, 0.0, f"{name}.conic_duality")
    if not program.is_linear:
        _bound_nonlinear_variables(program)
    _log.info(
        "KKT system: %d variables, %d rows, %d pairs", len(program.variables), len(program.rows), len(single.pairs)
    )
    return single


def _add_follower(single: SingleLevel, conditions: Conditions, *, all_pairs: bool) -> None:
    program, problem = single.program, single.problem
    stated_by_a_slack = set()
    for side in conditions.sides:
        pair = None if side.equality else _add_pair(single, conditions, side, always=all_pairs)
        if pair is not None and side.row is not None and side.slack.is_affine:
            stated_by_a_slack.add((side.row, side.is_upper))
    for position, row in enumerate(conditions.follower.rows):
        lower = -math.inf if (position, False) in stated_by_a_slack else row.lower
        upper = math.inf if (position, True) in stated_by_a_slack else row.upper
        if math.isfinite(lower) or math.isfinite(upper):
            program.add_row(row.body, lower, upper, row.name)
    for j, residual in conditions.stationarity(_objective_weight(single, conditions)).items():
        if residual.terms:
            program.add_row(residual, 0.0, 0.0, f"{problem.name(j)}.stationarity")
    for j, shadow_price in conditions.shadow_prices().items():
        program.add_row(Expr.variable(j) - shadow_price, 0.0, 0.0, f"{problem.name(j)}.definition")


def _add_pair(single: SingleLevel, conditions: Conditions, side: Side, *, always: bool) -> Pair | None:
    """Adds an inequality's pair, unless the problem's box shows it to be never active, or always."""
    program = single.program
    least, most = (0.0, math.inf) if always else interval(side.slack, single.problem.box)
    if least > numerics.FEASIBILITY:
        program.restrict(side.multiplier, 0.0, 0.0)
        return None
    if most <= 0:
        if single.problem.implied and side.slack.is_affine:
            # The box may then know more than the rows, and a ray must not leave the optimal responses.
            program.add_row(side.slack, upper=0.0, name=f"{side.name}.active")
        return None
    if side.row is None and not side.is_upper and not side.slack.constant:
        (slack,) = side.slack.variables
    else:
        slack = program.add_variable(f"{side.name}.slack", 0.0, most)
        program.add_row(side.slack - Expr.variable(slack), 0.0, 0.0, side.name)
        single.definitions[slack] = side.slack
    single.pairs.append(Pair(slack, side.multiplier, side, conditions))
    return single.pairs[-1]


def _objective_weight(single: SingleLevel, conditions: Conditions) -> Expr | float:
    """Returns 1 where multipliers must exist: under linear constraints, or where the model uses shadow prices.

    Otherwise Slater's condition may fail for some decision, and the weight is a new variable. Fritz John's conditions
    hold even there, and are the KKT conditions, rescaled, everywhere else.
    """
    follower, program = conditions.follower, single.program
    of_nonlinear_sides = [
        side.multiplier
        for side in conditions.sides
        if side.slack.degree(follower.own) > 1 and program.variables[side.multiplier].upper > 0
    ]
    if follower.duals or not of_nonlinear_sides:
        single.conditions.append(conditions)
        return 1.0
    weight = program.add_variable(f"{follower.objective_name}.weight", 0.0, 1.0)
    single.objective_weights[follower] = weight
    total = Expr.affine(dict.fromkeys([weight, *of_nonlinear_sides], 1.0))
    program.add_row(total, 1.0, 1.0, f"{follower.name}.fritz_john")
    return Expr.variable(weight)


def _bound_nonlinear_variables(program: Program) -> None:
    """Gives the continuous variables of nonlinear terms the bounds that they lack, by FBBT. Branching needs them."""
    box = program.box()
    tighten(box, program.rows)
    exprs = (program.objective, *(row.body for row in program.rows))
    for j in set().union(*(expr.nonlinear.variables for expr in exprs)):
        variable, (low, high) = program.variables[j], box[j]
        if variable.integer:
            continue
        if math.isinf(variable.lower):
            program.restrict(j, low, math.inf)
        if math.isinf(variable.upper):
            program.restrict(j, -math.inf, high)
