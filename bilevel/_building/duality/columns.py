"""A follower's conditions, read column by column."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from ...algebra.expr import Expr
from ...algebra.intervals import Box, interval
from ...model.conditions import Conditions, Side

# A slack that intervals keep above this is taken to be positive; rounding cannot reach it.
SURELY_POSITIVE = 1e-6


@dataclass
class Column:
    """Stationarity says: cost - sum(entry * multiplier) == sum(slope * the limit's multiplier)."""

    variable: int
    cost: Expr
    entries: dict[int, Expr] = field(default_factory=dict)
    """By the multiplier of each row."""
    limits: list[tuple[Side, float]] = field(default_factory=list)
    """The sides that hold this variable alone, each with its slope."""

    @property
    def reduced_cost(self) -> Expr:
        return Expr.sum([self.cost, *(entry * Expr({(i,): -1.0}) for i, entry in self.entries.items())])

    def ends(self, sign: int) -> list[Expr]:
        """The variable's lower limits for sign 1 and upper ones for -1, in terms of the other levels' variables."""
        return [side.slack.substitute({self.variable: 0.0}) / -slope for side, slope in self.sides(sign)]

    def sides(self, sign: int) -> list[tuple[Side, float]]:
        return [(side, slope) for side, slope in self.limits if side.equality or slope * sign > 0]


@dataclass
class Table:
    """Sides that cannot bind are left out: their multipliers are zero."""

    rows: dict[int, Side]
    """By multiplier: equations, and the sides that join variables or whose price the model uses."""
    columns: dict[int, Column]
    members: dict[int, list[Column]]
    """Each row's columns."""
    idle: list[Side]


def tabulate(conditions: Conditions, box: Box | None = None) -> Table:
    follower = conditions.follower
    priced = set(follower.duals.values())
    columns = {j: Column(j, conditions.objective_gradient.get(j, Expr())) for j in follower.variables}
    table = Table({}, columns, {}, [])
    for side, slopes in zip(conditions.sides, conditions.slopes, strict=True):
        if box and not side.equality and interval(side.slack, box)[0] > SURELY_POSITIVE:
            table.idle.append(side)
            continue
        is_row = side.row in priced or (side.equality and side.row is not None)
        if len(slopes) == 1 and not is_row and not any(slope.variables for slope in slopes.values()):
            ((j, slope),) = slopes.items()
            columns[j].limits.append((side, slope.constant))
            continue
        table.rows[side.multiplier] = side
        table.members[side.multiplier] = [columns[j] for j in slopes]
        for j, slope in slopes.items():
            columns[j].entries[side.multiplier] = slope
    return table


def constant_entries(columns: Iterable[Column], rows: Collection[int]) -> dict[int, dict[int, float]] | None:
    """Each column's entries in the given rows, if they are those of a network with gains: two numbers at most."""
    found = {}
    for column in columns:
        entries = {i: entry for i, entry in column.entries.items() if i in rows}
        if len(entries) > 2 or any(entry.variables for entry in entries.values()):
            return None
        found[column.variable] = {i: entry.constant for i, entry in entries.items()}
    return found


def network_scales(entries: Iterable[Mapping[int, float]], rows: Iterable[int]) -> tuple[dict[int, float], bool]:
    """A factor for each row, and whether with them the two entries of every column cancel, as in a plain network.

    If not, they still cancel along a spanning forest.
    """
    links: dict[int, list[tuple[int, float]]] = {i: [] for i in rows}
    for column in entries:
        if len(column) == 2:
            (i, a), (k, b) = column.items()
            links[i].append((k, -a / b))
            links[k].append((i, -b / a))
    scales: dict[int, float] = {}
    is_plain = True
    for first in links:
        if first in scales:
            continue
        scales[first], pending = 1.0, [first]
        for i in pending:
            for k, ratio in links[i]:
                if k not in scales:
                    scales[k] = scales[i] * ratio
                    pending.append(k)
                is_plain &= abs(scales[k] - scales[i] * ratio) <= 1e-13 * abs(scales[k])
    return scales, is_plain
