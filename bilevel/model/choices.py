"""Rows that hold only under one option of a choice, written as rows that always hold."""

import math
from collections import ChainMap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..algebra.cases import guarded
from ..algebra.expr import Expr, net_sum
from ..algebra.intervals import Box, Interval, interval
from ..algebra.program import Row
from ..algebra.rows import excesses, without_constant
from ..algebra.tightening import tighten

_MOST_NAMES = 3
_NOISE = 1e-10


class Option(NamedTuple):
    selector: Expr
    """1 where the option is taken, else 0. A choice's selectors add up to 1."""
    rows: Sequence[Row] = ()


Choice = Sequence[Option]


def rows_for(choices: Sequence[Choice], box: dict[int, Interval], declared: Box) -> Iterator[Row]:
    """`box` holds all that the level may choose, whatever the options. It is narrowed in place."""
    live = [[option for option in choice if option.selector.terms] for choice in choices]
    for choice in live:
        narrowed = [_box_under(option, box) for option in choice]
        for j in narrowed[0].maps[0] if narrowed else ():
            box[j] = min(each[j][0] for each in narrowed), max(each[j][1] for each in narrowed)
    for choice in live:
        yield from _rows_of(choice, box, declared)


def _box_under(option: Option, box: dict[int, Interval]) -> ChainMap[int, Interval]:
    narrowed = ChainMap({}, box)
    tighten(narrowed, option.rows, passes=2)
    return narrowed


def _rows_of(choice: Choice, box: dict[int, Interval], declared: Box) -> Iterator[Row]:
    """body <= sum of selector * (the most that the body can be under that option): the least big-M for each."""
    boxes = [_box_under(option, box) for option in choice]
    by_body: dict[object, list[tuple[int, Row]]] = {}
    for k, option in enumerate(choice):
        for row in option.rows:
            safe = row._replace(body=guarded(row.body, option.selector, declared))
            by_body.setdefault(frozenset(safe.body.terms.items()), []).append((k, safe))
    for stated in by_body.values():
        body, name = stated[0][1].body, _name([row.name for _, row in stated])
        limits = []
        for side, sign in ((0, -1), (1, 1)):
            given: dict[int, float] = {}
            for k, row in stated:
                given[k] = min(given.get(k, math.inf), sign * (row.lower, row.upper)[side])
            if min(given.values()) >= sign * interval(body, declared)[side]:
                continue
            most = [given.get(k, math.inf) for k in range(len(choice))]
            most = [
                end if end < math.inf else _tidy(sign * interval(body, b)[side])
                for end, b in zip(most, boxes, strict=True)
            ]
            if max(most) < math.inf:
                limit = net_sum(option.selector * (sign * end) for option, end in zip(choice, most, strict=True))
                limits.append(Row(body - limit, *((0.0, math.inf), (-math.inf, 0.0))[side], name))
            else:
                yield from _products(choice, stated, side)
        if len(limits) == 2 and limits[0].body.terms == limits[1].body.terms:
            limits = [limits[0]._replace(upper=0.0)]
        yield from map(without_constant, limits)


def _products(choice: Choice, stated: list[tuple[int, Row]], side: int) -> Iterator[Row]:
    """Exact with no bounds at all, though no longer linear."""
    for k, row in stated:
        for excess in excesses(row._replace(lower=-math.inf) if side else row._replace(upper=math.inf)):
            yield without_constant(Row(excess * choice[k].selector, upper=0.0, name=row.name))


def _tidy(end: float) -> float:
    """Without the margin that bound tightening leaves."""
    return 0.0 if abs(end) < _NOISE else float(f"{end:.11g}")


def _name(names: list[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return " or ".join(distinct[:_MOST_NAMES] + ["..."] * (len(distinct) > _MOST_NAMES))
