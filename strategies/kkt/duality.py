"""What strong duality gives: an inequality, and products that it can replace."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

from bilevel.toolkit import Clock, Expr, Level, Outcome, Program, Row
from bilevel.toolkit.algebra import Monomial, interval, is_convex, monomial_variables
from bilevel.toolkit.optimality import Conditions, duality_gap, has_dual
from bilevel.toolkit.solvers import optimize

from .single_level import SingleLevel

_ROUNDING = 1e-11


def primal_dual_inequality(single: SingleLevel, conditions: Conditions) -> Row | None:
    """The gap is zero, so a linear underestimate of it is at most zero (Kleinert, Labbé, Plein and Schmidt 2021)."""
    if not has_dual(conditions):
        return None
    box, parts = single.program.box() | single.problem.box, []
    chosen = {*conditions.follower.variables, *(side.multiplier for side in conditions.sides)}
    for monomial, coefficient in duality_gap(conditions).split(chosen).items():
        part = Expr({monomial: 1.0})
        (low, high), (least, most) = interval(coefficient, box), interval(part, box)
        factor = low if least >= 0 or low == high else high if most <= 0 else math.nan
        parts.append(part * factor if len(monomial) == 1 else Expr.of(interval(part * coefficient, box)[0]))
    body = Expr.sum(parts)
    return Row(body, upper=0.0) if math.isfinite(sum(body.terms.values())) else None


def replace_bills(single: SingleLevel, clock: Clock) -> list[str]:
    """Rewrites the leader's price * quantity terms as linear or convex ones. Returns the followers concerned.

    At a KKT point, variable * stationarity and multiplier * slack are all zero, so any combination
    of them may be added to the objective. One LP a follower looks for a combination that cancels the products.
    """
    program = single.program
    if program.objective.degree() <= 1:
        return []
    products = _bills(single, program.objective)
    changes, names = [program.objective], []
    for conditions in single.conditions:
        if clock.expired:
            break
        bill = Expr(products.get(conditions.follower))
        if bill.terms and has_dual(conditions) and (plain := _replacement(single, conditions, bill, clock)) is not None:
            changes += [-bill, plain]
            names.append(conditions.follower.name)
    if names:
        least = interval(program.objective, single.problem.box)[0]
        program.objective = Expr.sum(changes)
        if math.isfinite(least) and program.objective.degree() <= 1:
            # Without complementarity the new objective may have no floor, and the old one's still holds.
            program.add_row(program.objective, lower=least - _ROUNDING * abs(least), name="objective_floor")
    return names


def in_single_variables(single: SingleLevel, exprs: Sequence[Expr], clock: Clock) -> list[Expr] | None:
    """The same values at KKT points, with one variable in each term. None if some product cannot be removed."""

    def is_single(monomial: Monomial) -> bool:
        return len(monomial_variables(monomial)) <= 1

    bills = [_bills(single, expr) for expr in exprs]
    conditions_of = {conditions.follower: conditions for conditions in single.conditions}
    for expr, own in zip(exprs, bills, strict=True):
        removable = {monomial for follower in own.keys() & conditions_of.keys() for monomial in own[follower]}
        if not all(is_single(monomial) or monomial in removable for monomial in expr.terms):
            return None
    rewritten = []
    for expr, own in zip(exprs, bills, strict=True):
        parts = [expr]
        for follower, terms in own.items():
            if (bill := Expr({m: c for m, c in terms.items() if not is_single(m)})).terms:
                if (plain := _cancelled(single, conditions_of[follower], bill, is_single, clock)) is None:
                    return None
                parts += [-bill, plain]
        rewritten.append(Expr.sum(parts))
    return rewritten


def _bills(single: SingleLevel, expr: Expr) -> dict[Level, dict[Monomial, float]]:
    """The products of two variables that concern one follower."""
    owner, leader = single.problem.owner, single.problem.leader
    products: dict[Level, dict[Monomial, float]] = defaultdict(dict)
    for monomial, coefficient in expr.terms.items():
        if len(monomial) == 2 and all(j in owner for j in monomial):
            owners = {owner[j] for j in monomial_variables(monomial)} - {leader}
            if len(owners) == 1:
                products[owners.pop()][monomial] = coefficient
    return products


def _replacement(single: SingleLevel, conditions: Conditions, bill: Expr, clock: Clock) -> Expr | None:
    own = conditions.follower.own
    if bill.variables <= own:
        return None
    plain = _cancelled(single, conditions, bill, lambda monomial: monomial_variables(monomial) <= own, clock)
    return plain if plain is not None and is_convex(plain, own, single.problem.box) else None


def _cancelled(
    single: SingleLevel, conditions: Conditions, bill: Expr, may_stay: Callable[[Monomial], bool], clock: Clock
) -> Expr | None:
    bill = bill.replace(conditions.shadow_prices())
    zeros = [residual * Expr.variable(j) for j, residual in conditions.stationarity().items()]
    zeros += [side.slack * Expr.variable(side.multiplier) for side in conditions.sides]
    absent = {s.multiplier: 0.0 for s in conditions.sides if single.program.variables[s.multiplier][1:3] == (0, 0)}
    bill, zeros = bill.substitute(absent), [zero.substitute(absent) for zero in zeros]
    size = max(map(abs, bill.terms.values()), default=1.0)
    balance: dict[Monomial, dict[int, float]] = {monomial: {} for monomial in bill.nonlinear.terms}
    combination = Program()
    for zero in zeros:
        weight = combination.add_variable("weight")
        for monomial, coefficient in zero.nonlinear.terms.items():
            balance.setdefault(monomial, {})[weight] = coefficient
    unwanted = {monomial for monomial in balance if not may_stay(monomial)}
    for monomial, weights in balance.items():
        if monomial in unwanted:
            needed = -bill.terms.get(monomial, 0.0) / size
            combination.add_row(Expr.affine(weights), needed, needed)
    # Followers of one shape pose one LP.
    shape = (len(zeros), *((row.lower, *row.body.terms.items()) for row in combination.rows))
    solved = single.combinations.get(shape)
    if solved is None or solved.outcome is Outcome.STOPPED:
        solved = single.combinations[shape] = optimize(combination, clock, tolerance=1e-10)
    if (found := solved.values) is None:
        return None
    parts = [bill, *(zero * (found[k] * size) for k, zero in enumerate(zeros) if found[k])]
    total = Expr.sum(parts)
    before_cancelling = Expr.sum(Expr({m: abs(c) for m, c in part.terms.items()}) for part in parts).terms
    plain = Expr({m: c for m, c in total.terms.items() if abs(c) > _ROUNDING * before_cancelling[m]})
    return plain if unwanted.isdisjoint(plain.terms) else None
