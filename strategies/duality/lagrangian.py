"""The dual of any linear or convex quadratic follower, with bounds on the multipliers that decisions multiply."""

import math

from bilevel import numerics
from bilevel._building.duality.gap import duality_gap
from bilevel._building.duality.multiplier_bounds import primal_dual_relaxation, restrict_multipliers
from bilevel._building.obbt import LinearRelaxation
from bilevel.toolkit import Clock, Expr, Level, Program, Row, Structure
from bilevel.toolkit.algebra import Interval, Monomial, interval
from bilevel.toolkit.optimality import Conditions, optimality_conditions

_MOST_FACTORS = 400
# A sum of multipliers gets a variable of its own if OBBT cuts its range to this share.
_WORTH_A_VARIABLE = 0.75


def add_dual(problem: Structure, follower: Level, program: Program, clock: Clock) -> Expr:
    """Adds the multipliers and the dual constraints to the program, and returns the dual objective.

    That is at most the follower's least cost, and can reach it. A quadratic follower's dual is Dorn's (1960), which
    holds the follower's variables too.
    """
    conditions = optimality_conditions(problem, follower, program)
    gap = duality_gap(conditions)
    dual_rows = [Row(residual, 0.0, 0.0) for residual in conditions.stationarity().values()]
    multipliers = {side.multiplier for side in conditions.sides}
    in_products = {j for expr in (gap, *(row.body for row in dual_rows)) for j in expr.nonlinear.variables}
    if needed := in_products & multipliers:
        restrict_multipliers(conditions, needed, problem.box, program, clock)
    program.rows += dual_rows
    for j, shadow_price in conditions.shadow_prices().items():
        program.add_row(shadow_price - Expr.variable(j), 0.0, 0.0)
    objective = conditions.objective - gap
    factors = _dual_factors(objective, multipliers)
    if factors and not numerics.exceeds_size_limit("OBBT on a dual", len(factors), _MOST_FACTORS, "products"):
        relaxation = _relaxation(problem, conditions, dual_rows, program, clock)
        objective += _bound_factors(factors, relaxation, program)
    return objective * conditions.objective_scale


def _dual_factors(objective: Expr, multipliers: set[int]) -> dict[Monomial, Expr]:
    """For each decision in the dual objective, the affine sum of multipliers that it multiplies."""
    split = objective.nonlinear.split(objective.variables - multipliers)
    return {decision: factor for decision, factor in split.items() if decision and factor.degree() == 1}


def _relaxation(
    problem: Structure, conditions: Conditions, dual_rows: list[Row], program: Program, clock: Clock
) -> LinearRelaxation:
    """The LP of this follower's primal and dual constraints alone, within the problem's box."""
    follower = conditions.follower
    box = {j: problem.box[j] for j in (*follower.variables, *follower.parameters)}
    own = Program({j: program.variables[j] for j in box}, [*follower.rows, *dual_rows])
    for j, (low, high) in box.items():
        own.restrict(j, low, high)
    own.variables |= {side.multiplier: program.variables[side.multiplier] for side in conditions.sides}
    return primal_dual_relaxation(own, [conditions], box, clock)


def _bound_factors(factors: dict[Monomial, Expr], relaxation: LinearRelaxation, program: Program) -> Expr:
    """Gives a bounded variable to each factor that OBBT narrows. Returns the change to the dual objective.

    A sum of multipliers can have bounds that its terms lack, as the flow through a node has.
    """
    changes = []
    for decision, factor in factors.items():
        low, high = interval(factor, {j: _bounds(program, j) for j in factor.variables})
        if len(factor.terms) == 1 and math.isfinite(high - low):
            continue
        # A bound of zero is a multiplier's sign, which no LP is likely to improve.
        least = max(low, relaxation.minimum(factor)) if low != 0 else low
        most = min(high, relaxation.maximum(factor)) if high != 0 else high
        if math.isinf(most - least):
            break
        if most - least < _WORTH_A_VARIABLE * (high - low):
            bounded = Expr.variable(program.add_variable("dual_factor", least, most))
            program.add_row(bounded - factor, 0.0, 0.0)
            changes.append((bounded - factor) * Expr({decision: 1.0}))
    return Expr.sum(changes)


def _bounds(program: Program, j: int) -> Interval:
    return program.variables[j].lower, program.variables[j].upper
