"""Pyomo components as formulas, in the form and with the names that their author gave them."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, TypeAlias

import pyomo.environ as pyo
from pyomo.core.expr import logical_expr as logical
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.relational_expr import EqualityExpression, NotEqualExpression, RelationalExpression
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct

from ..algebra.from_pyomo import is_fixed
from ..model.components import relation_of
from ..model.follower import enclosing_follower
from . import notation
from .notation import Formula, joined, number, symbol

Family: TypeAlias = tuple[str, ...]

_DEEPEST = 16
# Past this many symbols in one formula, sums keep only their ends; past twice as many, the rest is left out.
_COMFORTABLE_SYMBOLS = 24
_MOST_ARGUMENTS = 8
_DIFFERS = Formula(" ≠ ", r" \ne ")
_CONNECTIVES = {
    logical.AndExpression: Formula(" and ", r" \land "),
    logical.OrExpression: notation.OR,
    logical.XorExpression: Formula(" xor ", r" \oplus "),
    logical.ImplicationExpression: notation.IMPLIES,
    logical.EquivalenceExpression: Formula(" ⇔ ", r" \Leftrightarrow "),
}


def family(component: Any) -> Family:
    """Returns the path to a component without indices, which all members of an indexed component share."""
    return tuple(step.parent_component().local_name for step in _path(component))


def _path(component: Any, below: Any = None) -> list[Any]:
    steps = []
    while component is not below and (parent := component.parent_block()) is not None:
        steps.append(component)
        component = parent
    return steps[::-1]


def _index(step: Any) -> tuple[Any, ...]:
    if not step.parent_component().is_indexed():
        return ()
    index = step.index()
    return index if isinstance(index, tuple) else (index,)


class Names:
    """Drops a follower's name from its components' names, wherever that leaves no doubt."""

    def __init__(self, model: Any) -> None:
        kinds = (pyo.Var, pyo.Param, pyo.Expression, pyo.BooleanVar, Disjunct)
        families = {
            family(component) for component in model.component_objects(kinds, descend_into=(pyo.Block, Disjunct))
        }
        self._uses = Counter(path[-1] for path in families)
        self._top_level = {path[0] for path in families}

    def __call__(self, component: Any, inside: Any = None) -> Formula:
        """Returns the component's name, as it reads within the follower `inside`."""
        if component.local_name == "indicator_var" and component.parent_block().ctype is Disjunct:
            component = component.parent_block()
        follower, steps = enclosing_follower(component), _path(component)
        if follower is not None:
            own = _path(component, follower)
            local = [step.parent_component().local_name for step in own]
            is_unique = self._uses[local[-1]] == 1 and not any(map(_index, _path(follower)))
            if is_unique or (follower is inside and local[0] not in self._top_level):
                steps = own
        parts = [symbol(step.parent_component().local_name, _index(step)) for step in steps]
        return Formula(".".join(part.text for part in parts), ".".join(part.latex for part in parts))


