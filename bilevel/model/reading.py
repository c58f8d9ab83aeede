"""Reads one level's Pyomo components as rows and choices."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import Component
from pyomo.core.expr.numeric_expr import NumericExpression
from pyomo.core.expr.relational_expr import EqualityExpression

from ..algebra.expr import Expr
from ..algebra.from_pyomo import Translator, Untranslatable
from ..algebra.program import Row
from ..algebra.rows import without_constant
from ..errors import ModelError
from .choices import Option
from .components import NameCache, relation_of, subexpressions
from .curves import read_curve, read_segments
from .disjunctions import disjunct_choices, disjunction_row, enclosing_disjunct, is_in_force, read_ordered_set
from .drafts import Draft, Drafts
from .logic import LogicTranslator
from .ownership import SEVERAL_LEADERS_RECIPE, Declared, why_foreign
from .pao_models import no_objective
from .structure import Curve, Level


class Unread(Exception):
    """The time ran out before the model was read."""

    def __init__(self, sign: int) -> None:
        self.sign = sign
        """Of the leader's objective."""


class LevelReader:
    """Reads the levels of one model into their drafts, and gathers the followers' `curves`."""

    def __init__(
        self, drafts: Drafts, translate: LogicTranslator, numbers: dict[int, int], check_time: Callable[[], None]
    ) -> None:
        self._drafts = drafts
        self._translate = translate
        self._numbers = numbers
        self._check_time = check_time
        self._name_of = NameCache()
        self.curves: list[Curve] = []

    def level(self, declared: Declared, draft: Draft) -> Level:
        """Reads a level, and returns it without its variables and rows.

        Those stay in the draft, since other levels may yet add to them.
        """
        self._drafts.level = draft
        self._translate.begin_level()
        is_leader = draft is self._drafts.levels[0]
        objective = no_objective(declared.name) if declared.is_simulator else _objective(declared, is_leader)
        with self._reading(objective):
            goal = self._translate(objective)
            if math.isinf(goal.constant):
                raise Untranslatable("is infinite. Correct its data")
        conditional: dict[int, list[Row]] = {}
        duals = self._constraints(declared, draft, conditional)
        self._logic(declared, draft, conditional)
        if not is_leader:
            self._curves(declared, draft, conditional)
        draft.choices += disjunct_choices(declared.disjuncts, declared.disjunctions, conditional, self._translate)
        sign = 1 if objective.sense == pyo.minimize else -1
        assumed = declared.convexity_assumed
        return Level(declared.name, (), goal * sign, sign, objective.name, (), duals, convexity_assumed=assumed)

    @contextmanager
    def _reading(self, component: Any) -> Iterator[None]:
        """Names the component in any error that reading it raises."""
        self._check_time()
        self._drafts.source = component
        try:
            yield
        except Untranslatable as problem:
            raise ModelError(f"'{component.name}' {problem}.") from None
        except RecursionError:
            raise ModelError(f"'{component.name}' is nested too deeply. Split it with extra variables.") from None
        except RuntimeError:
            if (stranger := _unconstructed_leaf(component)) is None:
                raise
            raise ModelError(f"'{component.name}' {why_foreign(stranger)}.") from None

    def _constraints(self, declared: Declared, draft: Draft, conditional: dict[int, list[Row]]) -> dict[int, int]:
        """Reads the constraints, and returns the position of the row of each shadow price."""
        own = frozenset(draft.variables)
        prices = {id(row): price for row, price in declared.priced}
        duals = {}
        for constraint in declared.constraints:
            disjunct = enclosing_disjunct(constraint) if declared.disjuncts else None
            with self._reading(constraint):
                found = _rows(relation_of(constraint), self._name_of(constraint), own, self._translate)
                if (price := prices.get(id(constraint))) is not None:
                    if disjunct is not None:
                        raise Untranslatable("is in a Disjunct, so has no shadow price. Move it out, or drop its dual")
                    if len(found) != 1 or price.fixed:
                        raise Untranslatable(
                            "has no free shadow price. Give it one finite side, and do not fix its dual"
                        )
                    duals[self._numbers[id(price)]] = len(draft.rows)
            _rows_under(disjunct, draft, conditional).extend(found)
        return duals

    def _logic(self, declared: Declared, draft: Draft, conditional: dict[int, list[Row]]) -> None:
        translate = self._translate
        for proposition in declared.propositions:
            with self._reading(proposition):
                found = list(translate.requirements(proposition.expr, proposition.name))
            disjunct = enclosing_disjunct(proposition)
            _rows_under(disjunct, draft, conditional).extend(found)
        for members in declared.ordered_sets:
            with self._reading(members):
                read_ordered_set(members, is_in_force(members, translate), self._drafts, translate)
        for disjunction in declared.disjunctions:
            with self._reading(disjunction):
                draft.rows.append(disjunction_row(disjunction, translate))
        for disjunct in declared.disjuncts:
            if enclosing_disjunct(disjunct) is not None:
                with self._reading(disjunct):
                    body = translate(disjunct.binary_indicator_var) - is_in_force(disjunct, translate)
                draft.rows.append(without_constant(Row(body, upper=0.0, name=disjunct.name)))

    def _curves(self, declared: Declared, draft: Draft, conditional: dict[int, list[Row]]) -> None:
        for block in declared.curves:
            if enclosing_disjunct(block) is None:
                with self._reading(block):
                    self._add_curve(read_curve(block, self._translate, self._drafts.box), draft)
        for disjunction in declared.disjunctions:
            if not disjunction.xor or enclosing_disjunct(disjunction) is not None:
                continue
            name = disjunction.name
            members = disjunction.disjuncts
            choice = [Option(self._translate(d.binary_indicator_var), conditional.get(id(d), ())) for d in members]
            if self._add_curve(read_segments(name, choice, self._drafts.box), draft):
                conditional |= {id(d): [row._replace(name=name) for row in conditional[id(d)]] for d in members}

    def _add_curve(self, found: tuple[Curve, list[Row]] | None, draft: Draft) -> bool:
        """Adds a curve and its lines, and returns True, if there is one and this level decides its height."""
        if found is None:
            return False
        curve, lines = found
        if self._drafts.owner[curve.height] is not draft:
            return False
        self.curves.append(curve)
        draft.rows += lines
        return True


