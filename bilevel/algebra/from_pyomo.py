"""Translates Pyomo expressions to `Expr`."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import native_numeric_types, value

from .expr import FUNCTIONS, Expr, Monomial

_COMPOSED: dict[str, Callable[[Expr], Expr]] = {
    "sqrt": lambda x: x**0.5,
    "log10": lambda x: x.apply("log") / math.log(10),
    "tan": lambda x: x.apply("sin") / x.apply("cos"),
    "sinh": lambda x: (x.apply("exp") - (-x).apply("exp")) / 2,
    "cosh": lambda x: (x.apply("exp") + (-x).apply("exp")) / 2,
    "tanh": lambda x: 1 - 2 * ((2 * x).apply("exp") + 1) ** -1,
}
# A longer chain of sums and products is translated without recursion.
_DEEPEST_RECURSION = 32
# Every operation on an `Expr` recurses into its functions' arguments, so their nesting has a limit.
_DEEPEST_NONLINEAR_NESTING = 100
_LARGEST_NONLINEAR_SIZE = 5_000_000
_SPLIT_IT = "Split it with extra variables"


class Untranslatable(Exception):
    """Says what is wrong and how to fix it. The caller adds the component's name."""


class _TooDeep(Exception):
    """A chain of sums and products is too long for recursion."""


