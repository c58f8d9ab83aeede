"""A follower's KKT conditions, its dual, and the big-M model that replaces it."""

import math
from collections.abc import Callable, Hashable, Sequence

from ...algebra.expr import Expr
from ...algebra.program import Variable
from ...model.conditions import Side, kink, optimality_conditions
from ...model.structure import Kind, Level, Structure
from .. import notation
from ..as_written import ExpressionWriter, Names, family
from ..notation import AT_LEAST, AT_MOST, EQUALS, ONE, ZERO, Formula, from_expr, joined, subscripted, symbol
from . import levels
from .document import Line, Section
from .levels import WrittenLevel, local_name
from .summaries import Noted, first_to_last, summarised, under

_COMPLEMENTS = Formula(" ⟂ ", r" \;\perp\; ")
_BIG_M = Formula("M", "M")
_MOST_LISTED = 6


def kkt_conditions(problem: Structure, stated: WrittenLevel, names: Names) -> Section:
    """Returns a follower's KKT conditions and what they prove, or why it has none."""
    title = f"KKT conditions of {stated.level.name}"
    if reason := _why_no_conditions(problem, stated.level):
        return Section(title, f"None: {reason}.")
    system = _KktSystem(problem, stated, names, is_alone=True)
    lines = under("stationarity", system.stationarity())
    lines += under("feasibility", system.equations())
    lines += under("complementarity", system.for_each_inequality(system.complementarity))
    lines += under("shadow prices", system.shadow_prices())
    return Section(title, _meaning(stated.level, system.sides), lines)


def dual(problem: Structure, stated: WrittenLevel, names: Names) -> Section:
    """Returns a linear follower's LP dual, or a convex one's Wolfe dual, with the other levels' variables as data."""
    follower = stated.level
    title = f"Dual of {follower.name}"
    if not follower.is_convex:
        return Section(title, f"None without a duality gap, in general: {follower.kind_reason}.")
    if reason := _why_no_conditions(problem, follower):
        return Section(title, f"None: {reason}.")
    system = _KktSystem(problem, stated, names, is_alone=True)
    if follower.kind is Kind.LINEAR:
        prose = "Wherever the follower has an optimum, this linear program has the same value."
        return Section(title, prose, system.linear_dual())
    prose = (
        "Wolfe's dual optimizes the Lagrangian where its gradient vanishes. Wherever the follower has an optimum "
        "with multipliers, it has the same value."
    )
    return Section(title, prose, system.wolfe_dual())


def big_m_model(problem: Structure, leader: WrittenLevel, shown: Sequence[WrittenLevel], names: Names) -> Section:
    """Returns the single-level model of Fortuny-Amat and McCarl (1981), with the conditions of the followers shown."""
    title = "Big-M model"
    for follower in problem.followers:
        reason = _why_no_conditions(problem, follower) if follower.is_convex else follower.kind_reason
        if reason and follower.variables:
            return Section(title, f"None: KKT conditions cannot replace {follower.name}, since {reason}.")
    writer = ExpressionWriter(names, None, leader.declared.variables)
    objective = levels.objective_line(leader, writer)
    rows = levels.constraints([leader], writer, None)
    variables = levels.domains(problem, [j for stated in (leader, *shown) for j in stated.level.variables], writer)
    for stated in shown:
        system = _KktSystem(problem, stated, names, is_alone=len(problem.followers) == 1)
        rows += system.stationarity() + system.equations() + system.shadow_prices()
        rows += system.for_each_inequality(system.big_m_rows)
        variables += system.big_m_domains()
    if others := len(problem.followers) - len(shown):
        rows.append((notation.DOTS, f"likewise for {others:,} more"))
    prose = (
        "Each binary says whether its constraint binds. The model is exact if M bounds every slack and some "
        "optimal multipliers. A guessed M can cut off the optimum unnoticed."
    )
    lines = [objective, *under("subject to", rows), *under("over", variables), *levels.definitions(writer)]
    return Section(title, prose, lines)


def _why_no_conditions(problem: Structure, follower: Level) -> str:
    if follower.kind is Kind.INTEGER:
        return f"{follower.kind_reason}, and KKT conditions describe continuous choices only"
    if not follower.variables:
        return "it has no free variable"
    if component := kink(follower, problem.box):
        return f"'{component}' has no derivative at some points, and the optimum may be one of them"
    return ""


