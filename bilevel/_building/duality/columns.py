"""A follower's optimality conditions as a sparse matrix: a row for each multiplier, a column for each variable."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ... import numerics
from ...algebra.expr import Expr
from ...algebra.intervals import Box, interval
from ...model.conditions import Conditions, Side
from ..networks import as_network


class Limit(NamedTuple):
    """A side in one own variable alone: slope * variable + the other levels' terms >= 0, or == 0."""

    side: Side
    slope: float


@dataclass
class Column:
    """One variable's stationarity condition: its reduced cost equals the sum of slope * multiplier over its limits."""

    variable: int
    cost: Expr
    """The objective's derivative."""
    entries: dict[int, Expr] = field(default_factory=dict)
    """Each row's derivative, by the row's multiplier."""
    limits: list[Limit] = field(default_factory=list)

    @property
    def reduced_cost(self) -> Expr:
        """The cost less the sum of entry * multiplier over the rows."""
        return Expr.sum([self.cost, *(entry * Expr({(i,): -1.0}) for i, entry in self.entries.items())])

    @property
    def lower_limits(self) -> list[Limit]:
        """An equation counts as a lower and as an upper limit."""
        return [limit for limit in self.limits if limit.side.equality or limit.slope > 0]

    @property
    def upper_limits(self) -> list[Limit]:
        return [limit for limit in self.limits if limit.side.equality or limit.slope < 0]

    def value_at(self, limit: Limit) -> Expr:
        """The variable's value where the limit is active, in terms of the other levels' variables."""
        return limit.side.slack.substitute({self.variable: 0.0}) / -limit.slope

    @property
    def starts_at_zero(self) -> bool:
        """True if the variable has a lower limit, and each is the constant 0."""
        lower = self.lower_limits
        return bool(lower) and not any(self.value_at(limit).terms for limit in lower)


@dataclass
class ConstraintMatrix:
    """A follower's sides, sorted into rows, the columns' limits, and those that are never active."""

    columns: dict[int, Column]
    """By variable."""
    rows: dict[int, Side] = field(default_factory=dict)
    """By multiplier: equations, sides in several variables, and those whose shadow price the model uses."""
    members: dict[int, list[Column]] = field(default_factory=dict)
    """Each row's columns."""
    inactive: list[Side] = field(default_factory=list)
    """Their multipliers are zero."""


def is_never_active(slack: Expr, box: Box) -> bool:
    """True if the slack is positive on the whole box, by more than a solver's tolerance."""
    return interval(slack, box)[0] > numerics.FEASIBILITY


def constraint_matrix(conditions: Conditions, box: Box | None = None) -> ConstraintMatrix:
    """Reads the conditions column by column. With a box, sides that are never active on it are set apart."""
    follower = conditions.follower
    with_shadow_price = set(follower.duals.values())
    columns = {j: Column(j, conditions.objective_gradient.get(j, Expr())) for j in follower.variables}
    matrix = ConstraintMatrix(columns)
    for side, slopes in zip(conditions.sides, conditions.slopes, strict=True):
        if box and not side.equality and is_never_active(side.slack, box):
            matrix.inactive.append(side)
            continue
        must_be_row = side.row in with_shadow_price or (side.equality and side.row is not None)
        if len(slopes) == 1 and not must_be_row and not any(slope.variables for slope in slopes.values()):
            ((j, slope),) = slopes.items()
            columns[j].limits.append(Limit(side, slope.constant))
            continue
        matrix.rows[side.multiplier] = side
        matrix.members[side.multiplier] = [columns[j] for j in slopes]
        for j, slope in slopes.items():
            columns[j].entries[side.multiplier] = slope
    return matrix


class Incidence(NamedTuple):
    """Some rows of a constraint matrix, read as the nodes of a network."""

    entries: dict[int, dict[int, float]]
    """By variable, then by row: at most two numbers for each variable."""
    scales: dict[int, float]
    is_pure: bool
    """As in `Network`."""

    def flow_rate(self, variable: int) -> float:
        """In a pure network, the flow that one unit of the variable carries; 0 if it meets no node."""
        return next((abs(entry * self.scales[i]) for i, entry in self.entries[variable].items()), 0.0)


def incidence(columns: Iterable[Column], rows: Collection[int]) -> Incidence | None:
    """Reads the given rows as a network with gains. None unless each column has at most two constant entries there."""
    nodes, entries = set(rows), {}
    for column in columns:
        own = {i: entry for i, entry in column.entries.items() if i in nodes}
        if any(entry.variables for entry in own.values()):
            return None
        entries[column.variable] = {i: entry.constant for i, entry in own.items()}
    network = as_network(entries.values(), rows)
    return None if network is None else Incidence(entries, network.scales, network.is_pure)