class Translator:
    """Translates Pyomo expressions, with the current values of Params and fixed variables.

    Sums, and products with constants, may be nested to any depth.

    Args:
        index_of: Gives the number of a free Pyomo variable.
    """

    def __init__(self, index_of: Callable[[Any], int]) -> None:
        self._index_of = index_of
        self._named: dict[int, Expr] = {}
        self._named_in_level: dict[int, Expr] = {}
        self._level_specific = 0
        """Counts the translations that hold only for the level being read, since they use a binary of that level."""
        self._nesting = 0

    def begin_level(self) -> None:
        """Forgets the translations that held only for the level before."""
        self._named_in_level = {}

    def __call__(self, node: Any) -> Expr:
        """Returns the translation of a Pyomo expression, variable or number.

        Raises:
            Untranslatable: The data are missing or not finite, or a function is not supported.
        """
        if type(node) in native_numeric_types and not math.isnan(node):
            return Expr.of(node)
        try:
            expr = Expr.of(self._walk(node))
        except ZeroDivisionError:
            raise Untranslatable("divides by zero. Correct its data") from None
        except RecursionError:
            raise Untranslatable(f"is nested too deeply. {_SPLIT_IT}") from None
        _check_finite(expr)
        for atom in expr.atoms():
            _check_finite(atom.argument)
        return expr

    def _walk(self, node: Any) -> Expr | float:
        """Translates a whole expression, or an argument of a nonlinear operation."""
        if self._nesting > _DEEPEST_NONLINEAR_NESTING:
            raise Untranslatable(f"nests more than {_DEEPEST_NONLINEAR_NESTING} nonlinear operations. {_SPLIT_IT}")
        self._nesting += 1
        try:
            return self._recurse(node, 0)
        except _TooDeep:
            return self._sweep(node)
        finally:
            self._nesting -= 1

    def _recurse(self, node: Any, depth: int) -> Expr | float:
        """Translates from the leaves up. That is quickest, but a chain of length n costs n^2."""
        if type(node) in native_numeric_types or not hasattr(node, "is_potentially_variable"):
            return float(node)
        if not node.is_expression_type():
            if node.is_variable_type() and not node.fixed:
                return Expr({(self._index_of(node),): 1.0})
            return number(node)
        if depth > _DEEPEST_RECURSION:
            raise _TooDeep
        depth += 1
        if isinstance(node, nodes.SumExpression):
            return self._sum(node.args, depth)
        if isinstance(node, nodes.ProductExpression):
            left, right = node.args
            special = self._special_product(left, right)
            return _product(self._recurse(left, depth), self._recurse(right, depth)) if special is None else special
        if node.is_named_expression_type():
            return self._named_expression(node, depth)
        if isinstance(node, nodes.NegationExpression):
            return -self._recurse(node.args[0], depth)
        if isinstance(node, nodes.DivisionExpression):
            return _quotient(self._recurse(node.args[0], depth), self._recurse(node.args[1], depth))
        if _is_settled_branch(node):
            return self._recurse(_taken_branch(node), depth)
        return self._nonlinear(node)

    def _sum(self, parts: Sequence[Any], depth: int) -> Expr | float:
        terms: dict[Monomial, float] = {}
        is_number = True
        for part in parts:
            # Most of a large model is numbers times variables, which need no expression each.
            factor, variable = part.args if type(part) is nodes.MonomialTermExpression else (1.0, part)
            if type(factor) in native_numeric_types and getattr(variable, "fixed", None) is False:
                key = (self._index_of(variable),)
                terms[key] = terms.get(key, 0.0) + float(factor)
                is_number = False
                continue
            found = self._recurse(part, depth)
            if isinstance(found, Expr):
                is_number = False
                for monomial, coefficient in found.terms.items():
                    terms[monomial] = terms.get(monomial, 0.0) + coefficient
            elif found:
                terms[()] = terms.get((), 0.0) + found
        return terms.get((), 0.0) if is_number else Expr(terms)

    def _named_expression(self, node: Any, depth: int) -> Expr | float:
        if id(node) in self._named_in_level:
            self._level_specific += 1
            found = self._named_in_level[id(node)]
        elif id(node) in self._named:
            found = self._named[id(node)]
        else:
            count_before = self._level_specific
            found = Expr.of(self._recurse(_definition(node), depth))
            cache = self._named if self._level_specific == count_before else self._named_in_level
            cache[id(node)] = found
        return found if found.variables else found.constant

    def _sweep(self, root: Any) -> Expr | float:
        """Translates from the root down, without recursion, in time proportional to the number of nodes.

        As in reverse-mode differentiation, each linear operation passes its weight on to its operands. The result is
        the weighted sum of what remains: constants, variables and nonlinear operations.
        """
        order = _post_order(root)
        constants: dict[int, float] = {}
        for node, operands in order:
            if operands is None and is_fixed(node):
                constants[id(node)] = Expr.of(self._recurse(node, 0)).constant
            elif operands is not None and all(id(operand) in constants for operand in operands):
                constants[id(node)] = _evaluated(node, [constants[id(operand)] for operand in operands])
        weights = {id(root): 1.0}
        remaining = []
        for node, operands in reversed(order):
            if id(node) not in weights:
                continue
            shares = None if operands is None or id(node) in constants else _linear_shares(node, operands, constants)
            if shares is None:
                remaining.append(node)
                continue
            for operand, share in shares:
                weights[id(operand)] = weights.get(id(operand), 0.0) + weights[id(node)] * share
        parts = []
        for node in reversed(remaining):
            found = constants[id(node)] if id(node) in constants else self._variable_term(node)
            parts.append(Expr.of(found) * weights[id(node)])
        total = Expr.sum(parts)
        return total if total.variables else total.constant

    def _variable_term(self, node: Any) -> Expr | float:
        """Translates a variable or a nonlinear operation, whose operands may be deep."""
        if isinstance(node, nodes.ProductExpression):
            return self._long_product(node)
        if isinstance(node, nodes.DivisionExpression):
            return _quotient(*map(self._walk, node.args))
        return self._recurse(node, 0)

    def _long_product(self, node: Any) -> Expr | float:
        """Translates a product whose factors may be products in turn, without recursion."""
        product: Expr | float = 1.0
        pending = [node]
        while pending:
            factor = pending.pop()
            if not isinstance(factor, nodes.ProductExpression):
                product = _product(product, self._walk(factor))
            elif (special := self._special_product(*factor.args)) is not None:
                product = _product(product, special)
            else:
                pending += reversed(factor.args)
        return product

    def _nonlinear(self, node: Any) -> Expr | float:
        if isinstance(node, nodes.PowExpression):
            base, exponent = node.args
            if type(exponent) is int and exponent == 2 and getattr(base, "fixed", None) is False:
                j = self._index_of(base)
                return Expr({(j, j): 1.0})
            found = _power(Expr.of(self._walk(base)), Expr.of(self._walk(exponent)))
        elif is_fixed(node):
            return number(node)
        else:
            found = self._function(node)
        # A recursion such as level = max(0, level + inflow) doubles the size with each step.
        if found.size > _LARGEST_NONLINEAR_SIZE and next(iter(found.atoms()), None):
            raise Untranslatable(f"has over {_LARGEST_NONLINEAR_SIZE:,} factors when written out. {_SPLIT_IT}")
        return found

    def _special_product(self, left: Any, right: Any) -> Expr | None:
        """Returns a better translation than the product of the two sides' own, if a subclass knows one."""
        return None

    def _function(self, node: Any) -> Expr:
        name = node.getname()
        if isinstance(node, nodes.UnaryFunctionExpression) and (name in FUNCTIONS or name in _COMPOSED):
            argument = Expr.of(self._walk(node.args[0]))
            return argument.apply(name) if name in FUNCTIONS else _COMPOSED[name](argument)
        known = ", ".join(sorted([*FUNCTIONS, *_COMPOSED, "Expr_if"], key=str.lower))
        raise Untranslatable(f"applies {name}() to a variable. Write it with + - * / ** and {known}")


