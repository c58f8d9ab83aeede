"""Substitutes out a variable v that one row defines, by v = g or by v >= g.

v's bounds become a row on g, unless the level's other rows imply them.

Conditions:
    - v is continuous, is linear in the row with a constant coefficient, and is not part of a piecewise-linear curve.
    - For v >= g: v is in no other row, the objective is linear in v with a positive constant, and g is never below
      v's lower bound. So v = g at every optimum.
    - No follower takes v as given, unless v is the leader's, and an affine function of its integers.
    - The row's shadow price is not in use. Any other row whose price is in use stays linear, in an own variable.
    - None of a follower's costs cancels to a thousandth of itself, since roundoff would then decide its ties.
    - The poles of g stay in the level, since it cannot choose them.
    - In a pessimistic problem, the leader's g holds only its own variables.

Most substitutions would only fill the matrix. This rule makes those that show a follower's convexity, or that let the
leader's bilinear terms match a follower's objective, so that strong duality can replace them.

Postsolve sets v = g.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from ... import numerics
from ...algebra.expr import Expr, monomial_variables, net_sum
from ...algebra.program import Row
from ...algebra.rows import without_constant
from ...caching import cached_property
from ...model.structure import Kind, Level, Structure
from ..core.editing import Edit
from ..core.facts import (
    Signs,
    box_within,
    hardness,
    is_free,
    is_one_sided,
    roundoff_in,
    seen_by_followers,
    unpriced_rows,
)
from ..core.rule import Rule

_LEAST_SHARE_OF_A_COST = 1e-3
_MOST_ROUNDS = 6
# Limits on fill-in, for the leader.
_MOST_ROWS_HOLDING = 4
_MOST_TERMS_TO_SQUARE = 30


class _Roles(NamedTuple):
    """How the problem uses its variables, outside the level at hand."""

    protected: Collection[int]
    """Other rules need them as they are."""
    given: Collection[int]
    """Some follower takes them as given."""
    in_products: Collection[int]
    """They are in a bilinear term of the leader's, with a variable of its own."""


class _Definition(NamedTuple):
    variable: int
    position: int
    """Of the defining row."""
    meaning: Expr


def _rewrite(edit: Edit) -> None:
    problem = edit.problem
    protected = problem.completable.union(curve.height for curve in problem.curves)
    roles = _Roles(protected, seen_by_followers(problem), _in_products(problem.leader))
    for follower in problem.followers:
        if not edit.clock.expired:
            _rewrite_follower(edit, follower, roles)
    if edit.old:
        edit.put(problem.leader, _with(problem.leader, edit.old))

    leader, meanings = _substituted(edit, problem.leader, roles, aggressive=True)
    if not meanings:
        return
    edit.old = {j: _replaced(meaning, meanings) for j, meaning in edit.old.items()}
    _accept(edit, problem.leader, leader, meanings)
    for follower in problem.followers:
        if any(j in meanings for j in follower.parameters):
            edit.put(follower, _with(edit.current(follower), meanings))


def _rewrite_follower(edit: Edit, follower: Level, roles: _Roles) -> None:
    if not follower.is_convex:
        new, meanings = _substituted(edit, follower, roles, aggressive=True)
        if meanings and new.is_convex:
            _accept(edit, follower, new, meanings)
            return
    new, meanings = _substituted(edit, follower, roles, aggressive=False)
    if meanings and hardness(new) <= hardness(follower):
        _accept(edit, follower, new, meanings)


def _in_products(leader: Level) -> set[int]:
    exprs = (leader.objective, *(row.body for row in leader.rows))
    products = (m for expr in exprs for m in expr.terms if len(m) == 2 and not leader.own.isdisjoint(m))
    return {j for product in products for j in product if isinstance(j, int)}


def _accept(edit: Edit, old: Level, new: Level, meanings: dict[int, Expr]) -> None:
    edit.put(old, new)
    edit.old.update(meanings)
    edit.retire(meanings)
    for j, meaning in meanings.items():
        edit.show("{} = {}", edit.variables[j].name, meaning)


