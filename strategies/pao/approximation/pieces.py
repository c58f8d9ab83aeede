"""The linear stand-ins: grids, products with a grid, and piecewise-linear curves.

`push` says what an expression's place lets us get away with. At +1 it is minimised or capped, so a stand-in may be
too high: whoever owns it will bring it down. At -1 it may be too low, and at 0 it must be tied from both sides.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bilevel import Unsupported
from bilevel.toolkit import Expr, Row
from bilevel.toolkit.algebra import Interval, interval

from ..two_levels import TwoLevels

_FLAT = 1e-9


class Pieces:
    """Adds variables and rows to a linear problem. `lower` says whether they are the follower's."""

    def __init__(self, target: TwoLevels, ranges: dict[int, Interval], may_branch: tuple[bool, bool]) -> None:
        self.target, self.ranges = target, ranges
        self.component = ""
        """The name of what is being linearised, for messages."""
        self._may_branch = may_branch
        self._steps: dict[int, tuple[Sequence[float], list[Expr]]] = {}
        self._shares: dict[object, list[Expr]] = {}

    def span(self, expr: Expr) -> Interval:
        for j in sorted(expr.variables):
            if math.isinf(self.ranges[j][1] - self.ranges[j][0]):
                raise no_range(self.component, self.target.upper.variables[j].name)
        return interval(expr, self.ranges)

    def row(self, lower: bool, body: Expr, low: float = -math.inf, high: float = math.inf) -> None:
        (self.target.lower_rows if lower else self.target.upper.rows).append(Row(body, low, high, self.component))

    def add_binary(self, j: int) -> None:
        variable = self.target.upper.variables[j]
        self._steps[j] = [variable.lower, variable.upper], [Expr.variable(j) - variable.lower]

    def add_grid(self, j: int, values: Sequence[float]) -> None:
        """Binary steps, each taken only after the one before, lead from the first value to the last."""
        steps = [self._variable(False, integer=True) for _ in values[1:]]
        self._steps[j] = values, steps
        for before, after in pairwise(steps):
            self.row(False, before - after, low=0.0)
        self.row(False, Expr.variable(j) - self.on_grid(j, Expr.variable(j)), 0.0, 0.0)

    def has_grid(self, j: int) -> bool:
        return j in self._steps

    def values_on_grid(self, j: int, function: Expr) -> list[float]:
        values = [function.value({j: value}) for value in self._steps[j][0]]
        if not all(map(math.isfinite, values)):
            name = self.target.upper.variables[j].name
            raise Unsupported(f"'{self.component}' is undefined on part of the range of '{name}'. Narrow its bounds")
        return values

    def on_grid(self, j: int, function: Expr) -> Expr:
        """A function of one gridded variable, exactly."""
        values = self.values_on_grid(j, function)
        return _climb(values, Expr.of(1.0), self._steps[j][1])

    def product(self, j: int, function: Expr, other: Expr, lower: bool, push: int) -> Expr:
        """A function of one gridded variable times a linear expression: exact while that keeps to its range."""
        values, steps = self.values_on_grid(j, function), self._steps[j][1]
        low, high = self.span(other)
        if high == low:
            return self.on_grid(j, function) * low
        share = (other - low) / (high - low)
        if lower and push:
            # Each of the follower's rows costs FA a binary variable, so only the side that binds is stated.
            rises = [push * (after - before) > 0 for before, after in pairwise(values)]
            parts = [
                self._at_least(step + share - 1) if rise else step - self._at_least(step - share)
                for step, rise in zip(steps, rises, strict=True)
            ]
        else:
            key = (j, lower, frozenset(other.terms.items()))
            parts = self._shares[key] = self._shares.get(key) or self._hull(steps, share, lower)
        return self.on_grid(j, function) * low + _climb(values, share, parts) * (high - low)

    def curve(self, argument: Expr, points: Sequence[float], values: Sequence[float], lower: bool, push: int) -> Expr:
        """The function through the points, of a linear argument, which is kept between the first and the last."""
        self._confine(argument, points[0], points[-1], lower)
        least, height = min(values), max(values) - min(values)
        if height == 0:
            return Expr.of(least)
        slopes = np.diff(values) / np.diff(points)
        bends = np.diff(slopes) / np.abs(slopes).max()
        if (np.abs(bends) <= _FLAT).all():
            return (argument - points[0]) * float(slopes[0]) + values[0]
        if push and (push * bends >= -_FLAT).all():
            base = least if push > 0 else least + height
            stand_in = self._variable(lower) * (push * height) + base
            for point, value, slope in zip(points, values, slopes, strict=False):
                self.row(lower, (stand_in - (argument - point) * slope - value) * push, low=0.0)
            return stand_in
        filled = [self._variable(lower) for _ in slopes]
        self.row(lower, filled[0], high=1.0)
        for before, after in pairwise(filled):
            full = self._variable(lower, integer=True)
            self.row(lower, before - full, low=0.0)
            self.row(lower, full - after, low=0.0)
        self.row(lower, argument - _climb(points, Expr.of(1.0), filled), 0.0, 0.0)
        return _climb(values, Expr.of(1.0), filled)

    def _variable(self, lower: bool, *, integer: bool = False) -> Expr:
        """It ranges from 0 to 1. A continuous one is kept there by its rows or its cost, and needs no upper bound."""
        if integer and not self._may_branch[lower]:
            whose = "follower" if lower else "leader"
            raise Unsupported(
                f"making '{self.component}' linear takes binary variables for the {whose}, which this method rules out"
            )
        j = self.target.upper.add_variable(self.component, 0.0, 1.0 if integer else math.inf, integer=integer)
        self.ranges[j] = (0.0, 1.0)
        if lower:
            self.target.lower_variables.add(j)
        return Expr.variable(j)

    def _at_least(self, floor: Expr) -> Expr:
        part = self._variable(True)
        self.row(True, part - floor, low=0.0)
        return part

    def _hull(self, steps: list[Expr], share: Expr, lower: bool) -> list[Expr]:
        """Each step times the share. The share drops to 0 at the first step that is not taken."""
        parts = [self._variable(lower) for _ in steps]
        chain = zip([Expr.of(1.0), *steps, Expr()], [share, *parts, Expr()], strict=True)
        for (step, part), (next_step, next_part) in pairwise(chain):
            if next_part.terms:
                self.row(lower, part - next_part, low=0.0)
            self.row(lower, part - next_part - (step - next_step), high=0.0)
        return parts

    def _confine(self, argument: Expr, low: float, high: float, lower: bool) -> None:
        program = self.target.upper
        declared = {j: (program.variables[j].lower, program.variables[j].upper) for j in argument.variables}
        least, most = interval(argument, declared)
        if low <= least and most <= high:
            return
        j = min(argument.variables)
        if argument.terms == {(j,): 1.0} and lower == (j in self.target.lower_variables):
            program.restrict(j, low, high)
        else:
            self.row(lower, argument, low if least < low else -math.inf, high if most > high else math.inf)


def no_range(component: str, variable: str) -> Unsupported:
    return Unsupported(
        f"'{component}' is nonlinear in '{variable}', which has no finite range to approximate it on. "
        "Bound the variable, or give it a range in the model's hints"
    )


def _climb(values: Sequence[float], base: Expr, steps: Sequence[Expr]) -> Expr:
    rises = (step * (after - before) for step, (before, after) in zip(steps, pairwise(values), strict=True))
    return Expr.sum([base * values[0], *rises])
