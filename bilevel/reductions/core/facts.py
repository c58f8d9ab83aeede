"""What several rules need to know of a problem: signs, implied bounds, and who uses a variable."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from ... import numerics
from ...algebra.expr import Expr, net_sum, ratio
from ...algebra.intervals import Box, Interval, interval
from ...algebra.program import Row, Variable
from ...algebra.rows import excesses
from ...algebra.squares import is_sum_of_squares
from ...algebra.tightening import tighten
from ...caching import cached_property
from ...model.classification import declared_box
from ...model.structure import Kind, Level, Structure

_MOST_ROWS_TRIED = 20
_BY_HARDNESS = (Kind.LINEAR, Kind.CONVEX, Kind.NONCONVEX, Kind.INTEGER)


class Signs:
    """Proves lower bounds from a box, or from the box and one row: `sell <= buy` shows buy - sell >= 0."""

    def __init__(self, box: Box, rows: Sequence[Row]) -> None:
        self.box = box
        self._rows = rows

    @cached_property
    def _rows_holding(self) -> dict[int, list[Row]]:
        return rows_by_variable(self._rows)

    def least(self, expr: Expr) -> float:
        """Returns a lower bound on the expression, at all points of the box that keep the rows."""
        least = interval(expr, self.box)[0]
        if least > 0 or len(expr.variables) < 2:
            return least
        least = max(least, self._least_by_one_row(expr))
        return 0.0 if least < 0 and is_sum_of_squares(expr) else least

    def is_nonnegative(self, expr: Expr) -> bool:
        """True if the expression is shown to be 0 or more."""
        return self.least(expr) >= 0

    def is_positive(self, expr: Expr, noise: float = 0.0) -> bool:
        """True if the expression is shown to exceed zero by more than `noise`, and more than rounding explains.

        A cost of 5 + 0.01 x - 5.01 is a tie at x = 1, though in floating point it is positive.
        """
        least = self.least(expr)
        if not least > noise:
            return False
        lowest_terms = (interval(Expr({monomial: c}), self.box)[0] for monomial, c in expr.terms.items())
        size = sum(abs(term) for term in lowest_terms if math.isfinite(term))
        return least > numerics.DUAL_TOLERANCE * size + roundoff_in(expr)

    def strict_sign(self, expr: Expr) -> int:
        """Returns 1 if the expression is shown to be positive, -1 if negative, and otherwise 0."""
        if self.is_positive(expr):
            return 1
        return -1 if self.is_positive(-expr) else 0

    def _least_by_one_row(self, expr: Expr) -> float:
        """With g <= 0 and k > 0, expr >= expr + k g. Here k cancels the first linear term."""
        least = -math.inf
        if not (slopes := expr.linear):
            return least
        j, slope = next(iter(slopes.items()))
        for row in self._rows_holding.get(j, ())[:_MOST_ROWS_TRIED]:
            for excess in excesses(row):
                entry = excess.terms.get((j,), 0.0)
                if entry * slope < 0 and excess.variables <= expr.variables:
                    rest = net_sum([expr, excess * (-slope / entry)])
                    least = max(least, interval(rest, self.box)[0])
        return least


def roundoff_in(expr: Expr) -> float:
    """Returns the size below which a coefficient of the expression may be what is left of terms that cancelled."""
    return numerics.ROUNDOFF * max((abs(c) for monomial, c in expr.terms.items() if monomial), default=0.0)


def parameter_signs(problem: Structure) -> Signs:
    """Returns the signs that hold for what followers take as given, such as prices that the leader sets.

    They rest on the leader's rows too. But in a pessimistic problem, a follower may break those rows, and the
    followers that react to it must still be described correctly there.
    """
    if problem.pessimistic and not seen_by_followers(problem) <= problem.leader.own:
        return Signs(declared_bounds(problem.variables), ())
    return Signs(problem.box, problem.leader.rows)


def declared_bounds(variables: Sequence[Variable]) -> dict[int, Interval]:
    """Returns each variable's own bounds."""
    return {j: (variable.lower, variable.upper) for j, variable in enumerate(variables)}


def box_within(problem: Structure, level: Level, rows: Sequence[Row]) -> Box:
    """Returns the bounds that these rows of the level imply, by FBBT.

    Unlike `Structure.box`, they rest on no other row, so they may justify rewriting the level's other rows.
    """
    box = declared_box(level, problem.variables)
    tighten(box, rows, passes=2)
    return box


def narrowed(variable: Variable, low: float, high: float) -> Variable:
    """Returns the variable within computed bounds. An integer's are rounded inwards, but 2.1 / 0.3 counts as 7."""
    if variable.integer and math.isfinite(low):
        low = float(math.ceil(low - _division_error(low)))
    if variable.integer and math.isfinite(high):
        high = float(math.floor(high + _division_error(high)))
    return variable._replace(lower=max(variable.lower, low), upper=min(variable.upper, high))


def _division_error(quotient: float) -> float:
    return numerics.EPSILON + 4 * numerics.MACHINE_EPSILON * abs(quotient)


def without_padding(bound: float) -> float:
    """Rounds a bound from FBBT to 12 digits, which takes off its margin for roundoff."""
    return float(f"{bound:.12g}")


def hardness(follower: Level) -> int:
    """Ranks a follower's class: linear, convex, not shown convex, integer."""
    return _BY_HARDNESS.index(follower.kind)


def rows_by_variable(rows: Iterable[Row]) -> dict[int, list[Row]]:
    """Returns the rows in which each variable appears."""
    found = defaultdict(list)
    for row in rows:
        for j in row.body.variables:
            found[j].append(row)
    return dict(found)


def unpriced_rows(level: Level) -> dict[int, Row]:
    """Returns the rows whose shadow price is not in use, by position.

    A shadow price asks what happens when its row moves, so such a row may be neither rewritten nor relied on.
    """
    priced = set(level.duals.values())
    return {position: row for position, row in enumerate(level.rows) if position not in priced}


def is_one_sided(row: Row) -> bool:
    """True if exactly one of the row's limits is finite."""
    return math.isfinite(row.lower) != math.isfinite(row.upper)


def is_free(row: Row) -> bool:
    """True if neither of the row's limits is finite."""
    return math.isinf(row.lower) and math.isinf(row.upper)


def seen_by_followers(problem: Structure) -> set[int]:
    """Returns the variables that some follower takes as given."""
    return {j for follower in problem.followers for j in follower.parameters}


def is_multiple(expr: Expr, other: Expr) -> bool:
    """True if the expression is a constant times the other, and so is zero wherever that is."""
    factor = ratio(expr, other)
    return not expr.terms or (factor is not None and not net_sum([expr, other * -factor]).terms)


def linear_coefficients(expr: Expr, among: Collection[int]) -> tuple[dict[int, Expr], set[int]]:
    """Returns the coefficients of the terms that are linear in `among`, and the variables of all other terms."""
    coefficients = {}
    nonlinear: set[int] = set()
    for monomial, coefficient in expr.split(among).items():
        if len(monomial) == 1 and isinstance(monomial[0], int):
            coefficients[monomial[0]] = coefficient
        else:
            nonlinear |= Expr({monomial: 1.0}).variables
    return coefficients, nonlinear