class ExpressionWriter:
    """Writes one level's formulas, and remembers the Params and named Expressions that they mention."""

    def __init__(self, names: Names, inside: Any, own: Iterable[Any]) -> None:
        self._names = names
        self._inside = inside
        self._own = set(map(id, own))
        self._symbols_written = 0
        self.mentioned: list[Any] = []

    def name(self, component: Any) -> Formula:
        """Returns a component's name."""
        return self._names(component, self._inside)

    def expression(self, node: Any) -> Formula:
        """Returns an expression, with long sums and deep nesting cut short."""
        self._symbols_written = 0
        return self._write(node, 0)

    def relation(self, constraint: Any) -> Formula:
        """Returns a constraint as an equation or an inequality."""
        relation = relation_of(constraint)
        if not getattr(relation, "args", ()):
            return symbol("true" if pyo.value(relation) else "false")
        sides = [side for side in relation.args if side is not None]
        sign = notation.EQUALS if isinstance(relation, EqualityExpression) else notation.AT_MOST
        # Pyomo stores `a >= b` as `b <= a`. Textbooks put the level's own variables first.
        if len(sides) == 2 and self._priority(sides[0]) < self._priority(sides[1]):
            sides.reverse()
            if sign is notation.AT_MOST:
                sign = notation.AT_LEAST
        return notation.separated(map(self.expression, sides), sign)

    def definition(self, component: Any) -> Formula:
        """Returns `name = meaning` for a Param, a fixed variable or a named Expression."""
        is_named = component.is_named_expression_type()
        meaning = self.expression(component.expr) if is_named else _value(component)
        return joined(self.name(component), notation.EQUALS, meaning)

    def _priority(self, side: Any) -> int:
        """Which side of a relation goes first: 2 with the level's own variables, 1 with others, 0 with none."""
        if is_fixed(side):
            return 0
        has_own = any(id(variable) in self._own for variable in identify_variables(side, include_fixed=False))
        return 2 if has_own else 1

    def _write(self, node: Any, depth: int) -> Formula:
        if isinstance(node, bool | logical.BooleanConstant):
            return symbol("true" if pyo.value(node) else "false")
        if not hasattr(node, "is_expression_type"):
            return number(float(node))
        if node.is_named_expression_type() and (not node.is_component_type() or node.ctype is pyo.Objective):
            return self._write(node.expr, depth)
        if node.is_component_type() and node.parent_block() is not None:
            self._symbols_written += 1
            if not node.is_variable_type() or node.fixed:
                self.mentioned.append(node)
            return self.name(node)
        if not node.is_expression_type():
            return _value(node)
        if depth > _DEEPEST or self._symbols_written > 2 * _COMFORTABLE_SYMBOLS:
            return notation.DOTS
        return self._operation(node, depth)

    def _operation(self, node: Any, depth: int) -> Formula:
        def write(part: Any) -> Formula:
            return self._write(part, depth + 1)

        if isinstance(node, nodes.SumExpression):
            is_heavy = self._symbols_written > _COMFORTABLE_SYMBOLS or (node.nargs() > 8 and _is_nested(node.args[0]))
            return notation.total(node.args, write, 3) if is_heavy else notation.total(node.args, write)
        if isinstance(node, nodes.ProductExpression):
            return notation.product([write(part) for part in node.args])
        if isinstance(node, nodes.NegationExpression):
            return notation.negated(write(node.args[0]))
        if isinstance(node, nodes.DivisionExpression):
            return notation.quotient(*map(write, node.args))
        if isinstance(node, nodes.PowExpression):
            return notation.power(*map(write, node.args))
        if isinstance(node, nodes.UnaryFunctionExpression):
            return notation.call(node.getname(), write(node.args[0]))
        if isinstance(node, nodes.Expr_ifExpression):
            if is_fixed(node.args[0]):
                return write(node.args[1] if pyo.value(node.args[0]) else node.args[2])
            return notation.either(*map(write, node.args))
        if isinstance(node, RelationalExpression):
            pieces = zip(_signs(node), map(write, node.args[1:]), strict=True)
            return joined(write(node.args[0]), *(piece for pair in pieces for piece in pair))
        parts = [*node.args] if node.nargs() <= _MOST_ARGUMENTS else [*node.args[:3], None, node.args[-1]]
        arguments = [notation.DOTS if part is None else write(part) for part in parts]
        if type(node) in _CONNECTIVES:
            return notation.connected(arguments, _CONNECTIVES[type(node)])
        if is_fixed(node) and node.is_numeric_type():
            return _value(node)
        return notation.call(
            "not" if isinstance(node, logical.NotExpression) else node.getname(), notation.listed(arguments)
        )


def _signs(relation: Any) -> list[Formula]:
    if isinstance(relation, EqualityExpression | NotEqualExpression):
        return [notation.EQUALS if isinstance(relation, EqualityExpression) else _DIFFERS]
    strict = relation.strict if isinstance(relation.strict, tuple) else (relation.strict,)
    return [notation.BELOW if flag else notation.AT_MOST for flag in strict]


def _value(node: Any) -> Formula:
    return number(float(pyo.value(node)))


def _is_nested(term: Any) -> bool:
    return hasattr(term, "size") and bool(term.size() > 5)
