"""The paper's cuts (24): no iteration may leave a group of followers much worse off."""

from collections.abc import Mapping
from typing import NamedTuple

import pyomo.environ as pyo

from bilevel import ModelError
from bilevel.toolkit import Expr, Level, Row, Structure


class FollowerGroup(NamedTuple):
    """Followers that share one cut, each with its weight in the group's cost."""

    members: list[tuple[Level, float]]
    allowance: float
    """The share by which that cost may rise in one iteration."""

    def cut(self, frozen: Mapping[int, float], costs: Mapping[Level, float]) -> Row:
        """Returns the row: sum of w_k f_k(x, frozen) <= C + allowance |C|, where C is the sum of w_k costs[k].

        It is a heuristic restriction of the leader, and not a valid inequality.
        """
        cost = Expr.sum(follower.objective.substitute(frozen) * weight for follower, weight in self.members)
        present = sum(costs[follower] * weight for follower, weight in self.members)
        return Row(cost, upper=present + self.allowance * abs(present), name="cut")


def cut_groups(problem: Structure, allowance: float) -> list[FollowerGroup]:
    """Returns the hinted groups, or else one for each follower."""
    if not problem.hints.cut_groups:
        return [FollowerGroup([(follower, 1.0)], allowance) for follower in problem.followers]
    by_name = {follower.name: follower for follower in problem.followers}
    groups = []
    for hint in problem.hints.cut_groups:
        active = [(block.name, weight) for block, weight in hint.members if block.active]
        if strangers := [name for name, _ in active if name not in by_name]:
            raise ModelError(f"'{strangers[0]}' is in a CutGroup but is not a follower. List followers only.")
        members = [(by_name[name], pyo.value(weight)) for name, weight in active]
        groups.append(FollowerGroup(members, allowance if hint.allowance is None else pyo.value(hint.allowance)))
    return groups


def rows_kept(problem: Structure) -> list[Row]:
    """Returns all levels' rows that hold a variable of the leader's, except those that a hinted cut replaces."""
    replaced = {hint.replaces.name for hint in problem.hints.cut_groups if hint.replaces is not None}
    decisions = problem.leader.own
    return [
        row
        for level in problem.levels
        for row in level.rows
        if row.name not in replaced and not decisions.isdisjoint(row.body.variables)
    ]
