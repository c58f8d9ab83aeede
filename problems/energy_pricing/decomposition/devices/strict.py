"""Tariffs that do not count on the devices' goodwill: each schedule beats all others by a margin."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bilevel.toolkit import Clock
from bilevel.toolkit.solvers import Polytope

from ...market import Array
from ..core.arrays import ROW_TOLERANCE
from ..core.demand import Intervals
from ..interior_point.method import LocalOptimum, maximize_locally
from ..interior_point.relaxation import BoxRelaxation
from .alternating import active_bounds
from .conditions import ActiveSet, OptimalityConditions

_THINNEST_MARGIN = 2e-5
"""Prices that are closer than this, relatively, would tie again once they are rounded to six digits."""
_MOST_GUARDED_ROWS = 2000


class StrictTariff(NamedTuple):
    """Prices at which one vertex is each device's best response, by a margin wherever the rules allow one."""

    optimum: LocalOptimum
    """If it violates a row, no such prices were found."""
    worst_value: float
    """What it earns at the devices' worst responses."""
    margin: float
    box: Intervals
    """It fixes the flows, and keeps their bounds' duals at the margin or above."""
    relaxation: BoxRelaxation
    """Its rows leave room for whatever the devices do where ties remain."""


def make_strict(conditions: OptimalityConditions, values: Array, margin: float, clock: Clock) -> StrictTariff | None:
    """A strict tariff near the given one; None if an LP fails.

    Only a vertex can be a device's sole best response, so the flows are rounded to one first. Some ties no tariff can
    break, such as those within a block.
    """
    relaxation, duals, values = conditions.relaxation, conditions.bound_duals, values.copy()
    widths = np.where(conditions.widths > 0, conditions.widths, 1.0)
    towards_nearer_bound = (conditions.slacks(values)[0] / widths - 0.5) / widths
    vertex = _face(conditions, active_bounds(conditions, values)).maximize(towards_nearer_bound)
    if vertex is None:
        return None
    values[conditions.flows] = vertex
    active_set = active_bounds(conditions, values) & (conditions.widths > 0)
    low, high = conditions.box(active_set)
    low[conditions.flows] = high[conditions.flows] = vertex

    wanted = margin * relaxation.sizes[duals]
    thinnest = min(_THINNEST_MARGIN / margin, 1.0) * wanted
    low[duals] = np.where(active_set, np.minimum(wanted, high[duals]), 0.0)
    found = maximize_locally(relaxation, clock, (low, high))
    if found.violation > ROW_TOLERANCE:
        # With nothing to gain, an interior point has every margin that any tariff has.
        low[duals] = 0.0
        inside = maximize_locally(replace(relaxation, objective=0 * relaxation.objective), clock, (low, high))
        # Where a tie cannot be broken there is no interior, so that point is rough and its thin margins are noise.
        possible = np.minimum(wanted, inside.prices[duals] / 2)
        low[duals] = np.where(active_set & (possible >= thinnest), possible, 0.0)
        found = maximize_locally(relaxation, clock, (low, high))

    face = _face(conditions, active_set & (low[duals] >= thinnest))
    rows = _in_flows(conditions, relaxation.matrix[: len(relaxation.origin)], found.prices)
    room = _room(face, rows, vertex)
    if room.any():
        rhs = relaxation.rhs.copy()
        rhs[: len(room)] -= room
        relaxation = replace(relaxation, rhs=rhs)
        found = maximize_locally(relaxation, clock, (low, high))
    gains = _in_flows(conditions, sparse.csr_array(relaxation.objective[None]), found.prices).toarray()[0]
    worst = face.maximize(-gains)
    if worst is None:
        return None
    worst_value = relaxation.value(found.prices) + float(gains @ (worst - vertex))
    return StrictTariff(found, worst_value, margin, (low, high), relaxation)


def _face(conditions: OptimalityConditions, active_set: ActiveSet) -> Polytope:
    """The flows that keep the balances and lie on these bounds."""
    programs = conditions.programs
    ends = np.array([end[conditions.flows] for end in conditions.box(active_set)])
    return Polytope(programs.balances, np.array([programs.needs, programs.needs]), ends)


def _in_flows(conditions: OptimalityConditions, rows: Any, values: Array) -> Any:
    """The rows' coefficients on the flows. At given prices, a bill is linear in them too."""
    programs, feature = conditions.programs, conditions.relaxation.demand.price_features
    bills = rows[:, feature[programs.bill]] @ sparse.diags_array(programs.rate * values[programs.price_of])
    return sparse.csr_array(rows[:, feature[conditions.flows]] + bills)


def _room(face: Polytope, rows: Any, vertex: Array) -> Array:
    """How much more each row can be on the face than at the vertex."""
    room = face.max_activities(rows) - rows @ vertex
    # A face on which a random direction and its opposite end at the vertex is that one point.
    somewhere = np.random.default_rng(0).normal(size=len(vertex))
    ends = [face.maximize(direction) for direction in (somewhere, -somewhere)]
    if all(
        end is not None and np.allclose(end, vertex, rtol=0, atol=ROW_TOLERANCE * face.column_bounds.max())
        for end in ends
    ):
        return np.zeros(len(room))
    for row in np.argsort(-room)[: min(np.count_nonzero(room > ROW_TOLERANCE), _MOST_GUARDED_ROWS)]:
        direction = rows[[row]].toarray()[0]
        if (worst := face.maximize(direction)) is not None:
            room[row] = direction @ (worst - vertex)
    return np.where(room > ROW_TOLERANCE, room, 0.0)
