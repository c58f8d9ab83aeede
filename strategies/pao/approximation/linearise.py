"""Takes nonlinear expressions apart into the pieces that have a linear stand-in."""

import math
from collections import defaultdict
from itertools import pairwise

import networkx as nx
import numpy as np

from bilevel import Unsupported
from bilevel.toolkit import Expr, Program, Row
from bilevel.toolkit.algebra import Atom, Interval, Monomial, monomial_variables

from ..two_levels import TwoLevels
from .mesh import Mesh
from .pieces import Pieces, no_range
from .terms import Terms, separable, without

# The variable of a curve's own formula. No problem has a variable with this number.
_T = -1
_NEGLIGIBLE = 1e-10
_INWARD_SHARES = (0.0, 1e-3, 1e-2, 0.1, 0.25, 0.5)


def linearise(terms: Terms, mesh: Mesh, may_branch: tuple[bool, bool]) -> tuple[TwoLevels, dict[int, Interval]]:
    """The linear problem, in which all variables keep their numbers, and each variable's range in it."""
    source = terms.levels
    upper = Program(dict(source.upper.variables), next_index=source.upper.next_index)
    target = TwoLevels(upper, source.upper_name, set(source.lower_variables))
    pieces = Pieces(target, dict(mesh.ranges), may_branch)
    walk = _Walk(pieces, mesh)
    for j in sorted(terms.binaries):
        pieces.add_binary(j)
    for j, pieces.component in terms.gridded.items():
        if j not in mesh.grids:
            raise no_range(pieces.component, upper.variables[j].name)
        pieces.add_grid(j, mesh.grids[j])
    if terms.nonlinear:
        for j in source.upper.variables.keys() - source.lower_variables - source.guesses.keys():
            upper.restrict(j, *mesh.ranges[j])
    for guess, j in source.guesses.items():
        # A guess on a grid can only be the value nearest to the truth.
        steps = [after - before for before, after in pairwise(mesh.grids.get(guess, ()))]
        slack = max(steps, default=0.0) / 2
        upper.add_row(Expr.variable(guess) - Expr.variable(j), -slack, slack, upper.variables[j].name)
    pieces.component = source.upper_name
    upper.objective = walk.linear(source.upper.objective, False, 1)
    for pieces.component, cost in source.lower_costs:
        target.lower_costs.append((pieces.component, walk.linear(cost, True, 1)))
    for lower, rows in ((False, source.upper.rows), (True, source.lower_rows)):
        for row in rows:
            pieces.component = row.name
            pieces.row(lower, walk.linear(row.body, lower, _push(row)), row.lower, row.upper)
    return target, pieces.ranges


def _push(row: Row) -> int:
    return math.isfinite(row.upper) - math.isfinite(row.lower)


