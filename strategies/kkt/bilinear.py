"""Replaces bilinear terms, such as price * quantity, by what strong duality makes them equal to.

At a KKT point of a follower, each of its variables times its stationarity condition is zero, and so is each
multiplier times its slack. Any combination of these identities may be added to an expression. One LP looks for the
weights that cancel the expression's products.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import partial

from bilevel import numerics
from bilevel.toolkit import Clock, Expr, Level, Point, Program, Row, Variable
from bilevel.toolkit.algebra import Monomial, interval, is_convex, monomial_variables
from bilevel.toolkit.optimality import Conditions, has_dual
from bilevel.toolkit.solvers import optimize

from .forms.single_level import SingleLevel

# A sum whose terms cancel to this share is taken for zero. The weights come from an LP, and carry more than roundoff.
_CANCELLED = 10 * numerics.ROUNDOFF


def replace_bilinear_terms(single: SingleLevel, clock: Clock) -> set[Level]:
    """Makes the leader's objective and constraints linear or convex in place, where it can.

    Returns:
        The followers whose terms were replaced.
    """
    program, replacer = single.program, _Replacer(single, clock)
    for position, row in enumerate(program.rows[: len(single.problem.leader.rows)]):
        signs = [sign for sign, end in ((1, row.upper), (-1, row.lower)) if math.isfinite(end)]
        if not row.body.is_affine:
            program.rows[position] = row._replace(body=replacer.convexified(row.body, signs))
    original = program.objective
    program.objective = replacer.convexified(original, [1])
    least = interval(original, single.problem.box)[0] if replacer.followers else -math.inf
    if math.isfinite(least) and program.objective.is_affine:
        # Without complementarity the new program may be unbounded, and the old objective's range still holds.
        program.add_row(program.objective, lower=least - _CANCELLED * abs(least), name="objective_floor")
    return replacer.followers


def in_single_variables(single: SingleLevel, exprs: Sequence[Expr], clock: Clock) -> list[Expr] | None:
    """Returns expressions with the same values at KKT points and one variable in each term. None if there are none."""

    def is_univariate(monomial: Monomial) -> bool:
        return len(monomial_variables(monomial)) <= 1

    replacer = _Replacer(single, clock)
    products = [replacer.products_by_follower(expr) for expr in exprs]
    for expr, own in zip(exprs, products, strict=True):
        replaceable = {monomial for terms in own.values() for monomial in terms.terms}
        if not all(is_univariate(monomial) or monomial in replaceable for monomial in expr.terms):
            return None
    rewritten = []
    for expr, own in zip(exprs, products, strict=True):
        parts = [expr]
        for follower, terms in own.items():
            bilinear = Expr({m: c for m, c in terms.terms.items() if not is_univariate(m)})
            if not bilinear.terms:
                continue
            equivalent = replacer.equivalent(follower, bilinear, is_univariate)
            if equivalent is None:
                return None
            parts += [-bilinear, equivalent]
        rewritten.append(Expr.sum(parts))
    return rewritten


class _Identities:
    """The expressions that are zero at each KKT point of one follower."""

    def __init__(self, conditions: Conditions, program: Program) -> None:
        multipliers = {side.multiplier: program.variables[side.multiplier] for side in conditions.sides}
        self._zeros = {j: 0.0 for j, variable in multipliers.items() if variable.lower == variable.upper == 0}
        self._shadow_prices = conditions.shadow_prices()
        products = [residual * Expr.variable(j) for j, residual in conditions.stationarity().items()]
        products += [side.slack * Expr.variable(side.multiplier) for side in conditions.sides]
        self.exprs = [product.substitute(self._zeros) for product in products]
        self.coefficients: dict[Monomial, dict[int, float]] = defaultdict(dict)
        """Of each nonlinear term, by the position of the identity."""
        for k, expr in enumerate(self.exprs):
            for monomial, coefficient in expr.nonlinear.terms.items():
                self.coefficients[monomial][k] = coefficient

    def in_multipliers(self, expr: Expr) -> Expr:
        """Returns `expr` with its shadow prices written in the multipliers that can be nonzero."""
        return expr.replace(self._shadow_prices).substitute(self._zeros)


class _Replacer:
    """Keeps each follower's identities, and the weights of the LPs solved so far."""

    def __init__(self, single: SingleLevel, clock: Clock) -> None:
        self.followers: set[Level] = set()
        """Those for which `convexified` has replaced a term."""
        self._single = single
        self._clock = clock
        self._conditions = {conditions.follower: conditions for conditions in single.conditions}
        self._identities: dict[Level, _Identities] = {}
        self._weights: dict[Hashable, Point | None] = {}

    def products_by_follower(self, expr: Expr) -> dict[Level, Expr]:
        """The products of two variables that concern one follower with KKT conditions, and perhaps the leader."""
        owner, leader = self._single.problem.owner, self._single.problem.leader
        products: dict[Level, dict[Monomial, float]] = defaultdict(dict)
        for monomial, coefficient in expr.nonlinear.terms.items():
            if len(monomial) == 2 and all(j in owner for j in monomial):
                followers = {owner[j] for j in monomial_variables(monomial)} - {leader}
                if len(followers) == 1:
                    products[followers.pop()][monomial] = coefficient
        return {follower: Expr(terms) for follower, terms in products.items() if follower in self._conditions}

    def convexified(self, expr: Expr, signs: list[int]) -> Expr:
        """Replaces each follower's products by terms in its own variables, if sign * those is convex for each sign."""
        parts = [expr]
        for follower, products in self.products_by_follower(expr).items():
            own = follower.own
            if products.variables <= own or self._clock.expired or not has_dual(self._conditions[follower]):
                continue
            equivalent = self.equivalent(follower, products, partial(_is_within, own))
            box = self._single.problem.box
            if equivalent is not None and all(is_convex(equivalent * sign, own, box) for sign in signs):
                parts += [-products, equivalent]
                self.followers.add(follower)
        return Expr.sum(parts) if len(parts) > 1 else expr

    def equivalent(self, follower: Level, expr: Expr, may_stay: Callable[[Monomial], bool]) -> Expr | None:
        """Returns an expression equal to `expr` at KKT points, with only the nonlinear terms that may stay, or None."""
        if follower not in self._identities:
            self._identities[follower] = _Identities(self._conditions[follower], self._single.program)
        identities = self._identities[follower]
        expr = identities.in_multipliers(expr)
        if not all(monomial in identities.coefficients or may_stay(monomial) for monomial in expr.nonlinear.terms):
            return None
        scale = max(map(abs, expr.terms.values()), default=1.0)
        unwanted = [monomial for monomial in identities.coefficients if not may_stay(monomial)]
        rows = []
        for monomial in unwanted:
            needed = -expr.terms.get(monomial, 0.0) / scale
            rows.append(Row(Expr.affine(identities.coefficients[monomial]), needed, needed))
        weights = self._solve(len(identities.exprs), rows)
        if weights is None:
            return None
        parts = [expr, *(zero * (weights[k] * scale) for k, zero in enumerate(identities.exprs) if weights[k])]
        sizes = Expr.sum(Expr({m: abs(c) for m, c in part.terms.items()}) for part in parts).terms
        total = Expr({m: c for m, c in Expr.sum(parts).terms.items() if abs(c) > _CANCELLED * sizes[m]})
        return total if total.terms.keys().isdisjoint(unwanted) else None

    def _solve(self, count: int, rows: list[Row]) -> Point | None:
        """Returns `count` free weights that satisfy the rows. Followers of one shape pose the same LP."""
        shape = (count, *((row.lower, *row.body.terms.items()) for row in rows))
        if shape not in self._weights:
            program = Program(dict.fromkeys(range(count), Variable("weight")), rows)
            self._weights[shape] = optimize(program, self._clock, tolerance=numerics.FINEST_TOLERANCE).values
        return self._weights[shape]


def _is_within(variables: frozenset[int], monomial: Monomial) -> bool:
    return monomial_variables(monomial) <= variables
