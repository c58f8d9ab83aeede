"""One program for the leader and its followers' duals."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from bilevel.toolkit import Clock, Expr, Level, Program, Row, Structure
from bilevel.toolkit.algebra import interval, tighten
from bilevel.toolkit.optimality import duality_gap, optimality_conditions, restrict_multipliers, routes_of_parts

from .extremes import with_bounded_factors
from .opposition import is_opposed, share
from .potentials import Potentials
from .products import Lineariser


@dataclass
class Formulation:
    program: Program
    dualised: list[Level] = field(default_factory=list)
    """The followers that only their duals stand for."""
    constants: int = 0
    open_price: str = ""
    """A shadow price with no proven bound. Along a ray of prices, rounding decides whether strong duality holds."""


_LEEWAY = 1e-3
_known: WeakKeyDictionary[Structure, Formulation] = WeakKeyDictionary()


def formulate(problem: Structure, clock: Clock, *, answerable: bool = False) -> Formulation | None:
    """None if time runs out. With `answerable`, dualised followers too must have a feasible answer."""
    if answerable:
        return _built(problem, clock, answerable=True)
    if problem not in _known and (built := _built(problem, clock, answerable=False)) is not None:
        _known[problem] = built
    return _known.get(problem)


def _built(problem: Structure, clock: Clock, *, answerable: bool) -> Formulation | None:
    program = problem.program(range(len(problem.variables)), problem.leader.rows, problem.leader.objective)
    built, potentials = Formulation(program), Potentials(program, problem)
    values: dict[Level, Expr] = {}
    for follower in problem.followers:
        if clock.expired:
            return None
        value = _dual_value(problem, follower, program, potentials, clock)
        if is_opposed(problem, follower):
            values[follower] = value
            # A quadratic follower's variables are part of its dual, whose optimum keeps their rows.
            program.rows += [
                row
                for row in follower.rows
                if answerable or follower.own.isdisjoint(row.body.variables) or _is_curved(follower)
            ]
        else:
            program.rows += follower.rows
            program.add_row(follower.stake - value, upper=0.0, name=f"{follower.name}.strong_duality")
    built.dualised = list(values)
    for position, row in enumerate(problem.leader.rows):
        program.rows[position] = row._replace(body=_with_values(row.body, values))
    program.objective = _with_values(program.objective, values)
    built.open_price = _open_price(program, problem)
    _widen_proven_bounds(program, problem, lambda end: max(end, _LEEWAY) if end > 0 else end)
    lineariser = Lineariser(program, problem.box)
    lineariser.run()
    built.constants = lineariser.constants
    if program.indicators and math.isfinite(floor := interval(problem.leader.objective, problem.box)[0]):
        program.add_row(program.objective, lower=floor - 1e-9 * abs(floor), name="objective_floor")
    _drop_unused(program, problem)
    _widen_proven_bounds(program, problem, lambda end: end + _LEEWAY * abs(end))
    return built


def _is_curved(follower: Level) -> bool:
    return follower.stake.degree(follower.own) > 1


def _dual_value(problem: Structure, follower: Level, program: Program, potentials: Potentials, clock: Clock) -> Expr:
    """Adds the follower's dual. Its objective is at most the follower's least cost, and can reach it."""
    values = [potentials.value(routes, follower.name) for routes in routes_of_parts(problem, follower) or ()]
    if not values or None in values:
        return _lagrangian_value(problem, follower, program, clock)
    return Expr.sum(filter(None, values))


def _lagrangian_value(problem: Structure, follower: Level, program: Program, clock: Clock) -> Expr:
    conditions = optimality_conditions(problem, follower, program)
    gap, stationarity = duality_gap(conditions), conditions.stationarity().values()
    multipliers = {side.multiplier for side in conditions.sides}
    needed = {j for expr in (gap, *stationarity) for j in expr.nonlinear.variables & multipliers}
    if needed:
        restrict_multipliers(conditions, needed, problem.box, program, clock)
    program.rows += (rows := [Row(residual, 0.0, 0.0) for residual in stationarity])
    for j, price in conditions.shadow_prices().items():
        program.add_row(price - Expr.variable(j), 0.0, 0.0)
    value = with_bounded_factors(conditions.objective - gap, rows, multipliers, program, clock)
    return value * conditions.objective_scale


def _with_values(expr: Expr, values: dict[Level, Expr]) -> Expr:
    parts = [expr]
    for follower, value in values.items():
        if not follower.own.isdisjoint(expr.variables):
            parts += [-expr.involving(follower.own), value * (share(expr, follower) or 0.0)]
    return Expr.sum(parts)


def _open_price(program: Program, problem: Structure) -> str:
    if not (prices := [j for follower in problem.followers for j in follower.duals]):
        return ""
    box = program.box() | problem.box
    tighten(box, program.rows)
    return next((problem.name(j) for j in prices if math.isinf(box[j][1] - box[j][0])), "")


def _widen_proven_bounds(program: Program, problem: Structure, raised: Callable[[float], float]) -> None:
    """A proven bound lies a rounding margin from zero, or from the value that the variable must take. Presolving takes
    the two for one, and strong duality, which has no slack, then fails.
    """
    for j, variable in program.variables.items():
        if j >= len(problem.variables) and not variable.integer:
            program.variables[j] = variable._replace(lower=0.0 - raised(-variable.lower), upper=raised(variable.upper))


def _drop_unused(program: Program, problem: Structure) -> None:
    exprs = (program.objective, *(row.body for row in (*program.rows, *(rule.row for rule in program.indicators))))
    used = problem.leader.own.union(*(expr.variables for expr in exprs), (r.variable for r in program.indicators))
    program.variables = {j: variable for j, variable in program.variables.items() if j in used}
