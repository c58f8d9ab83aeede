"""Recognises the rows and binaries of a follower that only state complementarity: u v = 0, for pairs (u, v).

It enumerates the binaries' settings, so it finds big-M rows, an SOS1, an SOS2 and a disjunction alike.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import networkx as nx

from ... import numerics
from ..._building.components import connected_components
from ...algebra.expr import Point
from ...algebra.intervals import Interval, interval
from ...algebra.program import Row
from ...model.structure import Level, Structure

_METHOD = "the enumeration of a follower's switches"
_MOST_BINARIES = 60
_MOST_SETTINGS = 200
_MOST_NODES = 5000


class Setting(NamedTuple):
    """Values for a group's binaries, and the ranges that they leave its continuous variables."""

    binaries: Point
    ranges: dict[int, Interval]

    def violation(self, point: Mapping[int, float]) -> float:
        """Returns how far the point lies outside the ranges."""
        return max((max(low - point[j], point[j] - high, 0.0) for j, (low, high) in self.ranges.items()), default=0.0)


class ComplementarityGroup(NamedTuple):
    """Rows that allow exactly the values within `ranges` at which no pair has both variables above their lower ends."""

    rows: list[Row]
    settings: list[Setting]
    ranges: dict[int, Interval]
    pairs: list[tuple[int, int]]

    @property
    def binaries(self) -> list[int]:
        """The group's binaries. A product u v = 0 has none."""
        return list(self.settings[0].binaries)

    def binaries_at(self, point: Mapping[int, float]) -> Point:
        """Returns the values of the binaries that best fit the point's continuous variables."""
        return min(self.settings, key=lambda setting: setting.violation(point)).binaries


def complementarity_groups(problem: Structure, follower: Level) -> list[ComplementarityGroup]:
    """Returns the follower's groups, or none at all if one of its integers is in a row of another kind."""
    variables = problem.variables
    binaries = frozenset(j for j in follower.variables if variables[j].integer)
    if binaries == follower.own or any(not 0 <= variables[j].upper - variables[j].lower <= 1 for j in binaries):
        return []
    rows_by_first_binary = defaultdict(list)
    links = []
    for row in follower.rows:
        if held := row.body.variables & binaries:
            # Once the binaries are set, the row must be a bound on one of the follower's variables.
            others = row.body.variables - binaries
            if len(others) > 1 or not others <= follower.own or row.body.degree(others) > 1 or row.body.degree() > 2:
                return []
            rows_by_first_binary[min(held)].append(row)
            links.append(held)
    groups = []
    for component in connected_components(sorted(binaries), links):
        group = _from_binaries(problem, component, [row for j in component for row in rows_by_first_binary[j]])
        if group is None:
            return []
        groups.append(group)
    return groups + [group for row in follower.rows if (group := _from_product(problem, follower, row))]


def _from_product(problem: Structure, follower: Level, row: Row) -> ComplementarityGroup | None:
    """Reads u v = 0 or u v <= 0, for continuous u, v >= 0."""
    if len(row.body.terms) != 1 or len(row.body.variables) != 2 or row.body.degree() != 2:
        return None
    u, v = sorted(row.body.variables)
    variables = problem.variables
    if not all(j in follower.own and not variables[j].integer and variables[j].lower == 0 for j in (u, v)):
        return None
    limit = row.upper if row.body.terms[u, v] > 0 else row.lower
    if not (limit == 0 and row.lower <= 0 <= row.upper):
        return None
    ranges = {j: (0.0, variables[j].upper) for j in (u, v)}
    return ComplementarityGroup([row], [Setting({}, ranges)], ranges, [(u, v)])


def _from_binaries(problem: Structure, binaries: list[int], rows: list[Row]) -> ComplementarityGroup | None:
    """None unless the rows say no more than ranges and complementarity."""
    continuous = sorted({j for row in rows for j in row.body.variables}.difference(binaries))
    settings = []
    for values in _assignments(problem, binaries, [row for row in rows if row.body.variables.isdisjoint(continuous)]):
        if (ranges := _ranges(problem, continuous, rows, values)) is not None:
            settings.append(Setting(values, ranges))
    if not settings:
        return None
    lowest = {j: min(setting.ranges[j][0] for setting in settings) for j in continuous}
    highest = {j: max(setting.ranges[j][1] for setting in settings) for j in continuous}
    if not all(map(math.isfinite, lowest.values())):
        return None

    # For each setting that lets all variables be at their lowest, those that have their full range.
    released = []
    for _, ranges in settings:
        if all(_is_close(ranges[j][0], lowest[j]) for j in continuous):
            released.append({j for j in continuous if _is_close(ranges[j][1], highest[j])})
    compatible = nx.Graph(pair for together in released for pair in combinations(sorted(together), 2))
    compatible.add_nodes_from(continuous)
    # Pairs describe the rows only if any variables that are compatible two by two are so all together.
    if not released or not all(any(s.issuperset(clique) for s in released) for clique in nx.find_cliques(compatible)):
        return None
    pairs = [pair for pair in combinations(continuous, 2) if not compatible.has_edge(*pair)]
    return ComplementarityGroup(rows, settings, {j: (lowest[j], highest[j]) for j in continuous}, pairs)


def _is_close(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=numerics.EPSILON)


def _assignments(problem: Structure, binaries: list[int], rows: Sequence[Row]) -> list[Point]:
    """All values of the binaries that keep the rows, by depth-first search. Empty if there are too many to list."""
    if numerics.exceeds_size_limit(_METHOD, len(binaries), _MOST_BINARIES, "binaries"):
        return []
    declared = {j: (problem.variables[j].lower, problem.variables[j].upper) for j in binaries}
    found: list[Point] = []
    pending: list[Point] = [{}]
    nodes = 0
    while pending:
        nodes += 1
        if numerics.exceeds_size_limit(_METHOD, nodes, _MOST_NODES, "nodes"):
            return []
        values = pending.pop()
        box = declared | {j: (value, value) for j, value in values.items()}
        if not all(_may_hold(row, interval(row.body, box)) for row in rows):
            continue
        if len(values) == len(binaries):
            found.append(values)
        else:
            j = binaries[len(values)]
            pending += [values | {j: end} for end in sorted(set(declared[j]), reverse=True)]
    return [] if numerics.exceeds_size_limit(_METHOD, len(found), _MOST_SETTINGS, "settings") else found


def _may_hold(row: Row, span: Interval) -> bool:
    low, high = span
    return low <= row.upper + numerics.EPSILON and high >= row.lower - numerics.EPSILON


def _ranges(problem: Structure, continuous: list[int], rows: list[Row], values: Point) -> dict[int, Interval] | None:
    """The bounds that the rows are at these values of the binaries. None if they are infeasible."""
    ranges = {j: (problem.variables[j].lower, problem.variables[j].upper) for j in continuous}
    for row in rows:
        body = row.body.substitute(values)
        if not body.variables and not _may_hold(row, (body.constant, body.constant)):
            return None
        for j, slope in body.linear.items():
            low, high = sorted((limit - body.constant) / slope + 0.0 for limit in (row.lower, row.upper))
            ranges[j] = (max(ranges[j][0], low), min(ranges[j][1], high))
    return ranges if all(low <= high or _is_close(low, high) for low, high in ranges.values()) else None
