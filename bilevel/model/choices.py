"""The big-M reformulation of disjunctions: rows that hold under one option of a choice, as rows that always hold."""

import math
from collections import ChainMap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .. import numerics
from ..algebra.conditionals import guarded
from ..algebra.expr import Expr, net_sum
from ..algebra.intervals import Box, Interval, interval
from ..algebra.program import Row
from ..algebra.rows import excesses, without_constant
from ..algebra.tightening import tighten

_MOST_NAMES = 3


class Option(NamedTuple):
    """One disjunct: rows that must hold where it is selected."""

    selector: Expr
    """1 where the option is taken, else 0. A choice's selectors add up to 1."""
    rows: Sequence[Row] = ()


Choice = Sequence[Option]
"""Options of which exactly one is taken."""

_Stated = list[tuple[int, Row]]
"""Rows with one body, each with the position of its option."""


def rows_for(choices: Sequence[Choice], box: dict[int, Interval], declared: Box) -> Iterator[Row]:
    """Yields rows that hold exactly where each choice's selected option does.

    Args:
        choices: Those of one level.
        box: Holds all that the level may choose, whatever the options. It is narrowed in place, to their hull.
        declared: The variables' own bounds. A row that these imply is left out.
    """
    possible = [[option for option in choice if option.selector.terms] for choice in choices]
    for choice in filter(None, possible):
        narrowed = [_box_under(option, box) for option in choice]
        for j in narrowed[0].maps[0]:
            box[j] = min(each[j][0] for each in narrowed), max(each[j][1] for each in narrowed)
    for choice in possible:
        yield from _rows_of(choice, box, declared)


def _box_under(option: Option, box: dict[int, Interval]) -> ChainMap[int, Interval]:
    narrowed = ChainMap({}, box)
    tighten(narrowed, option.rows, passes=2)
    return narrowed


def _rows_of(choice: Choice, box: dict[int, Interval], declared: Box) -> Iterator[Row]:
    """Yields body <= sum(selector_k * M_k) for each body, where M_k is the most that it can be under option k."""
    boxes = [_box_under(option, box) for option in choice]
    by_body: dict[object, _Stated] = {}
    for k, option in enumerate(choice):
        for row in option.rows:
            safe = row._replace(body=guarded(row.body, option.selector, declared))
            by_body.setdefault(frozenset(safe.body.terms.items()), []).append((k, safe))
    for stated in by_body.values():
        rows = [row for _, row in stated]
        body = rows[0].body
        name = _name([row.name for row in rows])
        big_m_rows = []
        for sense in (-1, 1):
            if min(_limit(row, sense) for row in rows) >= _largest(body, sense, declared):
                continue
            limits = _limits_by_option(stated, sense, boxes)
            if max(limits) == math.inf:
                yield from _bilinear_rows(choice, stated, sense)
                continue
            side = net_sum(option.selector * (sense * limit) for option, limit in zip(choice, limits, strict=True))
            big_m_rows.append(
                Row(body - side, upper=0.0, name=name) if sense == 1 else Row(body - side, 0.0, name=name)
            )
        if len(big_m_rows) == 2 and big_m_rows[0].body.terms == big_m_rows[1].body.terms:
            big_m_rows = [big_m_rows[0]._replace(upper=0.0)]
        yield from map(without_constant, big_m_rows)


def _limit(row: Row, sense: int) -> float:
    """Returns the row's upper limit on sense * body."""
    return row.upper if sense == 1 else -row.lower


def _largest(body: Expr, sense: int, box: Box) -> float:
    """Returns an upper bound on sense * body over the box."""
    low, high = interval(body, box)
    return high if sense == 1 else -low


def _limits_by_option(stated: _Stated, sense: int, boxes: Sequence[Box]) -> list[float]:
    """Returns each option's limit on sense * body: the one that it states, or else the one that its box implies."""
    limits = [math.inf] * len(boxes)
    for k, row in stated:
        limits[k] = min(limits[k], _limit(row, sense))
    _, first_row = stated[0]
    for k, box in enumerate(boxes):
        if limits[k] == math.inf:
            limits[k] = _without_margin(_largest(first_row.body, sense, box))
    return limits


def _bilinear_rows(choice: Choice, stated: _Stated, sense: int) -> Iterator[Row]:
    """Yields selector * excess <= 0 for one side of each row. That needs no bounds, but is not linear."""
    for k, row in stated:
        one_sided = row._replace(lower=-math.inf) if sense == 1 else row._replace(upper=math.inf)
        for excess in excesses(one_sided):
            yield without_constant(Row(excess * choice[k].selector, upper=0.0, name=row.name))


def _without_margin(bound: float) -> float:
    """Rounds away the margin that bound tightening leaves."""
    return 0.0 if abs(bound) < numerics.FINEST_TOLERANCE else float(f"{bound:.11g}")


def _name(names: list[str]) -> str:
    distinct = list(dict.fromkeys(names))
    if len(distinct) > _MOST_NAMES:
        distinct[_MOST_NAMES:] = ["..."]
    return " or ".join(distinct)
