"""A problem in two variables, cut into vertical slices. In each slice the follower's problem is solved globally.

Between two neighbouring roots of the constraints and of the objective's slope, feasibility does not
change and the objective is monotone. So the roots are the only candidates, and no solver is needed.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import numerics
from ...algebra.calculus import gradient
from ...algebra.expr import Expr
from ...algebra.intervals import Interval
from ...algebra.program import Row
from ...algebra.vectorised import Array, evaluate
from ...errors import InputError
from ...model.structure import Structure, refuse_simulators
from ...words import counted

_GRID = 401
_BISECTIONS = 52
# How many view heights away an open end of the follower's range is taken to lie.
_FAR = 1e6
_SLICES_AT_ONCE = 500


class Slice(NamedTuple):
    """Each set is a list of intervals of the follower's variable. If that is integer, only integers count."""

    x: float
    allowed: list[Interval]
    """By the follower's constraints."""
    joint: list[Interval]
    """By both levels' constraints."""
    responses: list[Interval]
    inducible: list[Interval]
    cost: float
    """The follower's optimum, if it has one; -inf if it is unbounded and inf if it is infeasible."""


def drawn_variables(problem: Structure) -> tuple[int, int]:
    """Returns the leader's variable and the follower's. Raises `InputError` if the problem cannot be drawn."""
    if problem.axes is not None:
        return problem.axes
    refuse_simulators(problem)
    if prices := [j for follower in problem.followers for j in follower.duals]:
        raise InputError(f"The picture has no axis for the shadow price '{problem.name(min(prices))}'. Use explain().")
    xs, *ys = (sum(j not in problem.unused_defaults for j in level.variables) for level in problem.levels)
    raise InputError(
        f"The picture needs one follower, and one variable at each level. This problem has {xs:,} for the "
        f"leader and {sum(ys):,} in {counted(len(ys), 'follower')}. Fix the others, or use explain()."
    )


