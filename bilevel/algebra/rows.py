"""Small operations on rows."""

import math
from collections.abc import Iterator

from .expr import Expr
from .program import Row


def without_constant(row: Row) -> Row:
    """Returns the same constraint with the body's constant moved into its sides."""
    shift = row.body.constant
    return Row(row.body - shift, row.lower - shift, row.upper - shift, row.name) if shift else row


def excesses(row: Row) -> Iterator[Expr]:
    """Yields, for each finite side of the row, the expression that must be at most zero."""
    if row.upper < math.inf:
        yield row.body - row.upper
    if row.lower > -math.inf:
        yield row.lower - row.body