def _with(level: Level, meanings: Mapping[int, Expr]) -> Level:
    """The level with another level's variables substituted."""
    rows = tuple(_row_with(row, meanings) for row in level.rows)
    return replace(level, objective=_replaced(level.objective, meanings), rows=rows)


def _row_with(row: Row, meanings: Mapping[int, Expr]) -> Row:
    return without_constant(row._replace(body=_replaced(row.body, meanings)))


def _replaced(expr: Expr, meanings: Mapping[int, Expr]) -> Expr:
    """The expression with the meanings put in. Terms that cancel become 0, since their roundoff would break a tie."""
    if not any(j in meanings for j in expr.variables):
        return expr
    affected = expr.involving(meanings).terms
    unaffected = Expr({monomial: c for monomial, c in expr.terms.items() if monomial not in affected})
    return net_sum([unaffected, *(Expr({monomial: c}).replace(meanings) for monomial, c in affected.items())])


def _substituted(edit: Edit, original: Level, roles: _Roles, *, aggressive: bool) -> tuple[Level, dict[int, Expr]]:
    """Returns the level without its defined variables, and their meanings in those that are left.

    With `aggressive`, a follower also loses variables that other rows hold, if a nonlinear equation defines them.
    """
    level = edit.current(original)
    meanings: dict[int, Expr] = {}
    for _ in range(_MOST_ROUNDS):
        rows, found = _Round(edit.problem, original, level, roles, aggressive).run()
        if not found:
            break
        meanings = {j: _replaced(meaning, found) for j, meaning in meanings.items()} | found
        rows = [None if row is None else _row_with(row, found) for row in rows]
        is_leader = original is edit.problem.leader
        level = edit.rewritten(level, _replaced(level.objective, found), rows, removed=found, is_leader=is_leader)
    return level, meanings


