"""Approximates a nonlinear bilevel problem by a mixed-integer linear one, term by term."""

import math
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bilevel import Unsupported, numerics
from bilevel._building.components import group_by_shared_keys
from bilevel.toolkit import Expr, Program, Row
from bilevel.toolkit.algebra import Atom, Interval, Monomial, monomial_variables

from ..core.two_levels import FOLLOWER, LEADER, TwoLevels
from .formulations import FormulationBuilder, no_range
from .mesh import Mesh
from .terms import NonlinearTerms, separable, without

# The variable t of a ridge function's formula. No problem has a variable with this number.
_T = -1
_INWARD_SHARES = (0.0, 1e-3, 1e-2, 0.1, 0.25, 0.5)


class _Ridge(NamedTuple):
    """A function of one argument: formula(t) at t = argument."""

    argument: Expr
    formula: Expr


def linearise(
    terms: NonlinearTerms, mesh: Mesh, takes_integers: tuple[bool, bool]
) -> tuple[TwoLevels, dict[int, Interval]]:
    """Returns the linear problem, in which all variables keep their numbers, and each variable's range in it."""
    source = terms.levels
    upper = Program(dict(source.upper.variables), next_index=source.upper.next_index)
    target = TwoLevels(upper, source.upper_name, set(source.lower_variables))
    builder = FormulationBuilder(target, dict(mesh.ranges), takes_integers)
    _discretize(terms, mesh, builder)

    linearizer = _ExpressionLinearizer(builder, mesh)
    builder.component = source.upper_name
    upper.objective = linearizer.linear(source.upper.objective, LEADER, sense=1)
    for name, cost in source.lower_costs:
        builder.component = name
        target.lower_costs.append((name, linearizer.linear(cost, FOLLOWER, sense=1)))
    for level, rows in ((LEADER, source.upper.rows), (FOLLOWER, source.lower_rows)):
        for row in rows:
            builder.component = row.name
            builder.add_row(level, linearizer.linear(row.body, level, _sense_of(row)), row.lower, row.upper)
    return target, builder.ranges


def _discretize(terms: NonlinearTerms, mesh: Mesh, builder: FormulationBuilder) -> None:
    """Puts the leader's variables on the mesh's grids and ranges, and ties each copy to its follower's variable."""
    source, upper = terms.levels, builder.target.upper
    for j in sorted(terms.binaries):
        builder.add_binary(j)
    for j, component in terms.gridded.items():
        if j not in mesh.grids:
            raise no_range(component, upper.variables[j].name)
        builder.component = component
        builder.add_grid(j, mesh.grids[j])
    if terms.nonlinear:
        for j in source.upper.variables.keys() - source.lower_variables - source.copies.keys():
            upper.restrict(j, *mesh.ranges[j])
    for copy, j in source.copies.items():
        # A copy on a grid can only take the value nearest to the true one.
        steps = [after - before for before, after in pairwise(mesh.grids.get(copy, ()))]
        slack = max(steps, default=0.0) / 2
        upper.add_row(Expr.variable(copy) - Expr.variable(j), -slack, slack, upper.variables[j].name)


def _sense_of(row: Row) -> int:
    """+1 for a row that is only bounded above, -1 for one that is only bounded below, and otherwise 0."""
    if math.isfinite(row.upper) == math.isfinite(row.lower):
        return 0
    return 1 if math.isfinite(row.upper) else -1


