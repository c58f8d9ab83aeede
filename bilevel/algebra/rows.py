"""Small operations on rows."""

import math
from collections.abc import Iterator

from .expr import Expr
from .program import Row


def without_constant(row: Row) -> Row:
    shift = row.body.constant
    return Row(row.body - shift, row.lower - shift, row.upper - shift, row.name) if shift else row


def excesses(row: Row) -> Iterator[Expr]:
    """For each finite side, what must be at most zero."""
    if row.upper < math.inf:
        yield row.body - row.upper
    if row.lower > -math.inf:
        yield row.lower - row.body
