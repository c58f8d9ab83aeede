"""Chooses the devices from what the relaxation shows."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from bilevel.toolkit import Structure
from bilevel.toolkit.tree import Indices, Milp, Vector

from .arrays import Spans
from .decomposition import Decomposition
from .follower import linear_rows
from .master import Master
from .part import Part
from .scenarios import Scenario
from .subproblems import Solvers

_FEWEST_BINARIES, _DENSEST = 25, 30
_TAME = (1e-4, 1e6)
_MOST_BITS_TO_BRANCH_ON = 32
_FEWEST_SCENARIOS, _FEWEST_SCENARIO_VARIABLES = 3, 100


@dataclass(frozen=True)
class Plan:
    is_strong: bool
    """Presolving, cutting planes and written sets are worth their time."""
    has_rounds: bool
    is_dense: bool
    """Each LP is then so dear that trying branches out costs more than it saves."""


def plan_for(master: Master) -> Plan:
    milp, parts = master.milp, master.parts
    is_open = milp.lower < milp.upper
    is_dense = bool(is_open[milp.matrix.indices].sum() > _DENSEST * is_open.sum())
    binaries = (is_open & milp.integer & (milp.upper - milp.lower == 1)).sum()
    is_binary = binaries >= max(_FEWEST_BINARIES, 0.8 * (is_open & milp.integer).sum())
    linking = np.unique(np.concatenate([np.zeros(0, dtype=int), *(part.follower.linking for part in parts)]))
    has_few_decisions = _has_few_values(milp.lower, milp.upper, linking) and 0 < 2 * len(linking) <= is_open.sum()
    is_strong = bool(is_binary and _is_tame(milp) and not (is_dense or has_few_decisions or any(p.game for p in parts)))
    has_rounds = is_strong and bool(parts) and all(part.free_sets and part.follower.is_pure for part in parts)
    return Plan(is_strong, has_rounds, is_dense)


def decomposed(
    problem: Structure,
    columns: Milp,
    box: tuple[Vector, Vector],
    parts: list[Part],
    solvers: Solvers,
    counts: Counter[str],
) -> Decomposition | None:
    """For several followers that depend on a small decision of the leader's, and on nothing else."""
    is_leaders = np.zeros(len(columns.costs), dtype=bool)
    is_leaders[list(problem.leader.variables)] = True
    followers = [part.follower for part in parts]
    if len(parts) < _FEWEST_SCENARIOS or sum(len(follower.own) for follower in followers) < _FEWEST_SCENARIO_VARIABLES:
        return None
    linking = np.unique(np.concatenate([follower.linking for follower in followers]))
    if not (is_leaders[linking].all() and _has_few_values(*box, linking)) or any(part.game for part in parts):
        return None
    rows = [row for level in problem.followers for row in level.rows if row.body.variables.isdisjoint(level.own)]
    leader = columns.with_rows(*linear_rows([*problem.leader.rows, *rows], len(is_leaders)))
    leader.lower, leader.upper = (
        np.where(leader.integer, *ends) for ends in zip(box, (leader.lower, leader.upper), strict=True)
    )
    scenarios = [Scenario(part, columns.costs, solvers) for part in parts]
    has_floor = Spans((columns.costs * is_leaders)[None, :]).lowest(leader.lower, leader.upper)[0] > -math.inf
    if not (has_floor and is_leaders[leader.matrix.indices].all() and all(s.least > -math.inf for s in scenarios)):
        return None
    is_tame = all(map(_is_tame, (leader, *(follower.milp for follower in followers))))
    is_empty = any((each.lower > each.upper).any() for each in (leader, *(follower.milp for follower in followers)))
    return Decomposition(leader, is_leaders, scenarios, counts) if is_tame and not is_empty else None


def _has_few_values(lower: Vector, upper: Vector, columns: Indices) -> bool:
    return bool(np.log2(np.maximum(upper - lower, 0.0)[columns] + 1).sum() <= _MOST_BITS_TO_BRANCH_ON)


def _is_tame(milp: Milp) -> bool:
    """With data that solvers' presolving and cutting planes can be trusted with."""
    sizes, ends = np.abs(milp.matrix.data), np.abs(np.concatenate([milp.floors, milp.ceilings]))
    largest = max(sizes.max(initial=1.0), ends[np.isfinite(ends)].max(initial=1.0))
    return bool(sizes.min(initial=1.0) >= _TAME[0] and largest <= _TAME[1])
