"""The single-level program of `duality`: the leader's problem, with each follower's dual.

For a follower with the cost f(x, y) and the dual objective d(x, λ), weak duality says d <= the least f. So

- an opposed follower's cost is replaced by d, and its variables disappear;
- one whose aim the leader shares, or which only picks its cheapest open option, keeps its constraints and needs no d;
- any other keeps its constraints, and gains the strong-duality row f(x, y) <= d(x, λ).

Products with the leader's integer variables are then linearized.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from bilevel import numerics
from bilevel._building.duality.routes import routes_of_parts
from bilevel._building.linearization import linearize
from bilevel.toolkit import Clock, Expr, Level, Program, Row, Structure
from bilevel.toolkit.algebra import Monomial, interval, monomial_variables, tighten

from .choices import preference_rows
from .lagrangian import add_dual
from .opposition import cost_weight
from .paths import add_path_binaries, single_path_followers
from .potentials import Potentials
from .roles import Roles
from .vertices import move_to_vertices

_log = logging.getLogger(__name__)


@dataclass
class Formulation:
    """The program, and what the strategy must know of it."""

    program: Program
    dualised: list[Level]
    """The followers that only their duals stand for."""
    has_continuous_responses: bool
    """Some follower has a strong-duality row, and no binary for each of its arcs."""
    bounded_products: int
    """How many products rest on proven constants. The others have indicator constraints."""
    decisions_at_vertices: int
    """How many continuous decisions are taken as integers."""
    unbounded_shadow_price: str
    """The name of one with no proven bound. Along a ray of multipliers, rounding decides if strong duality holds."""


def formulate(
    problem: Structure, roles: Roles, clock: Clock, *, keep_primal: bool, vertices: bool
) -> Formulation | None:
    """Builds the program. Returns None if time runs out.

    Args:
        problem: Its followers are linear, or aligned, or opposed and convex quadratic.
        roles: How each follower enters.
        clock: For the bounds on multipliers too.
        keep_primal: Keep the constraints of opposed followers, so that each decision leaves them a response.
        vertices: Take continuous decisions as integers where some optimum lies at such a vertex.
    """
    program = problem.program(range(len(problem.variables)), problem.leader.rows, problem.leader.objective)
    potentials = Potentials(program, problem)
    dual_objectives: dict[Level, Expr] = {}
    for follower in problem.followers:
        if clock.expired:
            return None
        if follower in roles.aligned or follower in roles.choosing:
            program.rows += follower.rows
            for options in roles.choosing.get(follower, []):
                program.rows += preference_rows(options, follower.name)
            continue
        dual_objective = _add_best_dual(problem, follower, program, potentials, clock)
        if follower in roles.opposed:
            dual_objectives[follower] = dual_objective
            program.rows += _rows_to_keep(follower, keep_primal)
        else:
            program.rows += follower.rows
            program.add_row(follower.own_objective - dual_objective, upper=0.0, name=f"{follower.name}.strong_duality")
    single_paths = single_path_followers(problem, roles.others)
    for routes in single_paths.values():
        add_path_binaries(routes, program)
    for position, row in enumerate(problem.leader.rows):
        program.rows[position] = row._replace(body=_with_dual_objectives(problem, row.body, dual_objectives))
    program.objective = _with_dual_objectives(problem, program.objective, dual_objectives)
    unbounded_shadow_price = _unbounded_shadow_price(program, problem)
    at_vertices = move_to_vertices(program, problem.leader.variables) if vertices else 0

    # Strong duality has no slack, so it fails if presolve merges a proven bound with zero, or with the value that the
    # variable must take. The constants of the products keep clear of the first, and the variables' bounds of both.
    margin = numerics.PRESOLVE_MARGIN
    _widen_added_variables(program, problem, lambda bound: max(bound, margin) if bound > 0 else bound)
    bounded_products = linearize(program, problem.box)
    least = interval(problem.leader.objective, problem.box)[0]
    # A vertex that leaves a follower infeasible may lie below this floor, and must stay in the program.
    if program.indicators and math.isfinite(least) and not at_vertices:
        program.add_row(program.objective, lower=least - numerics.EPSILON * abs(least), name="objective_floor")
    _drop_unused_variables(program, problem)
    _widen_added_variables(program, problem, lambda bound: bound + margin * abs(bound))
    _log.info("strong-duality model: %d variables, %d rows", len(program.variables), len(program.rows))
    has_continuous_responses = len(single_paths) < len(roles.others)
    return Formulation(
        program, list(dual_objectives), has_continuous_responses, bounded_products, at_vertices, unbounded_shadow_price
    )


def _add_best_dual(problem: Structure, follower: Level, program: Program, potentials: Potentials, clock: Clock) -> Expr:
    """Adds potentials if the follower consists of shortest paths, and else its Lagrangian dual. Returns d."""
    parts = [potentials.dual_objective(routes, follower.name) for routes in routes_of_parts(problem, follower) or []]
    if parts and None not in parts:
        return Expr.sum(part for part in parts if part is not None)
    return add_dual(problem, follower, program, clock)


def _rows_to_keep(follower: Level, keep_primal: bool) -> list[Row]:
    """Of an opposed follower. A quadratic one's variables are part of its dual, whose optimum keeps their rows."""
    if keep_primal or follower.own_objective.degree(follower.own) > 1:
        return list(follower.rows)
    return [row for row in follower.rows if follower.own.isdisjoint(row.body.variables)]


def _with_dual_objectives(problem: Structure, expr: Expr, dual_objectives: dict[Level, Expr]) -> Expr:
    """Returns `expr` with each opposed follower's cost replaced by its dual objective."""
    terms_of: dict[Level, dict[Monomial, float]] = defaultdict(dict)
    for monomial, coefficient in expr.terms.items():
        for j in monomial_variables(monomial):
            if problem.owner[j] in dual_objectives:
                terms_of[problem.owner[j]][monomial] = coefficient
    parts = [expr]
    for follower, terms in terms_of.items():
        weight = cost_weight(Expr(terms), follower)
        assert weight is not None
        parts += [-Expr(terms), dual_objectives[follower] * weight]
    return Expr.sum(parts)


def _unbounded_shadow_price(program: Program, problem: Structure) -> str:
    shadow_prices = [j for follower in problem.followers for j in follower.duals]
    if not shadow_prices:
        return ""
    box = program.box() | problem.box
    tighten(box, program.rows)
    return next((problem.name(j) for j in shadow_prices if math.isinf(box[j][1] - box[j][0])), "")


def _widen_added_variables(program: Program, problem: Structure, widen: Callable[[float], float]) -> None:
    """Applies `widen` to the upper bounds of the continuous variables that we added, and its mirror to the lower."""
    for j, variable in program.variables.items():
        if j >= len(problem.variables) and not variable.integer:
            program.variables[j] = variable._replace(lower=0.0 - widen(-variable.lower), upper=widen(variable.upper))


def _drop_unused_variables(program: Program, problem: Structure) -> None:
    used = set(problem.leader.own | program.objective.variables)
    for row in program.rows:
        used |= row.body.variables
    for indicator in program.indicators:
        used |= {indicator.variable, *indicator.row.body.variables}
    program.variables = {j: variable for j, variable in program.variables.items() if j in used}
