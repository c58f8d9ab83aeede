"""Pyomo expressions as `Expr`."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import native_numeric_types, value

from .expr import FUNCTIONS, Expr, Monomial


class Untranslatable(Exception):
    """Says what is wrong and how to fix it; the caller adds the component's name."""


_COMPOSED: dict[str, Callable[[Expr], Expr]] = {
    "sqrt": lambda x: x**0.5,
    "log10": lambda x: x.apply("log") / math.log(10),
    "tan": lambda x: x.apply("sin") / x.apply("cos"),
    "sinh": lambda x: (x.apply("exp") - (-x).apply("exp")) / 2,
    "cosh": lambda x: (x.apply("exp") + (-x).apply("exp")) / 2,
    "tanh": lambda x: 1 - 2 * ((2 * x).apply("exp") + 1) ** -1,
}


_PRODUCTS = (nodes.MonomialTermExpression, nodes.ProductExpression)


class Translator:
    """Translates with the current values of Params and fixed variables. `index_of` numbers a free variable."""

    def __init__(self, index_of: Callable[[Any], int]) -> None:
        self._index_of = index_of
        self._named: dict[int, Expr] = {}
        self._named_here: dict[int, Expr] = {}
        self._level_bound = 0
        """Rises with each translation that holds only for the level being read."""

    def begin_level(self) -> None:
        self._named_here = {}

    def __call__(self, node: Any) -> Expr:
        try:
            expr = Expr.of(self._walk(node))
        except ZeroDivisionError:
            raise Untranslatable("divides by zero. Correct its data") from None
        except RecursionError:
            raise Untranslatable("is nested too deeply. Split it with extra variables") from None
        for part in (expr,) if expr.is_affine else (expr, *(atom.argument for atom in expr.atoms())):
            if math.isfinite(sum(part.terms.values())):
                continue
            if any(math.isnan(c) or (math.isinf(c) and (m or part.variables)) for m, c in part.terms.items()):
                raise Untranslatable("holds NaN or an infinite coefficient. Correct its data")
        return expr

    def _walk(self, node: Any) -> Expr | float:
        if type(node) in native_numeric_types:
            return float(node)
        if type(node) in _PRODUCTS:
            return self._product(*node.args)
        if not hasattr(node, "is_potentially_variable"):
            return float(node)
        if node.is_variable_type() and not node.fixed:
            return Expr({(self._index_of(node),): 1.0})
        if node.is_named_expression_type():
            if node.expr is None:
                raise Untranslatable(f"uses '{node.name}', which is empty. Give that Expression a value")
            self._level_bound += id(node) in self._named_here
            if (named := self._named.get(id(node)) or self._named_here.get(id(node))) is None:
                before = self._level_bound
                named = Expr.of(self._walk(node.expr))
                (self._named if before == self._level_bound else self._named_here)[id(node)] = named
            return named if named.variables else named.constant
        if not node.is_expression_type():
            return number(node)
        if isinstance(node, nodes.SumExpression):
            return self._sum(node.args)
        if isinstance(node, nodes.ProductExpression):
            return self._product(*node.args)
        if isinstance(node, nodes.NegationExpression):
            return -self._walk(node.args[0])
        if isinstance(node, nodes.DivisionExpression):
            top, bottom = map(self._walk, node.args)
            return Expr.of(top) / bottom if isinstance(bottom, Expr) else top / bottom
        if isinstance(node, nodes.PowExpression):
            return _power(*(Expr.of(self._walk(arg)) for arg in node.args))
        if isinstance(node, nodes.Expr_ifExpression) and is_fixed(node.args[0]):
            return self._walk(node.args[1] if value(node.args[0]) else node.args[2])
        if is_fixed(node):
            return number(node)
        return self._other(node)

    def _product(self, left: Any, right: Any) -> Expr | float:
        return self._walk(left) * self._walk(right)

    def _sum(self, parts: Sequence[Any]) -> Expr | float:
        terms: dict[Monomial, float] = {}
        is_number = True
        for part in parts:
            # Most of a large model is numbers times variables, which need no expression each.
            if type(part) is nodes.MonomialTermExpression:
                factor, variable = part.args
                if type(factor) in native_numeric_types and not variable.fixed:
                    key = (self._index_of(variable),)
                    terms[key], is_number = terms.get(key, 0.0) + float(factor), False
                    continue
            found = self._walk(part)
            is_number &= not isinstance(found, Expr)
            for monomial, coefficient in Expr.of(found).terms.items():
                terms[monomial] = terms.get(monomial, 0.0) + coefficient
        return terms.get((), 0.0) if is_number else Expr(terms)

    def _other(self, node: Any) -> Expr:
        name = node.getname()
        if isinstance(node, nodes.UnaryFunctionExpression) and (name in FUNCTIONS or name in _COMPOSED):
            argument = Expr.of(self._walk(node.args[0]))
            return argument.apply(name) if name in FUNCTIONS else _COMPOSED[name](argument)
        known = ", ".join(sorted([*FUNCTIONS, *_COMPOSED, "Expr_if"], key=str.lower))
        raise Untranslatable(f"applies {name}() to a variable. Write it with + - * / ** and {known}")


def is_fixed(node: Any) -> bool:
    """Pyomo's own test fails on an expression that holds an indicator_var."""
    pending = [node]
    while pending:
        part = pending.pop()
        if hasattr(part, "is_potentially_variable") and part.is_potentially_variable():
            if part.is_expression_type():
                pending += part.args
            elif not getattr(part, "fixed", True):
                return False
    return True


def number(node: Any) -> float:
    found = value(node, exception=False)
    if found is None:
        raise Untranslatable(f"uses '{node}', which has no value. Give it one")
    if isinstance(found, str | complex) or math.isnan(found):
        raise Untranslatable(f"uses '{node}', which is NaN or not a real number. Correct that value")
    return float(found)


def _power(base: Expr, exponent: Expr) -> Expr:
    if exponent.variables:
        return (exponent * base.apply("log")).apply("exp")
    return base**exponent.constant