def _unconstructed_leaf(component: Any) -> Any:
    """Returns a variable or Param in the component that no model has constructed, or None. Pyomo cannot read one."""
    for node in subexpressions([component, getattr(component, "expr", None)]):
        for leaf in node.args:
            if isinstance(leaf, Component) and not leaf.is_constructed():
                return leaf
    return None


def _rows_under(disjunct: Any, draft: Draft, conditional: dict[int, list[Row]]) -> list[Row]:
    """Returns the list for the rows of a disjunct, or for the level's unconditional rows if that is None."""
    return draft.rows if disjunct is None else conditional.setdefault(id(disjunct), [])


def _objective(declared: Declared, is_leader: bool) -> Any:
    who = "The leader" if is_leader else f"Follower '{declared.name}'"
    if not declared.objectives:
        where = "outside the followers" if is_leader else "inside it"
        raise ModelError(
            f"{who} has no active objective. Declare one pyo.Objective {where}.{_bare_objective(declared)}"
        )
    if len(declared.objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in declared.objectives[:5])
        advice = _advice_on_objectives(declared, is_leader)
        raise ModelError(f"{who} has {len(declared.objectives)} active objectives: {names}. {advice}")
    if declared.disjuncts and enclosing_disjunct(declared.objectives[0]) is not None:
        raise ModelError(f"'{declared.objectives[0].name}' is inside a Disjunct. Declare the objective outside it.")
    return declared.objectives[0]


def _bare_objective(declared: Declared) -> str:
    """Returns a sentence on the first bare expression of the level's own block, which may be meant as its objective."""
    block = declared.blocks[0]
    for name, attribute in vars(block).items():
        if isinstance(attribute, NumericExpression):
            path = name if block.parent_block() is None else f"{block.name}.{name}"
            return f" '{path}' is a bare expression: write pyo.Objective(expr=...)."
    return ""


def _advice_on_objectives(declared: Declared, is_leader: bool) -> str:
    advice = "Deactivate all but one."
    if not is_leader:
        return advice
    inner = next((goal for goal in declared.objectives if goal.parent_block() is not declared.blocks[0]), None)
    if inner is not None:
        advice += f" If '{inner.parent_block().name}' responds to the leader, make it a bilevel.Follower()."
    return f"{advice} For several leaders, {SEVERAL_LEADERS_RECIPE}."


def _rows(relation: Any, name: str, own: frozenset[int], translate: Translator) -> list[Row]:
    """Returns a relation as rows, with the level's own variables on the left, so that a shadow price has one sign."""
    if relation is None:
        raise Untranslatable("has no expression. Give it one")
    if not getattr(relation, "args", ()):
        return [] if pyo.value(relation) else [Row(Expr(), 1.0, 1.0, name)]
    first, *others = relation.args
    sides = [Expr.of(-math.inf) if first is None else translate(first)]
    sides += [Expr.of(math.inf) if side is None else translate(side) for side in others]
    if len(sides) == 3 and not (sides[0].variables or sides[2].variables):
        rows = [Row(sides[1], sides[0].constant, sides[2].constant, name)]
    else:
        equal = isinstance(relation, EqualityExpression)
        rows = [_row(sides[k], sides[k + 1], equal, own, name) for k in range(len(sides) - 1)]
    if any(row.lower == math.inf or row.upper == -math.inf for row in rows):
        raise Untranslatable("can only hold at infinity. Correct its data")
    return [without_constant(row) for row in rows if math.isfinite(row.lower) or math.isfinite(row.upper)]


def _row(small: Expr, large: Expr, equal: bool, own: frozenset[int], name: str) -> Row:
    """Returns the row small <= large, or small == large."""
    if not large.variables:
        return Row(small, large.constant if equal else -math.inf, large.constant, name)
    if not small.variables:
        return Row(large, small.constant, small.constant if equal else math.inf, name)
    if small.variables.isdisjoint(own) and not large.variables.isdisjoint(own):
        return Row(large - small, 0.0, 0.0 if equal else math.inf, name)
    return Row(small - large, 0.0 if equal else -math.inf, 0.0, name)
