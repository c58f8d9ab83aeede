"""Fills Pyomo's `dual` Suffix after a solve."""

from collections.abc import Collection
from typing import Any

import pyomo.environ as pyo

from ..algebra.expr import Point
from ..certification.duals import follower_duals
from ..clock import Clock
from ..errors import warn
from ..model.components import NameCache
from ..model.follower import PRICING_RUN
from ..model.ownership import declared_levels
from ..model.structure import Kind, Level, Structure
from ..words import listed

# A solve that ends at its time limit still gets its duals, if they take no longer than this.
_LEAST_SECONDS = 1.0


def dual_suffix(model: Any) -> Any:
    """Returns the model's active Suffix named `dual`, or None."""
    suffix = model.component("dual")
    return suffix if isinstance(suffix, pyo.Suffix) and suffix.active else None


def store_duals(problem: Structure, point: Point, suffix: Any, seconds_left: float) -> None:
    """Replaces the Suffix's values by the duals of the convex followers' constraints. Warns if it gets too few."""
    convex = [follower for follower in problem.followers if follower.is_convex]
    clock = Clock(max(seconds_left, _LEAST_SECONDS))
    found = constraint_duals(problem, convex, point, clock)
    suffix.clear_all_values()
    for duals in found.values():
        suffix.update(duals)
    if not convex:
        warn(f"The Suffix 'dual' stays empty: {why_no_duals(problem.followers[0])}")
    elif missing := [f"'{follower.name}'" for follower in convex if follower not in found]:
        why = "the time ran out" if clock.expired else "no multipliers were found. A curved constraint may leave none"
        warn(f"The Suffix 'dual' lacks the constraints of {listed(missing)}: {why}.")


def constraint_duals(problem: Structure, followers: Collection[Level], point: Point, clock: Clock) -> dict[Level, Any]:
    """`follower_duals`, as a `ComponentMap` for each follower. A constraint that cannot bind it has the dual 0."""
    if not followers:
        return {}
    by_name = follower_duals(problem, set(followers), point, clock)
    name_of = NameCache()
    declared = dict(zip(problem.followers, declared_levels(problem.model)[1:], strict=True))
    return {
        follower: pyo.ComponentMap((row, duals.get(name_of(row), 0.0) + 0.0) for row in declared[follower].constraints)
        for follower, duals in by_name.items()
    }


def why_no_duals(follower: Level) -> str:
    """Explains why a follower that is not convex has no duals, and what to do."""
    advice = f" {PRICING_RUN}" if follower.kind is Kind.INTEGER else ""
    return f"only a convex follower has duals, and {follower.kind_reason}.{advice}"