class Plane:
    """A view of a problem in two variables. If it is `relaxed`, both variables count as continuous."""

    def __init__(self, problem: Structure, xlim: Interval, ylim: Interval, *, relaxed: bool = False) -> None:
        self.problem = problem
        self.xlim = xlim
        self.ylim = ylim
        self.x, self.y = drawn_variables(problem)
        self.is_integer_x, self.is_integer_y = (problem.variables[j].integer and not relaxed for j in (self.x, self.y))
        self._follower = problem.followers[0]
        self._grid = self._search_grid()

    def at(self, expr: Expr, xs: Any, ys: Any) -> Array:
        """Returns the expression's values, with NumPy's broadcasting."""
        shape = np.broadcast_shapes(np.shape(xs), np.shape(ys))
        return np.broadcast_to(np.asarray(evaluate(expr, {self.x: xs, self.y: ys}), dtype=float), shape)

    def cost(self, point: tuple[float, float]) -> float:
        """The leader's minimised objective."""
        return float(self.at(self.problem.leader.objective, *point))

    def typical(self, expr: Expr) -> float:
        """The expression's median size in the view."""
        values = self.at(expr, np.linspace(*self.xlim, 9)[:, None], np.linspace(*self.ylim, 9))
        return float(np.median(np.abs(values[np.isfinite(values)]))) if np.isfinite(values).any() else 0.0

    def slices(self, xs: Array) -> list[Slice]:
        """Solves the follower's problem at each decision."""
        with np.errstate(all="ignore"):
            parts = (xs[start : start + _SLICES_AT_ONCE] for start in range(0, len(xs), _SLICES_AT_ONCE))
            return [found for part in parts for found in self._slices(part)]

    def _slices(self, xs: Array) -> Iterator[Slice]:
        follower, leader = self._follower, self.problem.leader
        column = xs[:, None]
        # The candidates are the breakpoints, and one value between each two of them.
        ends = self._breakpoints(xs)
        ys = np.repeat(ends, 2, axis=1)[:, :-1]
        ys[:, 1::2] = (ends[:, 1:] + ends[:, :-1]) / 2
        if self.is_integer_y:
            ys = np.round(ys)
        cost = self.at(follower.own_objective, column, ys)
        allowed = self._hold(follower.rows, column, ys) & ~np.isnan(self.at(follower.objective, column, ys))
        kept = self._hold(leader.rows, column, ys) & ~np.isnan(self.at(leader.objective, column, ys))
        cost = np.where(allowed, cost, np.inf)
        where = cost.argmin(axis=1)[:, None]
        best = np.take_along_axis(cost, where, 1)
        noise = self._noise(follower.own_objective, column, ys)
        optimal = np.isfinite(cost) & (cost <= best + np.minimum(noise, np.take_along_axis(noise, where, 1)))
        # An optimum at a far end, and only there, means that the follower improves without end.
        variable = self.problem.variables[self.y]
        reach = _FAR / 100 * (self.ylim[1] - self.ylim[0])
        far = (np.abs(ys - self.ylim[0]) > reach) & np.where(
            ys > 0, variable.upper == np.inf, variable.lower == -np.inf
        )
        is_unbounded = allowed.any(axis=1) & ~(optimal & ~far).any(axis=1)
        optimal[is_unbounded] = False
        best[is_unbounded] = -np.inf
        for k, x in enumerate(xs):
            masks = (allowed[k], allowed[k] & kept[k], optimal[k], optimal[k] & kept[k])
            yield Slice._make((float(x), *(_runs(ys[k], mask) for mask in masks), float(best[k, 0])))

    def _search_grid(self) -> Array:
        """Values of y that are dense in the view, and ever sparser out to the variable's bounds."""
        low, high = self.ylim
        variable = self.problem.variables[self.y]
        beyond = (high - low) * np.geomspace(1 / _GRID, _FAR, _GRID // 2)
        grid = [*(low - beyond), *np.linspace(low, high, _GRID), *(high + beyond), variable.lower, variable.upper]
        return np.unique(np.clip([y for y in grid if math.isfinite(y)], variable.lower, variable.upper))

    def _breakpoints(self, xs: Array) -> Array:
        """For each x, the sorted values of y at which anything changes. Short rows repeat their last value."""
        grid = np.broadcast_to(self._grid, (len(xs), len(self._grid)))
        # With its turning points in the grid, a constraint cannot hide two roots in one cell.
        turns = self._sign_changes(self._slopes(), xs, grid)
        roots = self._sign_changes(self._sides(), xs, np.sort(np.hstack([grid, turns]), axis=1))
        ends = np.hstack([turns, roots, grid[:, :1], grid[:, -1:]])
        if self.is_integer_y:
            ends = np.clip(np.hstack([np.floor(ends), np.ceil(ends)]), np.ceil(grid[0, 0]), np.floor(grid[0, -1]))
        return np.sort(ends, axis=1)

    def _slopes(self) -> Iterator[Expr]:
        for expr in (self._follower.own_objective, *(row.body for level in self.problem.levels for row in level.rows)):
            yield from gradient(expr, {self.y}).values()

    def _sides(self) -> Iterator[Expr]:
        for level in self.problem.levels:
            for row in level.rows:
                yield from (row.body - side for side in {row.lower, row.upper} if math.isfinite(side))
            # A root or a logarithm ends where its argument changes sign.
            for expr in (level.objective, *(row.body for row in level.rows)):
                yield from (atom.argument for atom in expr.atoms() if atom.function in ("pow", "log", "abs"))

    def _sign_changes(self, exprs: Iterator[Expr], xs: Array, grid: Array) -> Array:
        """For each x, the expressions' roots in y. Short rows are filled up with the grid's last value."""
        found = [np.empty((len(xs), 0))]
        for expr in exprs:
            if self.y not in expr.variables:
                continue
            values = self.at(expr, xs[:, None], grid)
            positive = values > 0
            rows, cells = np.nonzero(positive[:, 1:] != positive[:, :-1])

            def is_past(ys: Array, expr: Expr = expr, at: Any = xs[rows], start: Any = positive[rows, cells]) -> Any:
                return (self.at(expr, at, ys) > 0) != start

            roots = _bisect(is_past, grid[rows, cells], grid[rows, cells + 1], ~positive[rows, cells])
            places = np.arange(len(rows)) - np.searchsorted(rows, rows)
            table = np.full((len(xs), places.max(initial=-1) + 1), grid[0, -1])
            table[rows, places] = roots
            found.append(table)
        return np.hstack(found)

    def _hold(self, rows: Sequence[Row], xs: Array, ys: Array) -> Any:
        holds = np.ones(ys.shape, dtype=bool)
        for row in rows:
            value, noise = self.at(row.body, xs, ys), self._noise(row.body, xs, ys)
            holds &= (value >= row.lower - noise) & (value <= row.upper + noise)
        return holds

    def _noise(self, expr: Expr, xs: Array, ys: Array) -> Array:
        """The expression's roundoff, from its terms' sizes here and a little way off: at the origin they may vanish."""
        size = np.zeros(ys.shape)
        for step in (0.0, 0.01):
            near = xs + step * (self.xlim[1] - self.xlim[0]), ys + step * (self.ylim[1] - self.ylim[0])
            for monomial, coefficient in expr.terms.items():
                size += np.nan_to_num(np.abs(self.at(Expr({monomial: coefficient}), *near)), posinf=0.0)
        return numerics.FINEST_TOLERANCE * size


def _bisect(is_past: Callable[[Array], Any], low: Array, high: Array, take_high: Any) -> Array:
    """Narrows each interval to where `is_past` turns true, and returns its upper end where `take_high`."""
    if not len(low):
        return low
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        past = is_past(middle)
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return np.where(take_high, high, low)


def _runs(ys: Array, mask: Any) -> list[Interval]:
    """The first and the last y of each stretch on which the mask is true."""
    runs: list[Interval] = []
    before = False
    for y, inside in zip(ys.tolist(), mask.tolist(), strict=True):
        if inside and before:
            runs[-1] = runs[-1][0], y
        elif inside:
            runs.append((y, y))
        before = inside
    return runs
