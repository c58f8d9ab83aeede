"""`bilevel.explain`: chooses the sections of an explanation."""

from collections.abc import Hashable
from typing import Any

from ...keywords import unknown
from ...model.analysis import analyse
from ...model.ownership import declared_levels
from ...model.structure import Structure
from ...reductions.versions import ProblemVersions
from ..as_written import Names, family
from . import levels, optimality, overview, reductions, ties
from .document import Explanation, Section
from .levels import WrittenLevel
from .summaries import grouped

PARTS = ("problem", "relaxation", "dual", "kkt-system", "big-m")

_MOST_FOLLOWERS_SHOWN = 4
_FEW_VARIABLES = 12


def explain(model: Any, part: str | None = None, *, pessimistic: bool = False) -> Explanation:
    """States a model as mathematics. Nothing is solved, and the model is not changed.

    Indexed components and long sums are summarised.

    Args:
        model: A Pyomo model with `Follower` blocks.
        part: "problem", "relaxation" (the high-point relaxation), "dual" (each follower's), "kkt-system" or "big-m".
            By default: the problem, its class, the KKT conditions, and the reductions and strategies that apply.
        pessimistic: Whether followers break ties against the leader.

    Returns:
        An explanation to print, to leave last in a notebook cell, or to turn into `latex()` or `beamer()`.

    Raises:
        InputError: If there is no such part.
        ModelError: If the model is not a well-formed bilevel program.
    """
    if part is not None and part not in PARTS:
        raise unknown("part", part, PARTS)
    outline = _Outline(analyse(model, pessimistic=bool(pessimistic)))
    return Explanation(tuple(outline.everything() if part is None else outline.part(part)))


class _Outline:
    """Decides which followers are shown, and puts the sections in order."""

    def __init__(self, problem: Structure) -> None:
        self._problem = problem
        self._names = Names(problem.model)
        self._levels = list(map(WrittenLevel, problem.levels, declared_levels(problem.model)))
        followers = self._levels[1:]
        variables = sum(len(follower.variables) for follower in problem.followers)
        if len(followers) <= _MOST_FOLLOWERS_SHOWN and variables <= _FEW_VARIABLES:
            self._groups = [[follower] for follower in followers]
        else:
            self._groups = grouped(followers, _components_and_class)
        self._shown = [group[0] for group in self._groups[:_MOST_FOLLOWERS_SHOWN]]

    def everything(self) -> list[Section]:
        problem = self._problem
        name = problem.model.local_name
        versions = ProblemVersions(problem)
        return [
            overview.classification(problem, "Problem" if name == "unknown" else f"Problem {name}"),
            *self.part("problem"),
            overview.graph(problem),
            *self.part("kkt-system"),
            *reductions.sections(versions),
            overview.strategies(versions),
        ]

    def part(self, name: str) -> list[Section]:
        problem, names = self._problem, self._names
        if name == "problem":
            return self._statements()
        if name == "relaxation":
            return [levels.high_point_relaxation(problem, self._levels, names)]
        if name == "big-m":
            if problem.pessimistic:
                return [
                    Section("Big-M model", "None: KKT conditions would let the leader choose among tied responses.")
                ]
            return [optimality.big_m_model(problem, self._levels[0], self._shown, names)]
        write = optimality.dual if name == "dual" else optimality.kkt_conditions
        return [write(problem, follower, names) for follower in self._shown]

    def _statements(self) -> list[Section]:
        problem = self._problem
        sections = [levels.statement(problem, self._levels[0], self._names, "Leader")]
        for group in self._groups[:_MOST_FOLLOWERS_SHOWN]:
            name = group[0].level.name
            title = "Follower" if name == "follower" else f"Follower {name}"
            if len(group) > 1:
                title += f" (first of {len(group):,} with the same components)"
            sections.append(levels.statement(problem, group[0], self._names, title))
        left_out = [follower.level.name for group in self._groups[_MOST_FOLLOWERS_SHOWN:] for follower in group]
        if left_out:
            sections.append(Section("Other followers", f"{len(left_out):,} more are not shown, such as {left_out[0]}."))
        if problem.pessimistic:
            sections.append(ties.against_the_leader(problem))
        return sections


def _components_and_class(follower: WrittenLevel) -> Hashable:
    """Followers with equal keys are shown once."""
    level, declared = follower
    members = (*declared.variables, *declared.constraints, *declared.objectives)
    one_of_each_component = {id(member.parent_component()): member for member in members}
    return level.kind, level.sign, frozenset(map(family, one_of_each_component.values()))
