"""Cutoff propagation: bounds the free variables of nonlinear terms by FBBT on `objective <= cutoff`.

Spatial branch-and-bound needs such bounds. Unlike the other steps, this one loses feasible points: those worse than
the cutoff. So a dual bound on the result holds only up to the cutoff.
"""

import logging
import math
from dataclasses import replace

from .. import numerics
from ..algebra.expr import Expr
from ..algebra.intervals import Interval
from ..algebra.program import Row
from ..algebra.tightening import tighten
from ..model.structure import Structure
from .core.facts import narrowed
from .core.step import Step, abridged

NAME = "level-set"

_log = logging.getLogger(__name__)

_MOST_VARIABLES = 500
_TRIAL_CUTOFF = 1e4


def may_have_level_set(problem: Structure) -> bool:
    """True if a cutoff would bound some variable. The problem must be scaled."""
    return bool(_new_ranges(problem, problem.leader.objective.constant + _TRIAL_CUTOFF))


def within_level_set(problem: Structure, cutoff: float) -> Step | None:
    """Returns the step that adds the bounds which the cutoff implies, or None if it implies none."""
    ranges = _new_ranges(problem, cutoff)
    if not ranges:
        return None
    leader = problem.leader
    variables = list(problem.variables)
    rows = list(leader.rows)
    for j, (low, high) in ranges.items():
        if j in leader.own:
            variables[j] = narrowed(variables[j], low, high)
        else:  # A follower is still free to leave the range, so it binds the leader.
            rows.append(Row(Expr.variable(j), low, high, f"{problem.name(j)}.level_set"))
    after = replace(problem, variables=tuple(variables), leader=replace(leader, rows=tuple(rows)))
    shown = abridged([f"{low:.4g} <= {problem.name(j)} <= {high:.4g}" for j, (low, high) in ranges.items()])
    _log.info("reduction %s: %s", NAME, shown)
    return Step(NAME, "Level set", f"Points that can beat a known one keep {shown}.", problem, after)


def _new_ranges(problem: Structure, cutoff: float) -> dict[int, Interval]:
    """The finite ranges of those variables of nonlinear terms that had none."""
    objective = problem.leader.objective
    if problem.pessimistic or objective.degree() <= 1:
        return {}
    if numerics.exceeds_size_limit(f"reduction {NAME}", len(problem.variables), _MOST_VARIABLES, "variables"):
        return {}
    rows = [row for level in problem.levels for row in level.rows]
    exprs = (objective, *(row.body for row in rows), *(follower.own_objective for follower in problem.followers))
    nonlinear = {j for expr in exprs for j in expr.nonlinear.variables}
    unbounded = sorted(j for j in nonlinear if not _is_finite(problem.box[j]))
    if not unbounded:
        return {}
    box = dict(problem.box)
    tighten(box, [Row(objective, upper=cutoff), *rows])
    return {j: box[j] for j in unbounded if _is_finite(box[j])}


def _is_finite(span: Interval) -> bool:
    low, high = span
    return math.isfinite(high - low)