def _meaning(follower: Level, sides: Sequence[Side]) -> str:
    if not follower.is_convex:
        sentences = [f"They do not ensure an optimal response, because {follower.kind_reason}."]
    elif all(side.slack.degree(follower.own) <= 1 for side in sides):
        sentences = ["A response is optimal exactly when multipliers exist that satisfy them."]
    else:
        sentences = [
            "A response that satisfies them is optimal. The converse needs a point strictly inside the nonlinear "
            "constraints (Slater's condition)."
        ]
    if follower.convexity_assumed:
        sentences.append("This rests on the assumption that the follower is convex.")
    if follower.sign == -1:
        sentences.append("They are written for minimizing the negative of its objective.")
    if any(side.equality for side in sides):
        sentences.append("An equation's multiplier may have either sign.")
    if not all(side.equality for side in sides):
        sentences.append("In each complementary pair, at least one side is zero.")
    return " ".join(sentences)


class _KktSystem:
    """Writes one follower's conditions in the user's names and units.

    A follower that `is_alone` in its section needs no prefix on its names.
    """

    def __init__(self, problem: Structure, stated: WrittenLevel, names: Names, *, is_alone: bool) -> None:
        self._problem = problem
        self._follower = stated.level
        self._names = names
        self._block = stated.block if is_alone else None
        self._constraints = {constraint.name: constraint for constraint in stated.declared.constraints}
        self._conditions = optimality_conditions(problem, stated.level, problem.program(()), scaled=False)
        self.sides = self._conditions.sides
        self._side_of = {side.multiplier: side for side in self.sides}
        self._inequalities = [side for side in self.sides if not side.equality]
        self._equalities = [side for side in self.sides if side.equality]

    def stationarity(self) -> list[Noted]:
        residuals = self._conditions.stationarity()
        return self._for_each_variable(lambda j: self._relation(residuals[j], EQUALS, Expr()))

    def equations(self) -> list[Noted]:
        def write(side: Side) -> Noted:
            return self._relation(side.slack, EQUALS, Expr()), self._label(side)

        return summarised(self._equalities, self._family_of, write)

    def shadow_prices(self) -> list[Noted]:
        prices = self._conditions.shadow_prices()
        return summarised(
            list(prices), lambda _: 0, lambda j: (self._relation(Expr.variable(j), EQUALS, prices[j]), "")
        )

    def for_each_inequality(self, write: Callable[[Side], Formula]) -> list[Noted]:
        return summarised(self._inequalities, self._family_of, lambda side: (write(side), ""))

    def complementarity(self, side: Side) -> Formula:
        return joined(ZERO, AT_MOST, self._multiplier(side), _COMPLEMENTS, self._formula(side.slack), AT_LEAST, ZERO)

    def big_m_rows(self, side: Side) -> Formula:
        """0 <= slack <= M (1 - δ), and 0 <= multiplier <= M δ."""
        binds = self._binary(side)
        is_slack = notation.total([ONE, notation.negated(binds)], lambda part: part)
        return notation.listed(
            joined(ZERO, AT_MOST, member, AT_MOST, notation.product([_BIG_M, switch]))
            for member, switch in ((self._formula(side.slack), is_slack), (self._multiplier(side), binds))
        )

    def big_m_domains(self) -> list[Noted]:
        shown = self._multiplier_domains(self._equalities)
        if self._inequalities:
            binaries = first_to_last(self._inequalities, self._binary, _MOST_LISTED)
            shown.append((levels.domain(binaries, Variable("", 0, 1, integer=True)), ""))
        return shown

    def linear_dual(self) -> list[Line]:
        """The dual of min c'y subject to Ay >= b is max b'λ subject to A'λ = c; a bound y >= 0 turns = into <=."""
        follower = self._follower
        zeros = dict.fromkeys(follower.variables, 0.0)
        sign_bounds = {min(side.slack.variables): side for side in self.sides if self._is_a_sign_bound(side)}
        dropped = {side.multiplier: 0.0 for side in sign_bounds.values()}
        kept = [side for side in self.sides if side.multiplier not in dropped]

        def constraint(j: int) -> Formula:
            column = self._conditions.constraint_gradient.get(j, Expr()).substitute(dropped) * -follower.sign
            cost = self._conditions.objective_gradient.get(j, Expr()) * follower.sign
            if j not in sign_bounds:
                return self._relation(column, EQUALS, cost)
            is_at_most = sign_bounds[j].is_upper == (follower.sign == -1)
            return self._relation(column, AT_MOST if is_at_most else AT_LEAST, cost)

        weights = [(side, side.slack.substitute(zeros) * -follower.sign) for side in kept]
        objective = self._weighted_sum(follower.objective.substitute(zeros) * follower.sign, weights)
        return self._dual_lines(objective, self._for_each_variable(constraint), self._multiplier_domains(kept))

    def wolfe_dual(self) -> list[Line]:
        follower = self._follower
        weights = [(side, side.slack * -follower.sign) for side in self.sides]
        lagrangian = self._weighted_sum(follower.objective * follower.sign, weights)
        own = levels.domain(first_to_last(follower.variables, self._name, _MOST_LISTED), Variable(""))
        return self._dual_lines(lagrangian, self.stationarity(), [(own, ""), *self._multiplier_domains(self.sides)])

    def _dual_lines(self, objective: Formula, rows: list[Noted], variables: list[Noted]) -> list[Line]:
        sense = "maximize" if self._follower.sign == 1 else "minimize"
        return [Line(sense, objective), *under("subject to", rows), *under("over", variables)]

    def _weighted_sum(self, first: Expr, weights: Sequence[tuple[Side, Expr]]) -> Formula:
        """`first`, plus each side's multiplier times its weight."""
        terms: list[tuple[Side | None, Expr]] = [(None, first), *weights]

        def write(term: tuple[Side | None, Expr]) -> Formula:
            side, weight = term
            if side is None:
                return self._formula(weight)
            if all(coefficient < 0 for coefficient in weight.terms.values()):
                return notation.negated(write((side, -weight)))
            return notation.product([self._formula(weight), self._multiplier(side)])

        return notation.total([(side, weight) for side, weight in terms if weight.terms], write)

    def _multiplier_domains(self, sides: Sequence[Side]) -> list[Noted]:
        shown = []
        for is_equality, lower in ((False, 0.0), (True, -math.inf)):
            if alike := [side for side in sides if side.equality == is_equality]:
                shown.append(
                    (levels.domain(first_to_last(alike, self._multiplier, _MOST_LISTED), Variable("", lower)), "")
                )
        return shown

    def _for_each_variable(self, write: Callable[[int], Formula]) -> list[Noted]:
        variables = self._follower.variables
        return summarised(variables, self._family_of_variable, lambda j: (write(j), f"for {self._name(j).text}"))

    def _is_a_sign_bound(self, side: Side) -> bool:
        return side.row is None and not side.equality and not side.slack.constant

    def _family_of_variable(self, j: int) -> Hashable:
        component = self._problem.components[j]
        return self._problem.name(j) if component is None else family(component)

    def _family_of(self, side: Side) -> Hashable:
        if side.row is None:
            return self._family_of_variable(min(side.slack.variables)), side.is_upper
        name = self._follower.rows[side.row].name
        return family(self._constraints[name]) if name in self._constraints else name, side.is_upper

    def _relation(self, left: Expr, sign: Formula, right: Expr) -> Formula:
        return joined(self._formula(left), sign, self._formula(right))

    def _formula(self, expr: Expr) -> Formula:
        return from_expr(expr, self._name)

    def _name(self, j: int) -> Formula:
        if j in self._side_of:
            return self._multiplier(self._side_of[j])
        component = self._problem.components[j]
        return symbol(self._problem.name(j)) if component is None else self._names(component, self._block)

    def _label(self, side: Side) -> str:
        return local_name(side.name, self._block)

    def _multiplier(self, side: Side) -> Formula:
        return subscripted("μ" if side.equality else "λ", self._label(side))

    def _binary(self, side: Side) -> Formula:
        return subscripted("δ", self._label(side))
