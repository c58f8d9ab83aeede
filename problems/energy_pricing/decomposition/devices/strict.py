"""Tariffs that do not count on the devices' goodwill: each schedule beats all others by a margin."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from bilevel.toolkit import Clock
from bilevel.toolkit.solvers import Polytope

from ...market import Array
from ..direct.interior import Ascent, ascend
from ..form import ACCEPTED
from .conditions import Conditions, Pattern
from .patterns import resting

# Prices that are closer than this, relatively, would tie again once they are rounded to six digits.
_THINNEST = 2e-5
_MOST_GUARDED_ROWS = 2000


def made_strict(conditions: Conditions, values: Array, margin: float, clock: Clock) -> tuple[Ascent, float] | None:
    """A tariff near the given one, and what it earns at the devices' worst answers, all of which keep the rules.

    Only a vertex can be a device's sole best answer, so the flows are rounded to one first. Some ties no tariff can
    break, such as those within a block. The rules then leave room for whatever the devices do there.
    """
    relaxation, values = conditions.relaxation, values.copy()
    widths = np.where(conditions.widths > 0, conditions.widths, 1.0)
    leaning = (conditions.slacks(values)[0] / widths - 0.5) / widths
    if (vertex := _face(conditions, resting(conditions, values)).maximize(leaning)) is None:
        return None
    values[conditions.flows] = vertex
    pattern = resting(conditions, values) & (conditions.widths > 0)
    low, high = conditions.box(pattern)
    low[conditions.flows] = high[conditions.flows] = vertex

    wanted = margin * relaxation.sizes[conditions.reliefs]
    thinnest = min(_THINNEST / margin, 1.0) * wanted
    low[conditions.reliefs] = np.where(pattern, np.minimum(wanted, high[conditions.reliefs]), 0.0)
    found = ascend(relaxation, clock, (low, high))
    if found.breach > ACCEPTED:
        # With nothing to gain, an interior point has every margin that any tariff has.
        low[conditions.reliefs] = 0.0
        inside = ascend(replace(relaxation, objective=0 * relaxation.objective), clock, (low, high))
        # Where a tie cannot be broken there is no interior, so that point is rough and its thin margins are noise.
        possible = np.minimum(wanted, inside.prices[conditions.reliefs] / 2)
        low[conditions.reliefs] = np.where(pattern & (possible >= thinnest), possible, 0.0)
        found = ascend(relaxation, clock, (low, high))

    face = _face(conditions, pattern & (low[conditions.reliefs] >= thinnest))
    rows = _in_flows(conditions, relaxation.matrix[: len(relaxation.origin)], found.prices)
    if (room := _room(face, rows, vertex)).any():
        rhs = relaxation.rhs.copy()
        rhs[: len(room)] -= room
        found = ascend(replace(relaxation, rhs=rhs), clock, (low, high))
    gains = _in_flows(conditions, sparse.csr_array(relaxation.objective[None]), found.prices).toarray()[0]
    if found.breach > ACCEPTED or (worst := face.maximize(-gains)) is None:
        return None
    return found, relaxation.value(found.prices) + float(gains @ (worst - vertex))


def _face(conditions: Conditions, pattern: Pattern) -> Polytope:
    terms = conditions.terms
    ends = np.array([end[conditions.flows] for end in conditions.box(pattern)])
    return Polytope(terms.balances, np.array([terms.needs, terms.needs]), ends)


def _in_flows(conditions: Conditions, rows: Any, values: Array) -> Any:
    """At given prices, a bill is linear in the flows too."""
    terms, feature = conditions.terms, conditions.relaxation.demand.price_features
    bills = rows[:, feature[terms.bill]] @ sparse.diags_array(terms.rate * values[terms.seen])
    return sparse.csr_array(rows[:, feature[conditions.flows]] + bills)


def _room(face: Polytope, rows: Any, vertex: Array) -> Array:
    """How much more each row can be on the face than at the vertex."""
    room = face.max_activities(rows) - rows @ vertex
    somewhere = np.random.default_rng(0).normal(size=len(vertex))
    ends = [face.maximize(direction) for direction in (somewhere, -somewhere)]
    if all(
        end is not None and np.allclose(end, vertex, rtol=0, atol=ACCEPTED * face.column_bounds.max()) for end in ends
    ):
        return np.zeros(len(room))
    for row in np.argsort(-room)[: min(np.count_nonzero(room > ACCEPTED), _MOST_GUARDED_ROWS)]:
        direction = rows[[row]].toarray()[0]
        if (worst := face.maximize(direction)) is not None:
            room[row] = direction @ (worst - vertex)
    return np.where(room > ACCEPTED, room, 0.0)
