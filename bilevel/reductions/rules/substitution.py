"""A variable that one constraint defines is replaced by its definition."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from ...algebra.expr import Expr, monomial_variables
from ...algebra.program import Row
from ...algebra.rows import without_constant
from ...model.structure import Kind, Level
from ..editing import Edit, hardness
from ..facts import Signs, box_within, seen_by_followers, unpriced
from ..rule import Rule

_MOST_ROUNDS, _MOST_COPIES, _MOST_TERMS_TO_SQUARE = 6, 4, 30
_SMALLEST_PIVOT = 1e-9
_REASON = (
    "A variable v with a constraint v = f is replaced by f, and so is one that the objective presses against its "
    "only constraint, v ≥ f. Convexity and bills then show in the objective."
)


class _Definition(NamedTuple):
    variable: int
    position: int
    meaning: Expr


class _Roles(NamedTuple):
    kept: Collection[int]
    given: Collection[int]
    """Some follower takes them as given."""
    billed: Collection[int]
    """The leader multiplies them by a variable of its own."""


def _rewrite(edit: Edit) -> None:
    problem, clock = edit.problem, edit.clock
    given = seen_by_followers(problem)
    kept = problem.completable.union(curve.height for curve in problem.curves)
    roles = _Roles(kept, given, _billed(problem.leader))
    for follower in problem.followers:
        for is_bold in (True, False) if hardness(follower) > 1 else (False,):
            if clock.expired:
                break
            new, meanings = _Substitution(edit, follower, roles, is_bold=is_bold).run()
            if meanings and hardness(new) <= (1 if is_bold else hardness(follower)):
                _accept(edit, follower, new, meanings)
                break
    if edit.old:
        edit.put(problem.leader, _with(problem.leader, edit.old))
    leader, meanings = _Substitution(edit, edit.current(problem.leader), roles, is_bold=True).run()
    if meanings:
        edit.old = {j: meaning.replace(meanings) for j, meaning in edit.old.items()}
        _accept(edit, problem.leader, leader, meanings)
        for follower in problem.followers if given & meanings.keys() else ():
            if any(j in meanings for j in follower.parameters):
                edit.put(follower, _with(edit.current(follower), meanings))


def _billed(leader: Level) -> set[int]:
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
    rows = tuple(without_constant(row._replace(body=row.body.replace(meanings))) for row in level.rows)
    return replace(level, objective=level.objective.replace(meanings), rows=rows)


class _Substitution:
    """One level's definitions. A bold one also takes variables that other constraints use."""

    def __init__(self, edit: Edit, level: Level, roles: _Roles, *, is_bold: bool) -> None:
        self._edit, self._level, self._is_bold = edit, level, is_bold
        self._kept, self._given, self._billed = roles
        self._problem, self._was_convex = edit.problem, level.is_convex
        self._is_leader = level is edit.current(edit.problem.leader)

    def run(self) -> tuple[Level, dict[int, Expr]]:
        meanings: dict[int, Expr] = {}
        for _ in range(_MOST_ROUNDS):
            level, found = self._level, list(self._definitions())
            if not found:
                break
            rows: list[Row | None] = list(level.rows)
            defined = {definition.variable for definition in found}
            others = [row for row in unpriced(level) if defined.isdisjoint(row.body.variables)]
            signs, now = Signs(box_within(self._problem, level, others), others), {}
            for definition in found:
                if (limits := self._limits(definition, signs)) is not None:
                    rows[definition.position] = limits if limits.lower > -math.inf or limits.upper < math.inf else None
                    now[definition.variable] = definition.meaning
            if not now:
                break
            meanings = {j: meaning.replace(now) for j, meaning in meanings.items()} | now
            changed = [row and without_constant(row._replace(body=row.body.replace(now))) for row in rows]
            self._level = self._edit.rewritten(
                level, level.objective.replace(now), changed, removed=now, is_leader=self._is_leader
            )
        return self._level, meanings

    def _definitions(self) -> Iterator[_Definition]:
        """None of them holds the variable of another."""
        level = self._level
        priced = set(level.duals.values())
        self._uses = Counter(chain.from_iterable(row.body.variables for row in level.rows))
        hopeful = self._hopeful()
        rows = [(k, row) for k, row in enumerate(level.rows) if not hopeful.isdisjoint(row.body.variables)]
        if not (rows := [(k, row) for k, row in rows if k not in priced and self._may_define(row)]):
            return
        self._powers: dict[int, float] = {}
        for expr in (level.objective, *(row.body for row in level.rows)):
            for monomial in expr.nonlinear.terms:
                for j in monomial_variables(monomial):
                    is_plain = all(isinstance(factor, int) for factor in monomial)
                    power = monomial.count(j) if is_plain else math.inf
                    self._powers[j] = max(self._powers.get(j, 0), power)
        defined, used = set[int](), set[int]()
        for position, row in rows:
            if not defined.isdisjoint(row.body.variables):
                continue
            slopes, curved = row.body.linear, row.body.nonlinear
            least = _SMALLEST_PIVOT * max(map(abs, row.body.terms.values()))
            free = (j for j in slopes if j in hopeful and j not in used and j not in curved.variables)
            pivots = [j for j in free if abs(slopes[j]) > least and self._suits(j, row, bool(curved.terms))]
            if pivots:
                j = min(pivots, key=self._awkwardness)
                limit = row.lower if row.lower > -math.inf else row.upper
                yield _Definition(j, position, (limit - (row.body - Expr({(j,): slopes[j]}))) / slopes[j])
                defined.add(j)
                used |= row.body.variables

    def _hopeful(self) -> set[int]:
        """A quick first sieve, which is all that most large models need."""
        level, variables = self._level, self._problem.variables
        found = {j for j in level.variables if not variables[j].integer and j not in self._kept}
        if self._is_leader or not self._was_convex:
            return found
        found = {j for j in found if self._uses[j] == 1 and (j in level.stake.variables or j in self._billed)}
        if len(level.stake.variables) == 1 or not found:
            return found
        # A bounded variable that is in no product is a slack, and the follower is no plainer without it.
        exprs = (level.stake, *(row.body for row in level.rows))
        curved = {j for expr in exprs if expr.degree() > 1 for j in expr.variables}
        return {j for j in found if j in curved or j in self._billed or not self._bound_count(j)}

    @staticmethod
    def _may_define(row: Row) -> bool:
        return row.lower == row.upper or (math.isinf(row.upper - row.lower) and row.body.degree() > 1)

    def _awkwardness(self, j: int) -> tuple[int, ...]:
        in_objective = self._level.stake.variables
        return self._uses[j], in_objective != {j}, self._bound_count(j), j not in in_objective

    def _bound_count(self, j: int) -> int:
        return sum(map(math.isfinite, self._problem.variables[j][1:3]))

    def _suits(self, j: int, row: Row, is_curved: bool) -> bool:
        level, problem = self._level, self._problem
        # What a choice among designs sets, such as a capacity, is best seen as a sum over its binaries.
        is_design = self._is_leader and row.lower == row.upper and not is_curved
        is_design = is_design and all(
            k in level.own and problem.variables[k].integer for k in row.body.variables if k != j
        )
        if j in self._given or (is_design and len(row.body.variables) <= 2):
            return is_design
        if self._is_leader and problem.pessimistic and not row.body.variables <= level.own:
            return False
        if any(j in level.rows[k].body.variables for k in level.duals.values()) and (
            is_curved or len(row.body.variables & level.own) < 2
        ):
            return False
        power, in_objective = self._powers.get(j, 0), j in level.stake.variables
        if row.lower != row.upper:
            pressure = (
                level.objective.terms.get((j,), 0.0) * row.body.terms[(j,)] * (1 if row.upper == math.inf else -1)
            )
            return self._uses[j] == 1 and not power and pressure > 0
        is_a_total = j in self._billed and not (is_curved or self._is_leader)
        if self._uses[j] == 1 and (in_objective or is_a_total) and power <= (not is_curved or not self._is_leader):
            return True
        if not self._is_leader:
            return self._is_copy(row) or (self._is_bold and row.body.degree(level.own) > 1)
        if is_curved:
            return in_objective and not power and self._uses[j] <= _MOST_COPIES
        is_in_a_bill = power == 1 or (power == 2 and len(row.body.terms) <= _MOST_TERMS_TO_SQUARE)
        # A bill is seen in the followers' quantities, and in the prices that they see: not in a margin or a total.
        is_indirect = not row.body.variables <= level.own or all(k in self._given for k in row.body.variables - {j})
        return is_in_a_bill and in_objective and self._uses[j] <= _MOST_COPIES and is_indirect

    def _is_copy(self, row: Row) -> bool:
        """gdp.hull gives each variable a second name, which hides what the binaries switch."""
        level, variables = self._level, self._problem.variables
        if self._is_leader or level.kind is not Kind.INTEGER or not len(row.body.terms) == len(row.body.linear) == 2:
            return False
        return all(j in level.own and j not in self._kept and not variables[j].integer for j in row.body.variables)

    def _limits(self, definition: _Definition, signs: Signs) -> Row | None:
        """The variable's bounds as a row, where they are not implied. None if it is better kept."""
        j, position, meaning = definition
        variable, row = self._problem.variables[j], self._level.rows[position]
        lower = -math.inf if variable.lower == -math.inf or signs.least(meaning) >= variable.lower else variable.lower
        upper = math.inf if variable.upper == math.inf or -signs.least(-meaning) <= variable.upper else variable.upper
        if row.lower != row.upper and math.isfinite(lower if self._level.objective.terms[(j,)] > 0 else upper):
            return None
        is_plain = len(self._level.stake.variables) > 1 or (not self._is_leader and self._level.kind is Kind.LINEAR)
        is_a_slack = row.body.degree() <= 1 and is_plain and j not in self._given and not self._is_copy(row)
        if is_a_slack and math.isfinite(min(-lower, upper)) and not (self._is_leader and j in self._powers):
            return None
        return Row(meaning, lower, upper, f"{variable.name}.bounds")


RULE = Rule(
    name="substitution",
    title="Defined variables",
    pattern=("min v : v = f(x, y)", "min f(x, y)"),
    reason=_REASON,
    rewrite=_rewrite,
)
