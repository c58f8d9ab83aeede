"""What several reductions need to know of a problem."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from ..algebra.expr import Expr, net_sum, ratio
from ..algebra.intervals import Box, interval
from ..algebra.program import Row
from ..algebra.rows import excesses
from ..algebra.squares import is_sum_of_squares
from ..algebra.tightening import tighten
from ..caching import cached_property
from ..model.classification import declared_box
from ..model.structure import Level, Structure

_MOST_ROWS_TRIED = 20


class Signs:
    """Lower bounds from a box, or from the box and one row: `sell <= buy` shows buy - sell >= 0."""

    def __init__(self, box: Box, rows: Sequence[Row]) -> None:
        self.box, self._rows = box, rows

    @cached_property
    def _holding(self) -> dict[int, list[Row]]:
        return rows_by_variable(self._rows)

    def least(self, expr: Expr) -> float:
        least = interval(expr, self.box)[0]
        if least > 0 or len(expr.variables) < 2:
            return least
        for j, slope in list(expr.linear.items())[:1]:
            for row in self._holding.get(j, ())[:_MOST_ROWS_TRIED]:
                for excess in excesses(row):
                    if excess.terms.get((j,), 0.0) * slope < 0 and excess.variables <= expr.variables:
                        rest = net_sum([expr, excess * (-slope / excess.terms[(j,)])])
                        least = max(least, interval(rest, self.box)[0])
        return 0.0 if least < 0 and is_sum_of_squares(expr) else least

    def is_nonnegative(self, expr: Expr) -> bool:
        return self.least(expr) >= 0


def rows_by_variable(rows: Iterable[Row]) -> dict[int, list[Row]]:
    found = defaultdict(list)
    for row in rows:
        for j in row.body.variables:
            found[j].append(row)
    return dict(found)


def unpriced(level: Level) -> list[Row]:
    """A shadow price asks what happens when its row moves, so nothing may be concluded from that row."""
    priced = set(level.duals.values())
    return [row for position, row in enumerate(level.rows) if position not in priced]


def box_within(problem: Structure, level: Level, rows: Sequence[Row]) -> Box:
    """What these rows of the level imply. Unlike `Structure.box`, it may justify rewriting the level's other rows."""
    box = declared_box(level, problem.variables)
    tighten(box, rows, passes=2)
    return box


def seen_by_followers(problem: Structure) -> set[int]:
    """The variables that some follower takes as given."""
    return {j for follower in problem.followers for j in follower.parameters}


def is_multiple(expr: Expr, other: Expr) -> bool:
    """Whether the expression is a constant times the other, and so is zero wherever that is."""
    factor = ratio(expr, other)
    return not expr.terms or (factor is not None and not net_sum([expr, other * -factor]).terms)


def coefficients(expr: Expr, among: Collection[int]) -> tuple[dict[int, Expr], set[int]]:
    """The coefficient of each of these variables that stands alone, and the variables that stand in other terms."""
    alone, tangled = {}, set[int]()
    for monomial, coefficient in expr.split(among).items():
        if len(monomial) == 1 and isinstance(monomial[0], int):
            alone[monomial[0]] = coefficient
        else:
            tangled |= Expr({monomial: 1.0}).variables
    return alone, tangled
