"""Brings variables, constraints and objectives near 1, where solvers' tolerances are meant to work."""

from dataclasses import replace

from ..algebra.expr import Expr
from ..algebra.program import Row, excess_scale, scaled_row
from ..algebra.scaling import ColumnScaling
from ..model.structure import Level, Structure
from .step import Step

_MOST_SHOWN = 6
_WIDEST_BOX = 1e9


def scale_problem(problem: Structure) -> Step | None:
    converted = {follower: _converted(follower, problem.scaling) for follower in problem.followers}
    scales = {follower: _scales(level.stake, level) for follower, level in converted.items()}
    gauge = _with_price_units(problem.scaling, scales)
    if gauge is not problem.scaling:
        converted = {follower: _converted(follower, gauge) for follower in problem.followers}
    converted[problem.leader] = leader = _converted(problem.leader, gauge)
    scales[problem.leader] = _scales(leader.objective, leader)
    if not gauge.changed and all(scale == 1 for own in scales.values() for scale in own):
        return None
    variables = tuple(
        v._replace(lower=gauge.new_value(j, v.lower), upper=gauge.new_value(j, v.upper)) if j in gauge.changed else v
        for j, v in enumerate(problem.variables)
    )
    leader, *followers = (_divided(converted[level], scales[level]) for level in problem.levels)
    after = replace(problem, variables=variables, leader=leader, followers=tuple(followers), is_gauged=True)
    # Units lose no digit, so a box with no open end need not be derived again.
    if not gauge.origins:
        box = {j: (gauge.new_value(j, low), gauge.new_value(j, high)) for j, (low, high) in problem.box.items()}
        if all(high - low < _WIDEST_BOX for low, high in box.values()):
            after.box = box
    units = {j: (gauge.units.get(j, 1.0), gauge.origins.get(j, 0.0)) for j in sorted(gauge.changed)}
    old = {j: Expr.affine({j: unit}, origin) for j, (unit, origin) in units.items()}
    new = {j: Expr.affine({j: 1 / unit}, -origin / unit) for j, (unit, origin) in units.items()}
    return Step("scaling", "Units", _account(problem, old, scales), problem, after, old, new)


def _scales(objective: Expr, level: Level) -> list[float]:
    """What to divide the objective by, then each row."""
    return [excess_scale(expr) for expr in (objective, *(row.body for row in level.rows))]


def _with_price_units(gauge: ColumnScaling, scales: dict[Level, list[float]]) -> ColumnScaling:
    """A shadow price is objective per unit of its row, so it has no unit of its own."""
    if not any(follower.duals for follower in scales):
        return gauge
    units, origins = dict(gauge.units), dict(gauge.origins)
    for follower, (objective, *rows) in scales.items():
        for j, position in follower.duals.items():
            units[j] = objective / rows[position]
            origins.pop(j, None)
    return ColumnScaling({j: unit for j, unit in units.items() if unit != 1}, origins)


def _converted(level: Level, gauge: ColumnScaling) -> Level:
    if not gauge.changed:
        return level
    rows = tuple(scaled_row(gauge, row) for row in level.rows)
    return replace(level, objective=gauge.convert(level.objective), rows=rows)


def _divided(level: Level, scales: list[float]) -> Level:
    rows = (
        r if s == 1 else Row(r.body / s, r.lower / s, r.upper / s, r.name)
        for r, s in zip(level.rows, scales[1:], strict=True)
    )
    objective = level.objective if scales[0] == 1 else level.objective / scales[0]
    return replace(level, objective=objective, rows=tuple(rows), scale=level.scale * scales[0])


def _account(problem: Structure, old: dict[int, Expr], scales: dict[Level, list[float]]) -> str:
    def primed(j: int) -> str:
        return f"{problem.name(j)}′"

    shown = [f"{problem.name(j)} = {meaning.text(primed)}" for j, meaning in list(old.items())[:_MOST_SHOWN]]
    if len(old) > _MOST_SHOWN:
        shown.append(f"and {len(old) - _MOST_SHOWN} more")
    count = sum(scale != 1 for own in scales.values() for scale in own)
    parts = [f"Variables are measured so that they are near 1: {'; '.join(shown)}."] if old else []
    if count:
        parts.append(f"{count} of the objectives and constraints are divided by a power of two.")
    return " ".join([*parts, "Results are in your own units."])
