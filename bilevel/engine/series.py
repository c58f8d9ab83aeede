"""`bilevel.series`: the values or duals of a Pyomo component, for pandas."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from ..certification.feasibility import cleaned
from ..clock import Clock
from ..errors import InputError, ModelError
from ..model.analysis import analyse
from ..model.follower import enclosing_follower
from ..model.values import held_values
from .dual_suffix import constraint_duals, dual_suffix, why_no_duals

if TYPE_CHECKING:
    import pandas as pd

_WITH_VALUES = (pyo.Var, pyo.BooleanVar, pyo.Param, pyo.Expression, pyo.Objective)


def series(component: Any) -> pd.Series:
    """Returns the values that a component now holds, or the duals of a follower's constraint, as a pandas Series.

    Duals come from the model's `dual` Suffix if it has them, and are otherwise found at the decision that the model
    holds. They have the sign of `Follower.dual`.

    Args:
        component: A Var, Param, Expression, Objective or Constraint, or a slice such as `model.firm[:].output`.

    Returns:
        A number for each index, with a MultiIndex if there are several, and NaN where there is no value.

    Raises:
        InputError: It is no such component.
        ModelError: It is a constraint that has no dual.
    """
    import pandas as pd

    if isinstance(component, IndexedComponent_slice):
        component = pyo.Reference(component)
    kind = getattr(component, "ctype", None)
    if kind is not pyo.Constraint and kind not in _WITH_VALUES:
        shown = f"'{component.name}'" if kind else repr(component)
        raise InputError(f"series() takes a Var, Param, Expression, Objective or Constraint, not {shown}.")
    members = dict(component.items()) if component.is_indexed() else {None: component}
    values = _duals(list(members.values())) if kind is pyo.Constraint else list(map(_value, members.values()))
    is_attached = component.parent_block() is not None
    return pd.Series(values, _index(component, list(members)), float, component.name if is_attached else None)


def _value(member: Any) -> float:
    value = pyo.value(member, exception=False)
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError):
        raise InputError(f"series() takes numbers, and this component holds {value!r}.") from None


def _index(component: Any, keys: list[Any]) -> pd.Index:
    """The keys, with a level for each position. A level is named after its Set, if that has a name."""
    import pandas as pd

    sets = list(component.index_set().subsets()) if component.is_indexed() else []
    names = [each.local_name if each.parent_block() is not None else None for each in sets]
    lengths = {len(key) if isinstance(key, tuple) else 1 for key in keys}
    if len(lengths) == 1 and (levels := lengths.pop()) > 1:
        return pd.MultiIndex.from_tuples(keys, names=names if len(names) == levels else None)
    return pd.Index(keys, name=names[0] if len(names) == 1 else None, tupleize_cols=False)


def _duals(constraints: list[Any]) -> list[float]:
    """The dual of each constraint; NaN for one that is deactivated."""
    active = [constraint for constraint in constraints if constraint.active]
    if not active:
        return [math.nan] * len(constraints)
    known = dual_suffix(active[0].model())
    if known is None or not all(constraint in known for constraint in active):
        known = _found_duals(active)
    return [known[constraint] if constraint.active else math.nan for constraint in constraints]


def _found_duals(constraints: list[Any]) -> Any:
    owners = set()
    for constraint in constraints:
        if (block := enclosing_follower(constraint)) is None:
            raise ModelError(f"'{constraint.name}' is the leader's, and only a follower's constraints have duals.")
        owners.add(block)
    problem = analyse(constraints[0].model())
    point = cleaned(problem, problem.unused_defaults | held_values(problem))
    names = {block.name for block in owners}
    followers = [follower for follower in problem.followers if follower.name in names]
    for follower in followers:
        if not follower.is_convex:
            raise ModelError(f"Follower '{follower.name}' has no duals: {why_no_duals(follower)}")
        if missing := [j for j in follower.linking_variables if j not in point]:
            raise ModelError(f"'{problem.name(missing[0])}' has no value, so there are no duals yet. Solve first.")
    found = constraint_duals(problem, followers, point, Clock())
    duals = pyo.ComponentMap()
    for follower in followers:
        if follower not in found:
            raise ModelError(f"Follower '{follower.name}' has no multipliers at the values that the model holds.")
        duals.update(found[follower])
    return duals
