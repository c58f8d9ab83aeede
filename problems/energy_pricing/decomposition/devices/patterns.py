"""From a point of the relaxation to a tariff at which the devices do as it says.

It alternates, as in the penalty method of Kleinert and Schmidt (2021): prices move to make the flows optimal, then
flows move to suit the prices, each at a growing penalty on the devices' regret. Once that is nil, the same two steps
are a local search, since each frees what the other left indifferent.
"""

from collections.abc import Iterator

import numpy as np

from bilevel.toolkit import Clock

from ...market import Array
from ..direct.interior import Ascent, ascend
from ..form import ACCEPTED
from .conditions import Conditions, Pattern

_MOST_TURNS = 14
_FIRST_PENALTY, _GROWTH, _MOST_PENALTY = 0.3, 3.0, 300.0
_NIL = 1e-6


def settled(conditions: Conditions, pattern: Pattern, clock: Clock) -> Ascent | None:
    """The best tariff that makes the pattern optimal for the devices, if there is one."""
    found = ascend(conditions.relaxation, clock, conditions.box(pattern))
    return found if found.breach <= ACCEPTED else None


def resting(conditions: Conditions, values: Array) -> Pattern:
    """The bounds that the flows are on."""
    return np.asarray(conditions.slacks(values) <= _NIL * conditions.widths)


def pressed(conditions: Conditions, values: Array) -> Pattern:
    """The bounds that the prices press the flows against."""
    reliefs = values[conditions.reliefs]
    return np.asarray(reliefs - reliefs[::-1] > _NIL * conditions.relaxation.sizes[conditions.reliefs])


def tariffs(
    conditions: Conditions, values: Array, worthwhile: float, clock: Clock, *, flows_first: bool = False
) -> Iterator[Ascent]:
    """Ever better ones, until a turn gains less than `worthwhile`."""
    relaxation, penalty, best = conditions.relaxation, _FIRST_PENALTY, -np.inf
    for turn in range(_MOST_TURNS):
        if turn or flows_first:
            values = _move_flows(conditions, values, penalty, clock)
        values = _move_prices(conditions, values, penalty, clock)
        if clock.expired:
            return
        pattern = resting(conditions, values)
        if np.any(pressed(conditions, values) & ~pattern) or (found := settled(conditions, pattern, clock)) is None:
            if (penalty := penalty * _GROWTH) > _MOST_PENALTY:
                return
            continue
        gain = (value := relaxation.value(found.prices)) - best
        if gain > 0:
            yield found
        if gain <= worthwhile:
            return
        best, values = value, found.prices


def _move_prices(conditions: Conditions, values: Array, penalty: float, clock: Clock) -> Array:
    bonus = np.zeros(len(values))
    bonus[conditions.reliefs] = -penalty * conditions.stakes * conditions.slacks(values)
    box = conditions.box(resting(conditions, values), reliefs=False)
    return ascend(conditions.relaxation, clock, box, bonus).prices


def _move_flows(conditions: Conditions, values: Array, penalty: float, clock: Clock) -> Array:
    bonus, reliefs = np.zeros(len(values)), values[conditions.reliefs]
    bonus[conditions.flows] = penalty * conditions.stakes * (reliefs[1] - reliefs[0])
    box = conditions.box(pressed(conditions, values), flows=False)
    return ascend(conditions.relaxation, clock, box, bonus).prices
