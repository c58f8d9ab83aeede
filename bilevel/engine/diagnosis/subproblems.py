"""The problem as written, with only some of its constraints and followers."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

from pyomo.core.expr import identify_variables

from ...algebra.expr import Expr
from ...algebra.program import Program, Row
from ...clock import Clock
from ...model.analysis import read_structure
from ...model.classification import classify
from ...model.components import relation_of
from ...model.hints import Hints
from ...model.ownership import Declared, declared_levels
from ...model.structure import Level, Structure


class Subproblems:
    """Builds relaxations of a problem by leaving out requirements, which go by the names of their Pyomo components.

    A requirement is a constraint, a proposition, an SOS, a disjunction or a whole Piecewise. An objective is one if
    it is not defined everywhere.

    Attributes:
        owner: The name of the level that declares each requirement.
        has_logic: Some rows are big-M rows. Their constants come from other rows, so the model is read again.
    """

    def __init__(self, problem: Structure, clock: Clock) -> None:
        self.problem = problem
        self.has_logic = bool(problem.completable or problem.curves)
        self._clock = clock
        self._declared = declared_levels(problem.model) if self.has_logic else []
        if self.has_logic:
            self.owner = {name: level.name for level in self._declared for name in _requirements(level)}
        else:
            self.owner = {row.name: level.name for level in problem.levels for row in level.rows}
        for level in problem.levels:
            if any(_domain_rows(level)):
                self.owner[level.objective_name] = level.name

    def relaxation(self, kept: Collection[str]) -> Program:
        """Returns the high-point relaxation with these requirements alone, and no objective. Raises `Unread`."""
        kept = set(kept)
        problem = self._with_only(kept)
        rows = [row for level in problem.levels for row in level.rows]
        rows += (row for level in problem.levels if level.objective_name in kept for row in _domain_rows(level))
        return problem.program(sorted({j for row in rows for j in row.body.variables}), rows)

    def bilevel(self, kept: Collection[str], optimizing: Collection[str], *, pessimistic: bool) -> Structure:
        """Returns the problem with these requirements alone, in which only the named followers optimize.

        The leader takes over the other followers' variables and rows. Its objective is 0 unless that is kept.

        Raises:
            Unread: The time ran out.
        """
        kept, optimizing = set(kept), set(optimizing)
        problem = self._with_only(kept)
        merged = [problem.leader, *(each for each in problem.followers if each.name not in optimizing)]
        prices = (j for each in self.problem.followers if each.name not in optimizing for j in each.duals)
        leader = replace(
            problem.leader,
            variables=(*(j for level in merged for j in level.variables), *prices),
            rows=tuple(row for level in merged for row in level.rows),
            objective=problem.leader.objective if problem.leader.objective_name in kept else Expr(),
        )
        # Copies lack the user's own solver, which should not be asked about decisions that the model rules out.
        followers = tuple(replace(each) for each in problem.followers if each.name in optimizing)
        owned = {j for follower in followers for j in follower.variables}
        curves = tuple(curve for curve in problem.curves if curve.height in owned)
        part = replace(problem, leader=leader, followers=followers, curves=curves, pessimistic=pessimistic)
        part.hints = Hints()
        classify(part, self._clock)  # A follower may have been convex only within the rows that are gone.
        return part

    def holding(self, variables: Iterable[Any]) -> set[str]:
        """Returns the requirements of a model with logic that hold one of these Pyomo variables."""
        wanted = set(map(id, variables))
        found = set()
        for level in self._declared:
            curves = {id(curve) for curve in level.curves}
            parts = [(row, identify_variables(relation_of(row))) for row in level.constraints]
            parts += [(claim, identify_variables(claim.expr)) for claim in level.propositions]
            parts += [(members, members.get_variables()) for members in level.ordered_sets]
            found |= {_requirement_of(part, curves) for part, own in parts if not wanted.isdisjoint(map(id, own))}
        return found

    def _with_only(self, kept: set[str]) -> Structure:
        problem = self.problem
        if not self.has_logic:
            leader, *followers = (_level_with_only(level, kept) for level in problem.levels)
            return replace(problem, leader=leader, followers=tuple(followers))
        if kept.issuperset(self.owner):
            return problem
        declared = [_declared_with_only(level, kept) for level in self._declared]
        return read_structure(problem.model, declared, self._clock, pessimistic=problem.pessimistic, patience=0.0)


def _domain_rows(level: Level) -> Iterator[Row]:
    """Yields `argument >= 0` for each log and fractional power in the level's objective."""
    for atom in level.objective.atoms():
        if atom.function == "log" or (atom.function == "pow" and atom.power % 1):
            yield Row(atom.argument - atom.argument.constant, -atom.argument.constant, name=level.objective_name)


def _level_with_only(level: Level, kept: set[str]) -> Level:
    positions = [k for k, row in enumerate(level.rows) if row.name in kept]
    moved = {old: new for new, old in enumerate(positions)}
    duals = {j: moved[k] for j, k in level.duals.items() if k in moved}
    return replace(level, rows=tuple(level.rows[k] for k in positions), duals=duals)


def _requirements(level: Declared) -> Iterator[str]:
    curves = {id(curve) for curve in level.curves}
    for component in (*level.constraints, *level.propositions, *level.ordered_sets, *level.disjunctions):
        yield _requirement_of(component, curves)


def _requirement_of(component: Any, curves: set[int]) -> str:
    """The name of the component, or of the Piecewise block that made it."""
    block = component.parent_block()
    return str(block.name if id(block) in curves else component.name)


def _declared_with_only(level: Declared, kept: set[str]) -> Declared:
    curves = {id(curve) for curve in level.curves}

    def only(components: list[Any]) -> list[Any]:
        return [component for component in components if _requirement_of(component, curves) in kept]

    return replace(
        level,
        constraints=only(level.constraints),
        propositions=only(level.propositions),
        ordered_sets=only(level.ordered_sets),
        disjunctions=only(level.disjunctions),
        curves=only(level.curves),
    )
