"""Mixed-integer linear formulations of a variable on a grid, of its products, and of piecewise-linear functions.

Grids and nonconvex functions use the incremental formulation (Markowitz and Manne 1957): with steps
1 >= z_1 >= ... >= z_n >= 0, the value is v_0 + sum_k (v_k - v_{k-1}) z_k.

`sense` says how an expression is used. At +1 it is minimized or bounded above, so its epigraph suffices. At -1 its
hypograph does, and at 0 it must be tied from both sides. `level` says whose the new variables and rows are.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bilevel import Unsupported, numerics
from bilevel.toolkit import Expr, Row
from bilevel.toolkit.algebra import Interval, interval

from ..core.two_levels import FOLLOWER, LEADER, TwoLevels


class FormulationBuilder:
    """Adds variables and rows to a linear bilevel problem.

    Args:
        target: The problem that is being built.
        ranges: The range on which each variable is approximated. New variables are entered in it.
        takes_integers: Whether the method takes integer variables, by level.
    """

    def __init__(self, target: TwoLevels, ranges: dict[int, Interval], takes_integers: tuple[bool, bool]) -> None:
        self.target = target
        self.ranges = ranges
        self.component = ""
        """The name of what is being linearized, for messages."""
        self._takes_integers = takes_integers
        self._grid_values: dict[int, Sequence[float]] = {}
        self._grid_steps: dict[int, list[Expr]] = {}
        self._known_products: dict[object, list[Expr]] = {}

    def span(self, expr: Expr) -> Interval:
        """The expression's range. Raises `Unsupported` if one of its variables has none that is finite."""
        for j in sorted(expr.variables):
            if math.isinf(self.ranges[j][1] - self.ranges[j][0]):
                raise no_range(self.component, self.target.upper.variables[j].name)
        return interval(expr, self.ranges)

    def add_row(self, level: int, body: Expr, low: float = -math.inf, high: float = math.inf) -> None:
        rows = self.target.lower_rows if level == FOLLOWER else self.target.upper.rows
        rows.append(Row(body, low, high, self.component))

    def add_binary(self, j: int) -> None:
        """Treats an integer with two values as a grid, whose one step is the variable itself."""
        variable = self.target.upper.variables[j]
        self._grid_values[j] = [variable.lower, variable.upper]
        self._grid_steps[j] = [Expr.variable(j) - variable.lower]

    def add_grid(self, j: int, values: Sequence[float]) -> None:
        """Restricts a leader's variable to the values, by binary steps."""
        steps = [self._add_variable(LEADER, integer=True) for _ in values[1:]]
        self._grid_values[j] = values
        self._grid_steps[j] = steps
        for before, after in pairwise(steps):
            self.add_row(LEADER, before - after, low=0.0)
        self.add_row(LEADER, Expr.variable(j) - self.on_grid(j, Expr.variable(j)), 0.0, 0.0)

    def has_grid(self, j: int) -> bool:
        return j in self._grid_steps

    def values_on_grid(self, j: int, function: Expr) -> list[float]:
        """The values of a function of variable j at its grid's points."""
        values = [function.value({j: value}) for value in self._grid_values[j]]
        if not all(map(math.isfinite, values)):
            name = self.target.upper.variables[j].name
            raise Unsupported(f"'{self.component}' is undefined on part of the range of '{name}'. Narrow its bounds")
        return values

    def on_grid(self, j: int, function: Expr) -> Expr:
        """Returns a function of one gridded variable as a linear expression, exactly."""
        return _incremental_sum(self.values_on_grid(j, function), Expr.of(1.0), self._grid_steps[j])

    def product(self, j: int, function: Expr, other: Expr, level: int, sense: int) -> Expr:
        """Linearizes a function of one gridded variable times a linear expression, exactly within that one's range.

        With the other factor scaled to s in [0, 1], each step z needs McCormick's envelope of z * s.
        """
        values = self.values_on_grid(j, function)
        steps = self._grid_steps[j]
        low, high = self.span(other)
        if high == low:
            return self.on_grid(j, function) * low
        scaled = (other - low) / (high - low)
        if level == FOLLOWER and sense:
            # Each of the follower's rows costs FA a binary variable, so only the side that binds is stated.
            products = []
            for step, (before, after) in zip(steps, pairwise(values), strict=True):
                if sense * (after - before) > 0:
                    products.append(self._positive_part(step + scaled - 1))
                else:
                    products.append(step - self._positive_part(step - scaled))
        else:
            key = (j, level, frozenset(other.terms.items()))
            if key not in self._known_products:
                self._known_products[key] = self._ordered_products(steps, scaled, level)
            products = self._known_products[key]
        return self.on_grid(j, function) * low + _incremental_sum(values, scaled, products) * (high - low)

    def piecewise_linear(
        self, argument: Expr, points: Sequence[float], values: Sequence[float], level: int, sense: int
    ) -> Expr:
        """Returns the interpolant of a linear argument, which is kept between the first point and the last."""
        self._confine(argument, points[0], points[-1], level)
        least = min(values)
        height = max(values) - least
        if height == 0:
            return Expr.of(least)
        slopes = np.diff(values) / np.diff(points)
        curvatures = np.diff(slopes) / np.abs(slopes).max()
        if (np.abs(curvatures) <= numerics.EPSILON).all():
            return (argument - points[0]) * float(slopes[0]) + values[0]
        if sense and (sense * curvatures >= -numerics.EPSILON).all():
            # Convex in the direction that matters, so an epigraph variable needs no binaries.
            base = least if sense > 0 else least + height
            epigraph = self._add_variable(level) * (sense * height) + base
            for point, value, slope in zip(points, values, slopes, strict=False):
                self.add_row(level, (epigraph - (argument - point) * slope - value) * sense, low=0.0)
            return epigraph
        fills = [self._add_variable(level) for _ in slopes]
        self.add_row(level, fills[0], high=1.0)
        for before, after in pairwise(fills):
            is_full = self._add_variable(level, integer=True)
            self.add_row(level, before - is_full, low=0.0)
            self.add_row(level, is_full - after, low=0.0)
        self.add_row(level, argument - _incremental_sum(points, Expr.of(1.0), fills), 0.0, 0.0)
        return _incremental_sum(values, Expr.of(1.0), fills)

    def _add_variable(self, level: int, *, integer: bool = False) -> Expr:
        """Adds a variable in [0, 1]. A continuous one is kept below 1 by its rows or its cost, and not by a bound."""
        if integer and not self._takes_integers[level]:
            whose = "follower" if level == FOLLOWER else "leader"
            raise Unsupported(
                f"making '{self.component}' linear takes binary variables for the {whose}, which this method rules out"
            )
        j = self.target.upper.add_variable(self.component, 0.0, 1.0 if integer else math.inf, integer=integer)
        self.ranges[j] = (0.0, 1.0)
        if level == FOLLOWER:
            self.target.lower_variables.add(j)
        return Expr.variable(j)

    def _positive_part(self, expr: Expr) -> Expr:
        """A follower's epigraph variable for max(expr, 0)."""
        part = self._add_variable(FOLLOWER)
        self.add_row(FOLLOWER, part - expr, low=0.0)
        return part

    def _ordered_products(self, steps: list[Expr], factor: Expr, level: int) -> list[Expr]:
        """Returns w_k = z_k * s for ordered binary steps z and a factor s in [0, 1].

        With z_0 = 1, w_0 = s and zeros after the last, 0 <= w_k - w_{k+1} <= z_k - z_{k+1} is the convex hull.
        """
        products = [self._add_variable(level) for _ in steps]
        padded = zip([Expr.of(1.0), *steps, Expr()], [factor, *products, Expr()], strict=True)
        for (step, product), (next_step, next_product) in pairwise(padded):
            if next_product.terms:
                self.add_row(level, product - next_product, low=0.0)
            self.add_row(level, product - next_product - (step - next_step), high=0.0)
        return products

    def _confine(self, argument: Expr, low: float, high: float, level: int) -> None:
        """Keeps a linear expression within [low, high], by bounds if it is one of the level's own variables."""
        program = self.target.upper
        declared = {j: (program.variables[j].lower, program.variables[j].upper) for j in argument.variables}
        least, most = interval(argument, declared)
        if low <= least and most <= high:
            return
        j = min(argument.variables)
        if argument.terms == {(j,): 1.0} and self.target.level_of(j) == level:
            program.restrict(j, low, high)
        else:
            self.add_row(level, argument, low if least < low else -math.inf, high if most > high else math.inf)


def no_range(component: str, variable: str) -> Unsupported:
    """The refusal for a nonlinear term in an unbounded variable."""
    return Unsupported(
        f"'{component}' is nonlinear in '{variable}', which has no finite range to approximate it on. "
        "Bound the variable, or give it a range in the model's hints"
    )


def _incremental_sum(values: Sequence[float], base: Expr, steps: Sequence[Expr]) -> Expr:
    """values[0] * base + sum_k (values[k+1] - values[k]) * steps[k]."""
    rises = (step * (after - before) for step, (before, after) in zip(steps, pairwise(values), strict=True))
    return Expr.sum([base * values[0], *rises])