class _Round:
    """Picks definitions in one level that can be substituted together: none holds the variable of another."""

    def __init__(self, problem: Structure, original: Level, level: Level, roles: _Roles, aggressive: bool) -> None:
        self._problem = problem
        self._level = level
        self._roles = roles
        self._aggressive = aggressive
        self._is_leader = original is problem.leader
        self._was_convex = original.is_convex
        self._noise = roundoff_in(level.objective)
        self._row_count = Counter(chain.from_iterable(row.body.variables for row in level.rows))

    def run(self) -> tuple[list[Row | None], dict[int, Expr]]:
        """Returns the rows, with each defining row dropped or turned into its variable's bounds, and the meanings."""
        level = self._level
        rows: list[Row | None] = list(level.rows)
        meanings: dict[int, Expr] = {}
        definitions = list(self._definitions())
        if not definitions:
            return rows, meanings
        defined = {definition.variable for definition in definitions}
        others = [row for row in unpriced_rows(level).values() if defined.isdisjoint(row.body.variables)]
        signs = Signs(box_within(self._problem, level, others), others)
        for definition in definitions:
            bounds = self._bounds_as_row(definition, signs)
            if self._accepts_bounds(definition, bounds):
                rows[definition.position] = None if is_free(bounds) else bounds
                meanings[definition.variable] = definition.meaning
        return rows, meanings

    def _definitions(self) -> Iterator[_Definition]:
        candidates = self._candidates()
        if not candidates:
            return
        defined: set[int] = set()
        used: set[int] = set()
        for position, row in unpriced_rows(self._level).items():
            body = row.body
            if candidates.isdisjoint(body.variables) or not defined.isdisjoint(body.variables):
                continue
            if not (row.lower == row.upper or (is_one_sided(row) and not body.is_affine)):
                continue
            slopes = body.linear
            nonlinear = body.nonlinear.variables
            smallest_pivot = numerics.EPSILON * max(map(abs, body.terms.values()))
            free = (j for j in slopes if j in candidates and j not in used and j not in nonlinear)
            pivots = [
                j for j in free if abs(slopes[j]) > smallest_pivot and self._is_valid(j, row) and self._pays(j, row)
            ]
            if pivots:
                j = min(pivots, key=self._preference)
                limit = row.lower if math.isfinite(row.lower) else row.upper
                yield _Definition(j, position, (limit - (body - Expr({(j,): slopes[j]}))) / slopes[j])
                defined.add(j)
                used |= body.variables

    def _candidates(self) -> set[int]:
        """The variables worth a closer look. In most large convex followers there are none."""
        level, roles = self._level, self._roles
        found = {j for j in level.variables if not self._problem.variables[j].integer and j not in roles.protected}
        if self._is_leader or not self._was_convex:
            return found
        found = {
            j
            for j in found
            if self._row_count[j] == 1 and (j in level.own_objective.variables or j in roles.in_products)
        }
        if len(level.own_objective.variables) == 1 or not found:
            return found
        # A bounded variable that is in no product is a slack, and the follower is no simpler without it.
        exprs = (level.own_objective, *(row.body for row in level.rows))
        in_nonlinear = {j for expr in exprs if not expr.is_affine for j in expr.variables}
        return {j for j in found if j in in_nonlinear or j in roles.in_products or not self._bound_count(j)}

    # Validity.

    def _is_valid(self, j: int, row: Row) -> bool:
        """True if the rule's conditions hold, but for that on the bounds."""
        level, body = self._level, row.body
        if j in self._roles.given:
            return self._is_sum_of_integers(j, row)
        if self._is_leader and self._problem.pessimistic and not body.variables <= level.own:
            return False
        is_in_a_priced_row = any(j in level.rows[position].body.variables for position in level.duals.values())
        if is_in_a_priced_row and not (body.is_affine and len(body.variables & level.own) > 1):
            return False
        is_used_elsewhere = self._row_count[j] > 1 or j in level.own_objective.variables
        if not is_used_elsewhere and any(atom.function == "log" or atom.power < 0 for atom in body.atoms()):
            return False
        if not self._is_leader and self._cancels_a_cost(j, row):
            return False
        if row.lower == row.upper:
            return True
        is_lower_limit = (body.terms[j,] > 0) == math.isfinite(row.lower)
        cost = level.objective.terms.get((j,), 0.0)
        is_pressed = (cost if is_lower_limit else -cost) > self._noise
        return is_pressed and self._row_count[j] == 1 and j not in self._powers

    def _cancels_a_cost(self, j: int, row: Row) -> bool:
        """True if a cost would become a small difference of large ones. Its roundoff would then decide a tie."""
        costs = self._level.objective.terms
        rate = costs.get((j,), 0.0) / row.body.terms[j,]
        return any(
            numerics.ROUNDOFF < abs(1 - rate * entry / costs[monomial]) < _LEAST_SHARE_OF_A_COST
            for monomial, entry in row.body.terms.items()
            if monomial and monomial in costs
        )

    def _is_sum_of_integers(self, j: int, row: Row) -> bool:
        """True if the row makes the leader's variable an affine function of its integers, as a capacity often is."""
        if not (self._is_leader and row.lower == row.upper and row.body.is_affine):
            return False
        return all(k in self._level.own and self._problem.variables[k].integer for k in row.body.variables - {j})

    def _bounds_as_row(self, definition: _Definition, signs: Signs) -> Row:
        """Those of the variable's bounds that are not implied, as a row on its meaning."""
        variable = self._problem.variables[definition.variable]
        lower, upper = variable.lower, variable.upper
        if math.isfinite(lower) and signs.least(definition.meaning) >= lower:
            lower = -math.inf
        if math.isfinite(upper) and -signs.least(-definition.meaning) <= upper:
            upper = math.inf
        return Row(definition.meaning, lower, upper, f"{variable.name}.bounds")

    def _accepts_bounds(self, definition: _Definition, bounds: Row) -> bool:
        """False if a bound could hold the variable off its inequality, or if the variable is merely a slack."""
        level, j = self._level, definition.variable
        row = level.rows[definition.position]
        if row.lower != row.upper:
            return math.isinf(bounds.lower if level.objective.terms[j,] > 0 else bounds.upper)
        if is_free(bounds) or not row.body.is_affine or j in self._roles.given or self._is_copy(row):
            return True
        is_objective_variable = len(level.own_objective.variables) <= 1
        if self._is_leader:
            return is_objective_variable or j in self._powers
        return is_objective_variable and level.kind is not Kind.LINEAR

    # Which valid substitutions are worth making.

    def _pays(self, j: int, row: Row) -> bool:
        if row.lower != row.upper or j in self._roles.given:
            return True
        return self._pays_for_leader(j, row) if self._is_leader else self._pays_for_follower(j, row)

    def _pays_for_follower(self, j: int, row: Row) -> bool:
        level = self._level
        is_a_total = j in self._roles.in_products and row.body.is_affine
        if (
            self._row_count[j] == 1
            and self._powers.get(j, 0) <= 1
            and (j in level.own_objective.variables or is_a_total)
        ):
            return True
        return self._is_copy(row) or (self._aggressive and row.body.degree(level.own) > 1)

    def _pays_for_leader(self, j: int, row: Row) -> bool:
        level, body = self._level, row.body
        if len(body.variables) <= 2 and self._is_sum_of_integers(j, row):
            return True
        if j not in level.own_objective.variables or self._row_count[j] > _MOST_ROWS_HOLDING:
            return False
        power = self._powers.get(j, 0)
        if not body.is_affine:
            return power == 0
        if self._row_count[j] == 1 and power <= 1:
            return True
        # Strong duality needs products of the followers' quantities and the prices that they see, not of totals.
        # A square must not multiply them by a variable that no follower sees, since nothing could replace that.
        is_seen = all(k in self._roles.given for k in (body.variables & level.own) - {j})
        is_in_a_product = power == 1 or (power == 2 and is_seen and len(body.terms) <= _MOST_TERMS_TO_SQUARE)
        links_levels = not body.variables <= level.own or all(k in self._roles.given for k in body.variables - {j})
        return is_in_a_product and links_levels

    def _is_copy(self, row: Row) -> bool:
        """True for a row a u + b v = c in an integer follower. `gdp.hull` adds such, which hide what is switched."""
        level = self._level
        if self._is_leader or level.kind is not Kind.INTEGER or not len(row.body.terms) == len(row.body.linear) == 2:
            return False
        return all(
            j in level.own and j not in self._roles.protected and not self._problem.variables[j].integer
            for j in row.body.variables
        )

    def _preference(self, j: int) -> tuple[int, bool, int, bool]:
        """A sort key for pivots: few rows first, then the objective's only variable, few bounds, in the objective."""
        in_objective = self._level.own_objective.variables
        return self._row_count[j], in_objective != {j}, self._bound_count(j), j not in in_objective

    def _bound_count(self, j: int) -> int:
        variable = self._problem.variables[j]
        return sum(map(math.isfinite, (variable.lower, variable.upper)))

    @cached_property
    def _powers(self) -> dict[int, float]:
        """The highest power of each variable in the level's nonlinear terms; infinite in a term with a function."""
        powers: dict[int, float] = {}
        for expr in (self._level.objective, *(row.body for row in self._level.rows)):
            for monomial in expr.nonlinear.terms:
                is_polynomial = all(isinstance(factor, int) for factor in monomial)
                for j in monomial_variables(monomial):
                    powers[j] = max(powers.get(j, 0), monomial.count(j) if is_polynomial else math.inf)
        return powers


RULE = Rule(
    name="substitution",
    title="Defined variables",
    pattern=("min v : v = f(x, y)", "min f(x, y)"),
    reason=(
        "A variable v with a constraint v = f is replaced by f, and so is one that the objective presses against its "
        "only constraint, v ≥ f. Convexity and bilinear terms then show in the objective."
    ),
    rewrite=_rewrite,
)
