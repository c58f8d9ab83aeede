"""Binaries that forbid what a follower would never do, such as charging and discharging at once, are dropped."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...algebra.expr import Point
from ...algebra.program import Program, Row, Variable
from ...clock import Clock
from ...model.structure import Level, Structure
from ..editing import Edit
from ..facts import rows_by_variable, seen_by_followers
from ..step import Step
from .never_both import Optimality, idle_direction
from .switchboards import Switchboard, switchboards

_MOST_SECONDS = 20.0
_REASON = (
    "Some constraints only keep two variables from being used together. Without them, and whatever the leader decides, "
    "an answer that uses both either fails the KKT conditions, or can shed one at no cost and unseen. So they go."
)


class _Shedding(NamedTuple):
    floors: Point
    direction: Point


@dataclass(frozen=True, eq=False)
class _Resetting(Step):
    boards: tuple[Switchboard, ...] = ()
    sheddings: tuple[_Shedding, ...] = ()

    def back(self, point: Mapping[int, float]) -> Point:
        values = super().back(point)
        for floors, direction in self.sheddings:
            if values.keys() >= floors.keys() | direction.keys():
                length = min((values[j] - low) / -direction[j] for j, low in floors.items() if j in direction)
                values |= {j: values[j] + max(length, 0.0) * step for j, step in direction.items()}
        for board in self.boards:
            if values.keys() >= board.ranges.keys():
                values |= board.setting_for(values)
        return values


def without_idle_exclusions(problem: Structure, clock: Clock) -> Step | None:
    hard = [follower for follower in problem.followers if not follower.is_convex and not follower.duals]
    if not hard:
        return None
    edit, given = Edit(problem, clock), seen_by_followers(problem)
    found = {f: boards for f in hard if not clock.expired and (boards := _boards(problem, f, given))}
    if not found:
        return None
    variables = list(problem.variables)
    for j, (low, high) in (item for boards in found.values() for board in boards for item in board.ranges.items()):
        variables[j] = variables[j]._replace(lower=max(low, variables[j].lower), upper=min(high, variables[j].upper))
    bounded, clock = replace(problem, variables=tuple(variables)), clock.portion(at_most=_MOST_SECONDS)
    leaders_rows = rows_by_variable(problem.leader.rows)
    all_boards, all_sheddings = [], []
    for follower, boards in found.items():
        if clock.expired:
            break
        binaries = {j for board in boards for j in board.settings[0][0]}
        rows = [
            row if binaries.isdisjoint(row.body.variables) and not _product(problem, follower, row) else None
            for row in follower.rows
        ]
        relaxed = edit.rewritten(follower, rows=rows, removed=binaries)
        known = _known(problem, follower, leaders_rows)
        if (sheddings := _proof(bounded, problem, follower, relaxed, boards, known, given, clock)) is None:
            continue
        for j in (j for board in boards for j in board.ranges):
            edit.variables[j] = variables[j]
        edit.retire(sorted(binaries))
        edit.put(follower, edit.rewritten(relaxed))
        all_boards += boards
        all_sheddings += sheddings
        for board in boards:
            for pair in board.pairs:
                edit.show("{} and {}", *map(problem.name, pair))
            if not board.pairs:
                edit.show("{} forbids nothing", problem.name(min(board.settings[0][0])))
    return edit.step("Idle switches", _REASON, _Resetting, boards=tuple(all_boards), sheddings=tuple(all_sheddings))


def _boards(problem: Structure, follower: Level, given: Collection[int]) -> list[Switchboard] | None:
    binaries = frozenset(j for j in follower.variables if problem.variables[j].integer)
    if any(problem.variables[j].upper - problem.variables[j].lower > 1 or j in given for j in binaries):
        return None
    if not binaries.isdisjoint(follower.stake.variables):
        return None
    goal, coupling = problem.leader_stakes[follower]
    if not all(binaries.isdisjoint(expr.variables) for expr in (goal, *(row.body for row in coupling))):
        return None
    boards = switchboards(problem, follower, binaries)
    return None if boards is None else boards + [b for row in follower.rows if (b := _product(problem, follower, row))]


def _product(problem: Structure, follower: Level, row: Row) -> Switchboard | None:
    """charge * discharge == 0 says the same with no binary."""
    if len(row.body.terms) != 1 or len(row.body.variables) != 2 or row.body.degree() != 2:
        return None
    first, second = sorted(row.body.variables)
    ranges = {j: (problem.variables[j].lower, problem.variables[j].upper) for j in (first, second)}
    is_plain = all(j in follower.own and not problem.variables[j].integer and ranges[j][0] == 0 for j in ranges)
    limit = row.upper if sum(row.body.terms.values()) > 0 else row.lower
    if not (is_plain and limit == 0 and row.lower <= 0 <= row.upper and all(r[1] < math.inf for r in ranges.values())):
        return None
    return Switchboard([({}, ranges)], ranges, [(first, second)])


def _known(problem: Structure, follower: Level, leaders_rows: Mapping[int, list[Row]]) -> Program:
    """What the leader's own rows say of the follower's parameters."""
    seen = set(follower.parameters)
    rows = {id(row): row for j in follower.parameters for row in leaders_rows.get(j, ()) if row.body.variables <= seen}
    variables = {j: Variable(*problem.variables[j][:3]) for j in follower.parameters}
    return Program(variables, list(rows.values()), next_index=len(problem.variables))


def _proof(
    bounded: Structure,
    problem: Structure,
    follower: Level,
    relaxed: Level,
    boards: list[Switchboard],
    known: Program,
    given: Collection[int],
    clock: Clock,
) -> list[_Shedding] | None:
    floors = {j: low for board in boards for j, (low, _) in board.ranges.items()}
    if any(row.body.degree(relaxed.own) > 1 for row in relaxed.rows):
        return None
    # Two groups may disagree on a variable's resting value.
    if any(bounded.variables[j].lower != low for board in boards for j, (low, _) in board.ranges.items()):
        return None
    optimality = Optimality(bounded, relaxed, known, clock)
    goal, coupling = problem.leader_stakes[follower]
    seen, held = [goal, *(row.body for row in coupling)], floors.keys() | relaxed.own.intersection(given)
    sheddings = []
    for pair in (pair for board in boards for pair in board.pairs):
        if optimality.plainly_rules_out(pair):
            continue
        is_private = not any(j in given for j in pair)
        if is_private and (direction := idle_direction(bounded, relaxed, pair, held, seen, clock)):
            sheddings.append(_Shedding({j: floors[j] for j in pair}, direction))
        elif not optimality.rules_out(pair):
            return None
    return sheddings
