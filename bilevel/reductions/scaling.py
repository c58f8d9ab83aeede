"""Scales and shifts variables, and scales rows and objectives, to be near 1, where solvers' tolerances work.

Each variable becomes origin + unit * new, as `Structure.scaling` proposes. Units and divisors are powers of two, which
lose no digit.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

from .. import numerics
from ..algebra.expr import Expr
from ..algebra.program import Row, excess_scale, scaled_row
from ..algebra.scaling import ColumnScaling
from ..model.structure import Level, Structure
from .core.step import Step, abridged

_log = logging.getLogger(__name__)


class _Divisors(NamedTuple):
    """What a level's objective, and each of its rows, is divided by."""

    objective: float
    rows: list[float]

    @property
    def changes(self) -> int:
        return sum(divisor != 1 for divisor in (self.objective, *self.rows))


def scale_problem(problem: Structure) -> Step | None:
    """Returns the step that scales the problem, or None if it is well scaled already."""
    converted = {follower: _converted(follower, problem.scaling) for follower in problem.followers}
    divisors = {follower: _divisors(level.own_objective, level) for follower, level in converted.items()}
    scaling = _with_shadow_price_units(problem.scaling, divisors)
    if scaling is not problem.scaling:
        converted = {follower: _converted(follower, scaling) for follower in problem.followers}
    leader = _converted(problem.leader, scaling)
    converted[problem.leader] = leader
    divisors[problem.leader] = _divisors(leader.objective, leader)
    divided_count = sum(own.changes for own in divisors.values())
    if not scaling.changed and not divided_count:
        return None

    variables = list(problem.variables)
    old, new = {}, {}
    for j in sorted(scaling.changed):
        unit, origin = scaling.scales.get(j, 1.0), scaling.shifts.get(j, 0.0)
        old[j] = Expr.affine({j: unit}, origin)
        new[j] = Expr.affine({j: 1 / unit}, -origin / unit)
        variable = variables[j]
        variables[j] = variable._replace(
            lower=scaling.new_value(j, variable.lower), upper=scaling.new_value(j, variable.upper)
        )
    leader, *followers = (_divided(converted[level], divisors[level]) for level in problem.levels)
    for written, scaled in zip(problem.followers, followers, strict=True):
        if written.solver is not None:
            scaled.solver = written.solver.scaled(scaling)
    after = replace(problem, variables=tuple(variables), leader=leader, followers=tuple(followers), is_gauged=True)
    # Units lose no digit, so a box with no open end need not be derived again.
    if not scaling.shifts:
        box = {j: (scaling.new_value(j, low), scaling.new_value(j, high)) for j, (low, high) in problem.box.items()}
        if all(high - low < numerics.LARGEST_FINITE for low, high in box.values()):
            after.box = box
    _log.info("reduction scaling: %d variables, and %d objectives and rows", len(old), divided_count)
    return Step("scaling", "Units", _account(problem, old, divided_count), problem, after, old, new)


def _divisors(objective: Expr, level: Level) -> _Divisors:
    return _Divisors(excess_scale(objective), [excess_scale(row.body) for row in level.rows])


def _with_shadow_price_units(scaling: ColumnScaling, divisors: dict[Level, _Divisors]) -> ColumnScaling:
    """A shadow price is objective per unit of its row, so its unit follows from their divisors."""
    if not any(follower.duals for follower in divisors):
        return scaling
    units, origins = dict(scaling.scales), dict(scaling.shifts)
    for follower, own in divisors.items():
        for j, position in follower.duals.items():
            units[j] = own.objective / own.rows[position]
            origins.pop(j, None)
    return ColumnScaling({j: unit for j, unit in units.items() if unit != 1}, origins)


def _converted(level: Level, scaling: ColumnScaling) -> Level:
    """The level in the new variables."""
    if not scaling.changed:
        return level
    rows = tuple(scaled_row(scaling, row) for row in level.rows)
    return replace(level, objective=scaling.convert(level.objective), rows=rows)


def _divided(level: Level, divisors: _Divisors) -> Level:
    rows = (
        row if divisor == 1 else Row(row.body / divisor, row.lower / divisor, row.upper / divisor, row.name)
        for row, divisor in zip(level.rows, divisors.rows, strict=True)
    )
    objective = level.objective if divisors.objective == 1 else level.objective / divisors.objective
    return replace(level, objective=objective, rows=tuple(rows), scale=level.scale * divisors.objective)


def _account(problem: Structure, old: dict[int, Expr], divided_count: int) -> str:
    def primed(j: int) -> str:
        return f"{problem.name(j)}′"

    sentences = []
    if old:
        changes = abridged(list(old), text=lambda j: f"{problem.name(j)} = {old[j].text(primed)}")
        sentences.append(f"Variables are measured so that they are near 1: {changes}.")
    if divided_count:
        sentences.append(f"{divided_count} of the objectives and constraints are divided by a power of two.")
    return " ".join([*sentences, "Results are in your own units."])