def is_fixed(node: Any) -> bool:
    """True if the expression holds no free variable. Pyomo's own test fails on one that holds an indicator_var."""
    pending = [node]
    seen = set()
    while pending:
        part = pending.pop()
        if not (hasattr(part, "is_potentially_variable") and part.is_potentially_variable()):
            continue
        if not part.is_expression_type():
            if not getattr(part, "fixed", True):
                return False
        elif id(part) not in seen:
            seen.add(id(part))
            pending += part.args
    return True


def number(node: Any) -> float:
    """Returns the value of a Param, a fixed variable or an expression in those."""
    found = value(node, exception=False)
    if found is None:
        raise Untranslatable(f"uses '{node}', which has no value. Give it one")
    if isinstance(found, str | complex) or math.isnan(found):
        raise Untranslatable(f"uses '{node}', which is NaN or not a real number. Correct that value")
    return float(found)


def _check_finite(expr: Expr) -> None:
    """Only a constant may be infinite, as the side of a constraint that has no limit."""
    if math.isfinite(sum(expr.terms.values())):
        return
    if any(math.isnan(c) or (math.isinf(c) and expr.variables) for c in expr.terms.values()):
        raise Untranslatable("holds NaN or an infinite coefficient. Correct its data")


def _definition(named: Any) -> Any:
    if named.expr is None:
        raise Untranslatable(f"uses '{named.name}', which is empty. Give that Expression a value")
    return named.expr


def _is_settled_branch(node: Any) -> bool:
    return isinstance(node, nodes.Expr_ifExpression) and is_fixed(node.args[0])


def _taken_branch(node: Any) -> Any:
    condition, then, otherwise = node.args
    return then if value(condition) else otherwise


def _product(left: Expr | float, right: Expr | float) -> Expr | float:
    if isinstance(left, Expr) and isinstance(right, Expr) and len(left.terms) > 1 and len(right.terms) > 1:
        size = left.size * len(right.terms) + right.size * len(left.terms)
        if size > _LARGEST_NONLINEAR_SIZE and not (left.is_affine and right.is_affine):
            raise Untranslatable(f"has over {_LARGEST_NONLINEAR_SIZE:,} factors when multiplied out. {_SPLIT_IT}")
    return left * right


def _quotient(top: Expr | float, bottom: Expr | float) -> Expr | float:
    return Expr.of(top) / bottom if isinstance(bottom, Expr) else top / bottom


def _power(base: Expr, exponent: Expr) -> Expr:
    if exponent.variables:
        return (exponent * base.apply("log")).apply("exp")
    return base**exponent.constant


def _arithmetic_operands(node: Any) -> Sequence[Any] | None:
    """Returns the operands of a sum, product, quotient, negation or alias, and None for any other node."""
    arithmetic = nodes.SumExpression | nodes.ProductExpression | nodes.DivisionExpression | nodes.NegationExpression
    if isinstance(node, arithmetic):
        return tuple(node.args)
    if hasattr(node, "is_named_expression_type") and node.is_named_expression_type():
        return (_definition(node),)
    return (_taken_branch(node),) if _is_settled_branch(node) else None


def _post_order(root: Any) -> list[tuple[Any, Sequence[Any] | None]]:
    """Lists each node once, with its `_arithmetic_operands`, and after those."""
    order: list[tuple[Any, Sequence[Any] | None]] = []
    seen = set()
    pending: list[tuple[Any, Sequence[Any] | None]] = [(root, None)]
    while pending:
        node, operands = pending.pop()
        if operands is not None:
            order.append((node, operands))
        elif id(node) not in seen:
            seen.add(id(node))
            operands = _arithmetic_operands(node)
            if operands is None:
                order.append((node, None))
            else:
                pending.append((node, operands))
                pending += [(operand, None) for operand in reversed(operands)]
    return order


def _evaluated(node: Any, operands: list[float]) -> float:
    if isinstance(node, nodes.ProductExpression):
        return operands[0] * operands[1]
    if isinstance(node, nodes.DivisionExpression):
        return operands[0] / operands[1]
    return -operands[0] if isinstance(node, nodes.NegationExpression) else sum(operands, 0.0)


def _linear_shares(node: Any, operands: Sequence[Any], constants: dict[int, float]) -> list[tuple[Any, float]] | None:
    """Writes the node as a weighted sum of operands. Returns None if it multiplies or divides by a variable."""
    if isinstance(node, nodes.ProductExpression):
        left, right = operands
        if id(left) in constants:
            return [(right, constants[id(left)])]
        return [(left, constants[id(right)])] if id(right) in constants else None
    if isinstance(node, nodes.DivisionExpression):
        top, bottom = operands
        return [(top, 1 / constants[id(bottom)])] if id(bottom) in constants else None
    sign = -1.0 if isinstance(node, nodes.NegationExpression) else 1.0
    return [(operand, sign) for operand in operands]
