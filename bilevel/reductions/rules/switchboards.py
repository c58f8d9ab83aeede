"""Groups of a follower's binaries whose only job is to keep some variables from being used together."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import networkx as nx

from ...algebra.expr import Point
from ...algebra.intervals import Interval, interval
from ...algebra.program import Row
from ...model.structure import Level, Structure

_MOST_BINARIES, _MOST_SETTINGS, _MOST_NODES = 60, 200, 5000
_ROUNDING = 1e-9

_Ranges = dict[int, Interval]


class Switchboard(NamedTuple):
    """Any values within `ranges` are possible, unless both of one of the `pairs` are above their lower ends."""

    settings: list[tuple[Point, _Ranges]]
    """Each way to set the binaries, with the ranges that it leaves."""
    ranges: _Ranges
    pairs: list[tuple[int, int]]
    rows: list[Row]

    @property
    def binaries(self) -> list[int]:
        return list(self.settings[0][0])

    def setting_for(self, point: Mapping[int, float]) -> Point:
        def misfit(setting: tuple[Point, _Ranges]) -> float:
            return max((max(low - point[j], point[j] - high, 0.0) for j, (low, high) in setting[1].items()), default=0)

        return min(self.settings, key=misfit)[0]


def switchboards(problem: Structure, follower: Level) -> list[Switchboard] | None:
    """None unless all of the follower's integers are of this kind."""
    binaries = frozenset(j for j in follower.variables if problem.variables[j].integer)
    if any(not 0 <= problem.variables[j].upper - problem.variables[j].lower <= 1 for j in binaries):
        return None
    # With no continuous variable there is nothing to switch.
    if len(binaries) == len(follower.variables):
        return None
    graph = nx.Graph()
    graph.add_nodes_from(sorted(binaries))
    rows: dict[int, list[Row]] = {j: [] for j in binaries}
    for row in follower.rows:
        if held := sorted(row.body.variables & binaries):
            others = row.body.variables - binaries
            if row.body.degree() > 2 or row.body.degree(others) > 1 or len(others) > 1 or not others <= follower.own:
                return None
            nx.add_star(graph, held)
            rows[held[0]].append(row)
    boards = []
    for group in map(sorted, nx.connected_components(graph)):
        if (board := _board(problem, group, [row for j in group for row in rows[j]])) is None:
            return None
        boards.append(board)
    return boards + [board for row in follower.rows if (board := _product(problem, follower, row))]


def _product(problem: Structure, follower: Level, row: Row) -> Switchboard | None:
    """charge * discharge == 0 says the same with no binary."""
    if len(row.body.terms) != 1 or len(row.body.variables) != 2 or row.body.degree() != 2:
        return None
    first, second = sorted(row.body.variables)
    ranges = {j: (problem.variables[j].lower, problem.variables[j].upper) for j in (first, second)}
    is_plain = all(j in follower.own and not problem.variables[j].integer and ranges[j][0] == 0 for j in ranges)
    limit = row.upper if sum(row.body.terms.values()) > 0 else row.lower
    if not (is_plain and limit == 0 and row.lower <= 0 <= row.upper):
        return None
    return Switchboard([({}, ranges)], ranges, [(first, second)], [row])


def _board(problem: Structure, binaries: list[int], rows: list[Row]) -> Switchboard | None:
    if len(binaries) > _MOST_BINARIES:
        return None
    members = sorted({j for row in rows for j in row.body.variables}.difference(binaries))
    settings = []
    for count, values in enumerate(
        _assignments(problem, binaries, [r for r in rows if r.body.variables <= {*binaries}])
    ):
        if values is None or count > _MOST_SETTINGS:
            return None
        if (ranges := _ranges(problem, members, rows, values)) is not None:
            settings.append((values, ranges))
    if not settings:
        return None
    widest = {j: (min(r[j][0] for _, r in settings), max(r[j][1] for _, r in settings)) for j in members}
    if not all(math.isfinite(low) for low, _ in widest.values()):
        return None

    def reaches(ranges: _Ranges, j: int, end: int) -> bool:
        return math.isclose(ranges[j][end], widest[j][end], rel_tol=_ROUNDING)

    resting = [ranges for _, ranges in settings if all(reaches(ranges, j, 0) for j in members)]
    freed = [{j for j in members if reaches(ranges, j, 1)} for ranges in resting]
    together = nx.Graph(pair for group in freed for pair in combinations(sorted(group), 2))
    together.add_nodes_from(members)
    if not resting or not all(any(group.issuperset(clique) for group in freed) for clique in nx.find_cliques(together)):
        return None
    return Switchboard(
        settings, widest, [pair for pair in combinations(members, 2) if not together.has_edge(*pair)], rows
    )


def _assignments(problem: Structure, binaries: list[int], rows: Sequence[Row]) -> Iterator[Point | None]:
    """Those that keep the rows. None says that the search has grown too long."""
    pending: list[Point] = [{}]
    whole = {j: (problem.variables[j].lower, problem.variables[j].upper) for j in binaries}
    for _ in range(_MOST_NODES):
        if not pending:
            return
        values = pending.pop()
        box = whole | {j: (value, value) for j, value in values.items()}
        spans = ((row, interval(row.body, box)) for row in rows)
        if any(low > row.upper + _ROUNDING or high < row.lower - _ROUNDING for row, (low, high) in spans):
            continue
        if len(values) == len(binaries):
            yield values
        else:
            j = binaries[len(values)]
            pending += [values | {j: end} for end in sorted(set(whole[j]), reverse=True)]
    yield None


def _ranges(problem: Structure, members: list[int], rows: list[Row], values: Point) -> _Ranges | None:
    ranges = {j: (problem.variables[j].lower, problem.variables[j].upper) for j in members}
    for row in rows:
        body = row.body.substitute(values)
        if not body.variables and Row(body, row.lower, row.upper).excess({}) > _ROUNDING:
            return None
        for j, slope in body.linear.items():
            low, high = sorted((side - body.constant) / slope + 0.0 for side in (row.lower, row.upper))
            ranges[j] = max(ranges[j][0], low), min(ranges[j][1], high)
    return ranges if all(low <= high + _ROUNDING * abs(high) for low, high in ranges.values()) else None