class _Walk:
    def __init__(self, pieces: Pieces, mesh: Mesh) -> None:
        self._pieces, self._mesh = pieces, mesh

    def linear(self, expr: Expr, lower: bool, push: int) -> Expr:
        """A linear stand-in. See `pieces` for `push`."""
        curved, pieces = expr.nonlinear, self._pieces
        if not curved.terms:
            return expr
        parts = [expr - curved]
        if lower:
            given = curved - curved.involving(pieces.target.lower_variables)
            parts.append(self.linear(given, False, 0))
            curved -= given
        products: dict[tuple[int, Monomial], Expr] = defaultdict(Expr)
        others: dict[Monomial, float] = {}
        for monomial, coefficient in curved.terms.items():
            if (j := next((j for j in separable(monomial) if pieces.has_grid(j)), None)) is None:
                others[monomial] = coefficient
            else:
                rest = without(monomial, {j})
                products[j, rest] += Expr({tuple(f for f in monomial if f not in rest): coefficient})
        for (j, rest), function in products.items():
            parts.append(self._product(j, function, rest, lower, push))
        for argument, shape in self._curves(others):
            parts.append(self._curve(argument, shape, lower, push))
        return Expr.sum(parts)

    def _product(self, j: int, function: Expr, rest: Monomial, lower: bool, push: int) -> Expr:
        if not rest:
            return self._pieces.on_grid(j, function)
        other = self.linear(Expr({rest: 1.0}), lower, push * _sign(self._pieces.values_on_grid(j, function)))
        return self._pieces.product(j, function, other, lower, push)

    def _curves(self, terms: dict[Monomial, float]) -> list[tuple[Expr, Expr]]:
        """The terms as functions of one argument each: (argument, formula in _T)."""
        t = Expr.variable(_T)
        found = _principal_squares(terms)
        for monomial, coefficient in terms.items():
            term, first, variables = Expr({monomial: coefficient}), monomial[0], monomial_variables(monomial)
            if len(variables) == 1:
                found.append((Expr.variable(min(variables)), term.replace({min(variables): t})))
            elif isinstance(first, Atom) and len(set(monomial)) == 1:
                found.append((first.argument, first.of(t) ** len(monomial) * coefficient))
            else:
                # 4ab = (a + b)^2 - (a - b)^2, which is most accurate where a and b vary alike.
                a, b = (Expr({tuple(f for f in monomial if (f == first) == side): 1.0}) for side in (True, False))
                width_a, width_b = (self._width(factor) for factor in (a, b))
                square = t * t * (coefficient * width_a * width_b / 4)
                found += [(a / width_a + b / width_b, square), (a / width_a - b / width_b, -square)]
        shapes: dict[frozenset[tuple[Monomial, float]], tuple[Expr, Expr]] = {}
        for argument, shape in found:
            key = frozenset(argument.terms.items())
            shapes[key] = argument, shape + shapes[key][1] if key in shapes else shape
        return list(shapes.values())

    def _width(self, expr: Expr) -> float:
        low, high = self._pieces.span(expr)
        return high - low if 0 < high - low < math.inf else 1.0

    def _curve(self, argument: Expr, shape: Expr, lower: bool, push: int) -> Expr:
        pieces = self._pieces
        low, high = pieces.span(argument)
        low, high = _defined_end(shape, low, high), _defined_end(shape, high, low)
        variables = pieces.target.upper.variables
        integer = argument.degree() == 1 and all(variables[j].integer for j in argument.variables)
        integer = integer and all(c.is_integer() for c in (*argument.terms.values(), low, high))
        points = self._mesh.breakpoints(argument, low, high, integer=integer) if math.isfinite(high - low) else [low]
        values = [shape.value({_T: point}) for point in points]
        if not all(map(math.isfinite, (low, high, *values))):
            raise Unsupported(
                f"'{pieces.component}' is undefined on much of its variables' ranges. Narrow their bounds"
            )
        inner = self.linear(argument, lower, push * _sign([b - a for a, b in pairwise(values)]))
        return pieces.curve(inner, points, values, lower, push)


def _sign(values: list[float]) -> int:
    """The sign that all values share, or 0."""
    return 1 if min(values, default=0.0) >= 0 else -1 if max(values) <= 0 else 0


def _defined_end(shape: Expr, end: float, other_end: float) -> float:
    """A little inside the end, if the function has a pole or no value there. NaN if that does not help."""
    inward = (end + share * (other_end - end) for share in _INWARD_SHARES)
    return next((float(point) for point in inward if math.isfinite(shape.value({_T: point}))), math.nan)


def _principal_squares(terms: dict[Monomial, float]) -> list[tuple[Expr, Expr]]:
    """Removes the quadratic forms with cross terms, and returns them along their axes, which keeps their convexity."""
    quadratic = [m for m in terms if len(m) == 2 and isinstance(m[0], int) and isinstance(m[1], int)]
    graph = nx.Graph(m for m in quadratic if m[0] != m[1])
    graph.add_weighted_edges_from(
        (*m, terms.pop(m) / (1 if m[0] == m[1] else 2)) for m in quadratic if m[0] in graph and m[1] in graph
    )
    squares = []
    for part in map(sorted, nx.connected_components(graph)):
        weights, axes = np.linalg.eigh(nx.to_numpy_array(graph, part))
        for weight, axis in zip(weights, axes.T, strict=True):
            if abs(weight) > _NEGLIGIBLE * np.abs(weights).max():
                direction = {j: entry for j, entry in zip(part, axis, strict=True) if abs(entry) > _NEGLIGIBLE}
                squares.append((Expr.affine(direction), Expr({(_T, _T): float(weight)})))
    return squares