class _ExpressionLinearizer:
    """Splits an expression into products with a gridded variable, which are exact, and ridge functions."""

    def __init__(self, builder: FormulationBuilder, mesh: Mesh) -> None:
        self._builder = builder
        self._mesh = mesh

    def linear(self, expr: Expr, level: int, sense: int) -> Expr:
        """Returns a linear approximation. `formulations` explains `level` and `sense`."""
        nonlinear = expr.nonlinear
        if not nonlinear.terms:
            return expr
        parts = [expr - nonlinear]
        if level == FOLLOWER:
            parameters_only = nonlinear - nonlinear.involving(self._builder.target.lower_variables)
            parts.append(self.linear(parameters_only, LEADER, sense=0))
            nonlinear -= parameters_only
        products: dict[tuple[int, Monomial], Expr] = defaultdict(Expr)
        others: dict[Monomial, float] = {}
        for monomial, coefficient in nonlinear.terms.items():
            j = next(filter(self._builder.has_grid, separable(monomial)), None)
            if j is None:
                others[monomial] = coefficient
            else:
                rest = without(monomial, {j})
                products[j, rest] += Expr({tuple(factor for factor in monomial if factor not in rest): coefficient})
        parts += [self._product(j, function, rest, level, sense) for (j, rest), function in products.items()]
        parts += [self._interpolated(ridge, level, sense) for ridge in self._ridges(others)]
        return Expr.sum(parts)

    def _product(self, j: int, function: Expr, rest: Monomial, level: int, sense: int) -> Expr:
        """Linearizes function(x_j) * rest, where x_j has a grid."""
        if not rest:
            return self._builder.on_grid(j, function)
        sign = _common_sign(self._builder.values_on_grid(j, function))
        other = self.linear(Expr({rest: 1.0}), level, sense * sign)
        return self._builder.product(j, function, other, level, sense)

    def _ridges(self, terms: dict[Monomial, float]) -> list[_Ridge]:
        """Writes the terms as a sum of ridge functions, with distinct arguments."""
        ridges, others = _diagonalized(terms)
        for monomial, coefficient in others.items():
            ridges += self._ridges_of_term(monomial, coefficient)
        merged: dict[frozenset[tuple[Monomial, float]], _Ridge] = {}
        for argument, formula in ridges:
            key = frozenset(argument.terms.items())
            merged[key] = _Ridge(argument, formula + merged[key].formula if key in merged else formula)
        return list(merged.values())

    def _ridges_of_term(self, monomial: Monomial, coefficient: float) -> list[_Ridge]:
        t = Expr.variable(_T)
        first = monomial[0]
        variables = monomial_variables(monomial)
        if len(variables) == 1:
            [j] = variables
            return [_Ridge(Expr.variable(j), Expr({monomial: coefficient}).replace({j: t}))]
        if isinstance(first, Atom) and len(set(monomial)) == 1:
            return [_Ridge(first.argument, first.of(t) ** len(monomial) * coefficient)]
        # 4ab = (a + b)^2 - (a - b)^2, which is most accurate where a and b vary alike.
        a = Expr({tuple(factor for factor in monomial if factor == first): 1.0})
        b = Expr({tuple(factor for factor in monomial if factor != first): 1.0})
        width_a, width_b = self._width(a), self._width(b)
        square = t * t * (coefficient * width_a * width_b / 4)
        return [_Ridge(a / width_a + b / width_b, square), _Ridge(a / width_a - b / width_b, -square)]

    def _width(self, expr: Expr) -> float:
        low, high = self._builder.span(expr)
        return high - low if 0 < high - low < math.inf else 1.0

    def _interpolated(self, ridge: _Ridge, level: int, sense: int) -> Expr:
        """Replaces a ridge function by its piecewise-linear interpolant on the mesh's breakpoints."""
        builder = self._builder
        argument, formula = ridge
        low, high = builder.span(argument)
        low, high = _defined_end(formula, low, high), _defined_end(formula, high, low)
        points = [low]
        if math.isfinite(high - low):
            points = self._mesh.breakpoints(argument, low, high, integer=self._is_integer(argument, low, high))
        values = [formula.value({_T: point}) for point in points]
        if not all(map(math.isfinite, (low, high, *values))):
            raise Unsupported(
                f"'{builder.component}' is undefined on much of its variables' ranges. Narrow their bounds"
            )
        monotonicity = _common_sign([after - before for before, after in pairwise(values)])
        inner = self.linear(argument, level, sense * monotonicity)
        return builder.piecewise_linear(inner, points, values, level, sense)

    def _is_integer(self, argument: Expr, low: float, high: float) -> bool:
        """True if the argument takes only integer values, and the ends of its range are such."""
        variables = self._builder.target.upper.variables
        if argument.degree() != 1 or not all(variables[j].integer for j in argument.variables):
            return False
        return all(number.is_integer() for number in (*argument.terms.values(), low, high))


def _common_sign(values: list[float]) -> int:
    """The sign that all values share, or 0."""
    if min(values, default=0.0) >= 0:
        return 1
    return -1 if max(values) <= 0 else 0


def _defined_end(formula: Expr, end: float, other_end: float) -> float:
    """The end of a range, moved inwards if the function has a pole or no value there. NaN if that does not help."""
    inward = (end + share * (other_end - end) for share in _INWARD_SHARES)
    return next((float(point) for point in inward if math.isfinite(formula.value({_T: point}))), math.nan)


def _diagonalized(terms: dict[Monomial, float]) -> tuple[list[_Ridge], dict[Monomial, float]]:
    """Writes each quadratic form with cross terms as squares along its eigenvectors, which keeps its convexity.

    Returns the squares, and the other terms.
    """
    others = dict(terms)
    squares = []
    quadratic = [m for m in terms if len(m) == 2 and all(isinstance(factor, int) for factor in m)]
    for form in group_by_shared_keys(quadratic, monomial_variables):
        variables = sorted({j for monomial in form for j in monomial_variables(monomial)})
        if len(variables) == 1:
            continue
        position: dict[object, int] = {j: k for k, j in enumerate(variables)}
        matrix = np.zeros((len(variables), len(variables)))
        for monomial in form:
            matrix[position[monomial[0]], position[monomial[1]]] = others.pop(monomial)
        eigenvalues, eigenvectors = np.linalg.eigh((matrix + matrix.T) / 2)
        for eigenvalue, vector in zip(eigenvalues, eigenvectors.T, strict=True):
            if abs(eigenvalue) > numerics.EPSILON * np.abs(eigenvalues).max():
                entries = zip(variables, vector, strict=True)
                direction = {j: entry for j, entry in entries if abs(entry) > numerics.EPSILON}
                squares.append(_Ridge(Expr.affine(direction), Expr({(_T, _T): float(eigenvalue)})))
    return squares, others
