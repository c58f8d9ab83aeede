"""Translates Pyomo's logical expressions, Expr_if, maxima and minima, in terms of binaries and abs."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

from pyomo.core.base.boolean_var import BooleanVarData
from pyomo.core.base.expression import ExpressionData, ScalarExpression
from pyomo.core.expr import logical_expr as logical
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational

from ..algebra.conditionals import guarded, joined
from ..algebra.convexity import lone_atom
from ..algebra.expr import Expr, net_sum
from ..algebra.from_pyomo import Translator, Untranslatable, is_fixed, number
from ..algebra.nonsmooth import maximum
from ..algebra.program import Row
from ..algebra.rows import without_constant
from .drafts import Drafts

_COUNTS = (logical.ExactlyExpression, logical.AtMostExpression, logical.AtLeastExpression)
_NAMED = {ExpressionData, ScalarExpression}
_MAY_BE_CONDITIONAL = {numeric.Expr_ifExpression, *_NAMED}
_MOST_ARGUMENTS = 400


class LogicTranslator(Translator):
    """A translator that may add binaries and choices to the level that is being read."""

    def __init__(self, index_of: Callable[[Any], int], drafts: Drafts) -> None:
        super().__init__(index_of)
        self._drafts = drafts

    def requirements(self, node: Any, name: str) -> Iterator[Row]:
        """Yields rows that hold exactly where the proposition does."""
        if isinstance(node, logical.AndExpression):
            for part in node.args:
                yield from self.requirements(part, name)
            return
        if isinstance(node, logical.OrExpression):
            row = Row(Expr.sum(map(self.truth, node.args)), 1.0)
        elif isinstance(node, logical.ImplicationExpression):
            premise, conclusion = map(self.truth, node.args)
            row = Row(conclusion - premise, 0.0)
        elif isinstance(node, logical.EquivalenceExpression):
            first, second = map(self.truth, node.args)
            row = Row(second - first, 0.0, 0.0)
        elif isinstance(node, logical.XorExpression):
            first, second = map(self.truth, node.args)
            row = Row(first + second - 1, 0.0, 0.0)
        elif isinstance(node, _COUNTS):
            least = -math.inf if isinstance(node, logical.AtMostExpression) else 0.0
            row = Row(self._surplus(node), least, math.inf if isinstance(node, logical.AtLeastExpression) else 0.0)
        else:
            row = Row(self.truth(node), 1.0)
        yield without_constant(row._replace(name=name))

    def truth(self, node: Any) -> Expr:
        """Returns an affine expression in binaries that is 1 where the proposition holds, and else 0."""
        if isinstance(node, BooleanVarData) and not node.fixed:
            binary = node.get_associated_binary()
            return Expr.variable(self._index_of(node)) if binary is None else self(binary)
        if isinstance(node, BooleanVarData) or is_fixed(node):
            return Expr.of(1.0 if number(node) else 0.0)
        if isinstance(node, logical.NotExpression):
            return 1 - self.truth(node.args[0])
        if isinstance(node, logical.AndExpression):
            return self._all([self.truth(part) for part in node.args])
        if isinstance(node, logical.OrExpression):
            return 1 - self._all([1 - self.truth(part) for part in node.args])
        if isinstance(node, logical.ImplicationExpression):
            return 1 - self._all([self.truth(node.args[0]), 1 - self.truth(node.args[1])])
        if isinstance(node, logical.XorExpression | logical.EquivalenceExpression):
            first, second = map(self.truth, node.args)
            differ = first + second - 2 * self._all([first, second])
            return differ if isinstance(node, logical.XorExpression) else 1 - differ
        return self._truth_of_comparison(node)

    def _truth_of_comparison(self, node: Any) -> Expr:
        if isinstance(node, _COUNTS):
            surplus = self._surplus(node)
            if isinstance(node, logical.ExactlyExpression):
                return self._is_zero(surplus)
            return self._reify(surplus if isinstance(node, logical.AtLeastExpression) else -surplus)
        if isinstance(node, relational.EqualityExpression | relational.NotEqualExpression):
            equal = self._is_zero(self(node.args[0]) - self(node.args[1]))
            return equal if isinstance(node, relational.EqualityExpression) else 1 - equal
        if isinstance(node, relational.InequalityExpression | relational.RangedExpression):
            tests = self._tests(node)
            return self._all([1 - self._reify(-t) if strict else self._reify(t) for t, strict in tests])
        if not node.is_numeric_type():
            raise Untranslatable(f"uses {node.getname()}(). Write it with land, lor, lnot, implies and the counts")
        return 1 - self._is_zero(self(node))

    def _special_product(self, left: Any, right: Any) -> Expr | None:
        """Returns rate * amount without a binary, if the rate is an Expr_if that jumps only where the amount is 0."""
        if type(left) not in _MAY_BE_CONDITIONAL and type(right) not in _MAY_BE_CONDITIONAL:
            return None
        for rate, amount in ((left, right), (right, left)):
            while type(rate) in _NAMED:
                rate = rate.expr
            if isinstance(rate, numeric.Expr_ifExpression) and not is_fixed(rate.args[0]):
                condition, then, otherwise = rate.args
                factor = self(amount)
                if join := self._continuous(condition, self(then) * factor, self(otherwise) * factor):
                    return join
        return None

    def _function(self, node: Any) -> Expr:
        if isinstance(node, numeric.Expr_ifExpression):
            condition = node.args[0]
            then, otherwise = map(self, node.args[1:])
            if (join := self._continuous(condition, then, otherwise)) is not None:
                return join
            switch = self.truth(condition)
            then = guarded(then, switch, self._drafts.box)
            otherwise = guarded(otherwise, 1 - switch, self._drafts.box)
            return net_sum([otherwise, switch * net_sum([then, -otherwise])]) if switch.terms != {(): 1.0} else then
        if isinstance(node, numeric.MaxExpression | numeric.MinExpression):
            sign = 1 if isinstance(node, numeric.MaxExpression) else -1
            parts = [self(part) * sign for part in _flattened(node)]
            if len(parts) > _MOST_ARGUMENTS:
                fix = "Use a variable, with one constraint for each argument"
                raise Untranslatable(f"applies {node.getname()}() to more than {_MOST_ARGUMENTS} arguments. {fix}")
            return maximum(parts) * sign
        if isinstance(node, logical.CountIfExpression):
            return Expr.sum(map(self.truth, node.args))
        return super()._function(node)

    def _reify(self, test: Expr) -> Expr:
        switch = self._drafts.reify(test)
        self._level_specific += 1
        return switch

    def _is_zero(self, expr: Expr) -> Expr:
        return self._reify(expr) + self._reify(-expr) - 1

    def _surplus(self, node: Any) -> Expr:
        """Returns how many more of a count's propositions hold than its number."""
        return Expr.sum(map(self.truth, node.args[1:])) - self(node.args[0])

    def _tests(self, node: Any) -> list[tuple[Expr, bool]]:
        """Returns each expression that an inequality needs to be nonnegative, and whether it must be positive."""
        strict = node.strict if isinstance(node.strict, tuple) else (node.strict,)
        pairs = zip(pairwise(node.args), strict, strict=True)
        tests = [(self(b) - self(a), flag) for (a, b), flag in pairs if a is not None and b is not None]
        return [(test, flag) for test, flag in tests if test.constant < math.inf]

    def _all(self, parts: Sequence[Expr]) -> Expr:
        """Returns the conjunction of 0-1 expressions."""
        if not all(part.terms for part in parts):
            return Expr()
        open_parts = [part for part in parts if part.variables]
        if len(open_parts) < 2:
            return open_parts[0] if open_parts else Expr.of(1.0)
        return self._reify(Expr.sum(open_parts) - len(open_parts))

    def _continuous(self, condition: Any, then: Expr, otherwise: Expr) -> Expr | None:
        """Returns the Expr_if with abs and no binary, or None if its branches do not meet."""
        if isinstance(condition, logical.NotExpression):
            return self._continuous(condition.args[0], otherwise, then)
        result: Expr | None = then
        if isinstance(condition, logical.AndExpression):
            for part in condition.args:
                result = result and self._continuous(part, result, otherwise)
        elif isinstance(condition, logical.OrExpression):
            result = otherwise
            for part in condition.args:
                result = result and self._continuous(part, then, result)
        elif isinstance(condition, relational.InequalityExpression | relational.RangedExpression):
            for test, _ in self._tests(condition):
                result = result and self._joined(test, result, otherwise)
        else:
            return None
        return result

    def _joined(self, test: Expr, above: Expr, below: Expr) -> Expr | None:
        box = self._drafts.box
        if (join := joined(test, above, below, box)) is not None:
            return join
        # |u| <= d is two tests, and so is its opposite.
        for monomial, coefficient in test.terms.items():
            if len(monomial) == 1 and (atom := lone_atom(monomial)) is not None and atom.function == "abs":
                if coefficient > 0:
                    return self._joined(-test, below, above)
                rest = test - Expr({monomial: coefficient})
                size = atom.argument * coefficient
                inner = joined(rest + size, above, below, box)
                return inner and joined(rest - size, inner, below, box)
        return None


def _flattened(node: Any) -> list[Any]:
    """Returns the arguments of nested maxima, or of nested minima."""
    found = []
    pending = [node]
    while pending:
        part = pending.pop()
        if isinstance(part, type(node)):
            pending += reversed(part.args)
        else:
            found.append(part)
    return found
