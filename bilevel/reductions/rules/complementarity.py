"""Binaries that forbid what a follower has no reason to do, such as charging and discharging at once, leave it."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ...algebra.calculus import is_smooth
from ...algebra.expr import Point
from ...algebra.program import Program, Row, Variable
from ...algebra.tightening import tighten
from ...clock import Clock
from ...model.classification import declared_box
from ...model.structure import Level, Structure
from ..editing import Edit
from ..facts import rows_by_variable, seen_by_followers
from ..rule import Rule
from .never_both import Optimality, Use, idle_direction
from .switchboards import Switchboard, switchboards

_MOST_SECONDS, _ROUNDING = 20.0, 1e-11
_REASON = (
    "Some constraints only say u·v = 0. They go if, without them and whatever the leader decides, an answer with "
    "u, v > 0 fails the KKT conditions, or can shed one at no cost and unseen. If such an answer can at best tie, they "
    "become the leader's: they change no optimal value, and only choose among optimal answers."
)


class _Shedding(NamedTuple):
    floors: Point
    direction: Point


@dataclass
class _Plan:
    dropped: list[Switchboard] = field(default_factory=list)
    sheddings: list[_Shedding] = field(default_factory=list)
    enforced: list[Switchboard] = field(default_factory=list)


def _reset(plans: list[_Plan], values: Point) -> Point:
    for plan in plans:
        for floors, direction in plan.sheddings:
            if values.keys() >= floors.keys() | direction.keys():
                length = min((values[j] - low) / -direction[j] for j, low in floors.items() if j in direction)
                values |= {j: values[j] + max(length, 0.0) * step for j, step in direction.items()}
        for board in plan.dropped:
            if values.keys() >= board.ranges.keys():
                values |= board.setting_for(values)
    return values


def _rewrite(edit: Edit) -> None:
    problem, clock = edit.problem, edit.clock
    hard = [follower for follower in problem.followers if not follower.is_convex and not follower.duals]
    if not hard:
        return
    clock, plans = clock.portion(at_most=_MOST_SECONDS), []
    given, leaders_rows = seen_by_followers(problem), rows_by_variable(problem.leader.rows)
    for follower in hard:
        if clock.expired or not (boards := switchboards(problem, follower)):
            continue
        binaries, taken = {j for b in boards for j in b.binaries}, {id(row) for b in boards for row in b.rows}
        kept = [None if id(row) in taken else row for row in follower.rows]
        if not (binaries.isdisjoint(given) and binaries.isdisjoint(follower.stake.variables)):
            continue
        if any(row and row.body.degree(follower.own) > 1 for row in kept):
            continue
        relaxed = edit.rewritten(follower, rows=kept, removed=binaries)
        if not (relaxed.is_convex and is_smooth(relaxed.stake, relaxed.own)):
            continue
        if (members := _members(problem, boards)) is None:
            continue
        known = _known(problem, follower, leaders_rows)
        if (plan := _plan(problem, follower, relaxed, boards, members, known, given, clock)) is None:
            continue
        for j, upper in _needed_uppers(problem, relaxed, members).items():
            edit.variables[j] = members[j]._replace(upper=upper)
        edit.put(follower, relaxed)
        edit.retire(j for board in plan.dropped for j in board.binaries)
        plans.append(plan)
        for board in (*plan.enforced[:1], *plan.dropped, *plan.enforced[1:]):
            names = " and ".join(map(problem.name, board.pairs[0] if board.pairs else board.binaries[:1]))
            is_enforced = any(board is other for other in plan.enforced)
            edit.show("the switch for {} {}", names, "becomes the leader's" if is_enforced else "goes")
    if enforced := [board for plan in plans for board in plan.enforced]:
        edit.give_the_leader([j for b in enforced for j in b.binaries], [row for b in enforced for row in b.rows])
    edit.repair = lambda point: _reset(plans, point)


def _members(problem: Structure, boards: list[Switchboard]) -> dict[int, Variable] | None:
    """The switched variables, with the bounds that the boards leave. None if two disagree on where one rests."""
    members: dict[int, Variable] = {}
    for j, (low, high) in (item for board in boards for item in board.ranges.items()):
        variable = members.get(j, problem.variables[j]._replace(lower=low))
        if variable.lower != low:
            return None
        members[j] = variable._replace(upper=min(high, variable.upper))
    return members


def _needed_uppers(problem: Structure, relaxed: Level, members: Mapping[int, Variable]) -> dict[int, float]:
    """Infinite where the rows imply the bound, as for weights that add up to 1. Its multiplier would spoil a proof."""
    box = declared_box(relaxed, problem.variables) | {j: (v.lower, math.inf) for j, v in members.items()}
    tighten(box, relaxed.rows, passes=1)
    return {j: math.inf if box[j][1] <= v.upper + _ROUNDING * abs(v.upper) else v.upper for j, v in members.items()}


def _known(problem: Structure, follower: Level, leaders_rows: Mapping[int, list[Row]]) -> Program:
    """What the leader's own rows say of the follower's parameters."""
    seen = problem.leader.own.intersection(follower.parameters)
    rows = {id(row): row for j in sorted(seen) for row in leaders_rows.get(j, ()) if row.body.variables <= seen}
    variables = {j: Variable(*problem.variables[j][:3]) for j in follower.parameters}
    return Program(variables, list(rows.values()), next_index=len(problem.variables))


def _plan(
    problem: Structure,
    follower: Level,
    relaxed: Level,
    boards: list[Switchboard],
    members: Mapping[int, Variable],
    known: Program,
    given: Collection[int],
    clock: Clock,
) -> _Plan | None:
    """None unless every pair is shown to be harmless."""
    variables = list(problem.variables)
    for j, upper in _needed_uppers(problem, relaxed, members).items():
        variables[j] = members[j]._replace(upper=upper)
    bounded = replace(problem, variables=tuple(variables))
    optimality = Optimality(bounded, relaxed, members, known, clock)
    goal, coupling = problem.leader_stakes[follower]
    seen, held = [goal, *(row.body for row in coupling)], members.keys() | relaxed.own.intersection(given)
    watched, plan = {j for expr in seen for j in expr.variables}, _Plan()
    for board in boards:
        is_enforced, sheddings = not watched.isdisjoint(board.binaries), []
        for pair in board.pairs:
            # KKT conditions say nothing of decisions at which using both would gain without end.
            is_endless = any(math.isinf(members[j].upper) for j in pair)
            if clock.expired or (is_endless and not idle_direction(bounded, relaxed, pair, held, (), clock)):
                return None
            if (use := optimality.by_signs(pair)) is Use.NEVER:
                continue
            is_private = not any(j in given for j in pair)
            if is_private and (direction := idle_direction(bounded, relaxed, pair, held, seen, clock)):
                sheddings.append(_Shedding({j: members[j].lower for j in pair}, direction))
                continue
            if use is Use.POSSIBLE and (use := optimality.by_branching(pair)) is Use.POSSIBLE:
                return None
            is_enforced |= use is Use.NEEDLESS
        if is_enforced and problem.pessimistic:
            return None
        (plan.enforced if is_enforced else plan.dropped).append(board)
        plan.sheddings += [] if is_enforced else sheddings
    return plan


RULE = Rule(
    name="complementarity",
    title="Redundant complementarity",
    pattern=("u ≤ M·z, v ≤ M·(1 − z), z ∈ {0, 1}", "u ≤ M, v ≤ M"),
    reason=_REASON,
    rewrite=_rewrite,
)
