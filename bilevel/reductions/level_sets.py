"""Bounds for free variables, from the points that are no worse than a known one."""

import math
from dataclasses import replace

from ..algebra.expr import Expr
from ..algebra.intervals import Interval
from ..algebra.program import Row
from ..algebra.tightening import tighten
from ..model.structure import Structure
from .step import Step

NAME = "level-set"

_MOST_SHOWN = 6
_MOST_VARIABLES = 500
_ANY_HIGH_LEVEL = 1e4


def may_have_level_set(problem: Structure) -> bool:
    """Whether a ceiling on the leader's objective would bound a variable of a nonlinear term. In units near 1."""
    return bool(_closed_ranges(problem, problem.leader.objective.constant + _ANY_HIGH_LEVEL))


def within_level_set(problem: Structure, ceiling: float) -> Step | None:
    """Unlike other steps, it drops decisions: those above the ceiling. A bound then holds only up to the ceiling."""
    ranges = _closed_ranges(problem, ceiling)
    if not ranges:
        return None
    leader, variables, rows = problem.leader, list(problem.variables), []
    for j, (low, high) in ranges.items():
        if j in leader.own:
            whole = variables[j].integer
            lower, upper = (float(math.ceil(low)), float(math.floor(high))) if whole else (low, high)
            variables[j] = variables[j]._replace(lower=lower, upper=upper)
        else:  # A follower is still free to leave the range, so it binds the leader.
            rows.append(Row(Expr.variable(j), low, high, f"{problem.name(j)}.level_set"))
    after = replace(problem, variables=tuple(variables), leader=replace(leader, rows=(*leader.rows, *rows)))
    shown = [f"{low:.4g} <= {problem.name(j)} <= {high:.4g}" for j, (low, high) in ranges.items()][:_MOST_SHOWN]
    return Step(NAME, "Level set", f"Points that can beat a known one keep {'; '.join(shown)}.", problem, after)


def _closed_ranges(problem: Structure, ceiling: float) -> dict[int, Interval]:
    objective = problem.leader.objective
    if problem.pessimistic or objective.degree() <= 1 or len(problem.variables) > _MOST_VARIABLES:
        return {}
    rows = [row for level in problem.levels for row in level.rows]
    exprs = (objective, *(row.body for row in rows), *(follower.stake for follower in problem.followers))
    curved = {j for expr in exprs for j in expr.nonlinear.variables}
    endless = sorted(j for j in curved if math.isinf(problem.box[j][1] - problem.box[j][0]))
    box = dict(problem.box)
    tighten(box, [Row(objective, upper=ceiling), *rows] if endless else [])
    return {j: box[j] for j in endless if math.isfinite(box[j][1] - box[j][0])}
