"""`bilevel.explain`."""

from collections.abc import Hashable
from typing import Any

from ...model.analysis import analyse
from ...model.ownership import Declared, declared_levels
from ...model.structure import Level
from ...reductions.versions import ProblemVersions
from ..as_written import Names, family
from . import levels, overview, reductions, ties
from .document import Explanation, Section

_MOST_FOLLOWERS_SHOWN, _FEW_VARIABLES = 4, 12


def explain(model: Any, *, pessimistic: bool = False) -> Explanation:
    """The model as mathematics, with its class, its followers' graph and KKT conditions, and the strategies for it.

    Print the explanation, leave it last in a notebook cell, or call its `latex()`. Indexed components
    and long sums are summarised. Nothing is solved, and the model is not changed. With `pessimistic`, it
    explains the problem in which followers break ties against the leader.
    """
    problem, names = analyse(model, pessimistic=bool(pessimistic)), Names(model)
    leader, *declared = declared_levels(model)
    followers = list(zip(problem.followers, declared, strict=True))
    few = len(followers) <= _MOST_FOLLOWERS_SHOWN and sum(len(f.variables) for f, _ in followers) <= _FEW_VARIABLES
    groups = [[pair] for pair in followers] if few else levels.grouped(followers, _shape)
    shown = groups[:_MOST_FOLLOWERS_SHOWN]
    sections = [
        overview.classification(problem, "Problem" if model.local_name == "unknown" else f"Problem {model.local_name}"),
        levels.statement(problem, problem.leader, leader, names, "Leader"),
    ]
    for group in shown:
        title = "Follower" if (name := group[0][0].name) == "follower" else f"Follower {name}"
        if len(group) > 1:
            title += f" (first of {len(group):,} with the same components)"
        sections.append(levels.statement(problem, *group[0], names, title))
    if left_out := [follower.name for group in groups[len(shown) :] for follower, _ in group]:
        sections.append(Section("Other followers", f"{len(left_out):,} more are not shown, such as {left_out[0]}."))
    if pessimistic:
        sections.append(ties.against_the_leader(problem))
    sections.append(overview.graph(problem))
    sections += [levels.conditions(problem, *group[0], names) for group in shown]
    versions = ProblemVersions(problem)
    return Explanation((*sections, *reductions.sections(versions), overview.strategies(versions)))


def _shape(pair: tuple[Level, Declared]) -> Hashable:
    """Followers of one class that declare the same components are shown once."""
    follower, declared = pair
    components = {
        id(c.parent_component()): c for c in (*declared.variables, *declared.constraints, *declared.objectives)
    }
    return follower.kind, follower.sign, frozenset(map(family, components.values()))
