"""Turns a strategy's reports into steps in the user's terms, and keeps both bounds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from ... import numerics
from ...algebra.expr import Point
from ...engine.core.search import Search
from ...engine.core.steps import Action, Relation, StepReport
from ...model.structure import Structure
from ...solvers.interface import Outcome
from ..as_written import Names
from ..notation import Formula, subscripted, symbol
from .relations import Disjunction, strongest, written_out

_MULTIPLIER = ".multiplier"
_ENDS_THE_NODE = ("branch", "feasible", "infeasible", "prune")


@dataclass(frozen=True)
class TraceStep:
    """One solve of a relaxation, and what followed. Values are in the leader's sense, and points are by full name."""

    number: int
    """From 1."""
    action: Action
    """"branch", "cut", "restrict" (a heuristic's cut), "feasible", "infeasible", "prune" or "continue"."""
    node: tuple[int, ...]
    """The positions of the branches that lead from the root to this step's node."""
    conditions: tuple[Disjunction, ...]
    """Those branches."""
    point: Mapping[str, float] | None
    """The relaxation's optimum."""
    objective: float | None
    """The leader's value at the point."""
    response: Mapping[str, float] | None
    """The point, with each follower's best response to it; None if it is fractional, or a follower has no optimum."""
    branches: tuple[Disjunction, ...]
    cuts: tuple[Disjunction, ...]
    """They hold in this node and below it."""
    note: str
    bound: float | None
    """The dual bound of the whole search after the step; None while there is none."""
    incumbent: float | None
    """The value of the best certified point after the step."""
    best: Mapping[str, float] | None = field(repr=False)
    """That point."""


class TooManySteps(Exception):
    """Ends the strategy, from within its report."""


class Symbols:
    """Writes the problem's variables as briefly as leaves no doubt."""

    def __init__(self, problem: Structure) -> None:
        self._problem = problem
        self._names = Names(problem.model)
        self.prefix = f"{problem.followers[0].name}." if len(problem.followers) == 1 else ""
        """What constraints' names can do without."""

    def variable(self, j: int) -> Formula:
        """Returns the symbol of one of the problem's variables."""
        component = self._problem.components[j]
        return symbol(self._problem.name(j)) if component is None else self._names(component)

    def disjunction(self, relations: tuple[Relation, ...], own_names: Mapping[int, str]) -> Disjunction:
        """Returns the relations written out. `own_names` are those of the strategy's own variables."""
        variables = self._problem.variables
        names = {**own_names, **{j: variable.name for j, variable in enumerate(variables)}}

        def symbol_of(j: int) -> Formula:
            if j < len(variables):
                return self.variable(j)
            name = names.get(j, f"v{j}").removeprefix(self.prefix)
            return subscripted("λ", name.removesuffix(_MULTIPLIER)) if name.endswith(_MULTIPLIER) else symbol(name)

        return written_out(relations, symbol_of, names, self.prefix)


class Recorder:
    """The `Tracer` of one search, which must be in the user's variables.

    Args:
        search: Holds the incumbent, and solves the followers.
        most_steps: One more raises `TooManySteps`.
    """

    def __init__(self, search: Search, most_steps: int) -> None:
        self._search = search
        self._problem = search.problem
        self._most_steps = most_steps
        self._symbols = Symbols(search.problem)
        self._conditions: dict[tuple[int, ...], tuple[Disjunction, ...]] = {(): ()}
        self._bounds: dict[tuple[int, ...], float] = {(): -math.inf}
        """Of the nodes that may still hold the optimum."""
        self.steps: list[TraceStep] = []

    def __call__(self, report: StepReport) -> None:
        if len(self.steps) == self._most_steps:
            raise TooManySteps
        problem, state = self._problem, self._search.state
        point = None if report.point is None else {j: report.point[j] + 0.0 for j in range(len(problem.variables))}
        report = self._as_certified(report, point)
        response = point if report.action == "feasible" else report.response or self._response(point)
        branches = tuple(self._symbols.disjunction((relation,), report.names) for relation in report.branches)
        for position, branch in enumerate(branches):
            self._conditions[(*report.node, position)] = (*self._conditions[report.node], branch)
        step = TraceStep(
            number=len(self.steps) + 1,
            action=report.action,
            node=report.node,
            conditions=self._conditions[report.node],
            point=self._named(point),
            objective=None if point is None else state.in_users_sense(problem.leader.objective.value(point)),
            response=self._named(response),
            branches=branches,
            cuts=strongest(self._symbols.disjunction(cut, report.names) for cut in report.cuts),
            note=self._remark_on_closure(report, point) or report.note,
            bound=state.in_users_sense(self._bound_after(report)),
            incumbent=state.in_users_sense(state.objective),
            best=self._named(state.best),
        )
        self.steps.append(step)

    def _as_certified(self, report: StepReport, point: Point | None) -> StepReport:
        """Only the certificate says which points are bilevel feasible, and not the strategy."""
        state = self._search.state
        if point is None:
            return report
        if (
            report.action == "feasible"
            and state.objective > self._problem.leader.objective.value(point) + state.allowed_gap
        ):
            return report._replace(
                action="continue", note="the strategy accepts the point, but it fails the certificate"
            )
        if report.action == "prune" and state.best is not None and _coincide(point, state.best):
            return report._replace(action="feasible")
        return report

    def _bound_after(self, report: StepReport) -> float:
        """The lowest bound of any open node, or the incumbent's value if that is lower."""
        bound = max(self._bounds.pop(report.node, -math.inf), report.bound)
        for position in range(len(report.branches)):
            self._bounds[(*report.node, position)] = bound
        if report.action not in _ENDS_THE_NODE:
            self._bounds[report.node] = bound
        return min([*self._bounds.values(), self._search.state.objective])

    def _remark_on_closure(self, report: StepReport, point: Point | None) -> str:
        """Explains a point that an earlier cut seems to have removed."""
        if point is None:
            return ""
        values = self._problem.named(point)
        for cut in (cut for step in self.steps if step.node == report.node for cut in step.cuts):
            if any(relation.sense == ">" for relation in cut.relations) and not cut.holds(values):
                return "the point survived an earlier cut, since a solver must read < as ≤"
        return ""

    def _response(self, point: Point | None) -> Point | None:
        problem = self._problem
        if point is None or any(
            abs(v.nearest(point[j]) - point[j]) > numerics.INTEGRALITY for j, v in enumerate(problem.variables)
        ):
            return None
        point = {j: variable.nearest(point[j]) for j, variable in enumerate(problem.variables)}
        response = dict(point)
        for follower in problem.followers:
            best = self._search.best_response(follower, point)
            if best.outcome is not Outcome.OPTIMAL or best.values is None:
                return None
            response.update((j, best.values[j]) for j in follower.variables)
        return response

    def _named(self, point: Point | None) -> dict[str, float] | None:
        return None if point is None else self._problem.named(point)


def _coincide(point: Point, other: Point) -> bool:
    return all(abs(value - other[j]) <= numerics.INTEGRALITY * (1 + abs(value)) for j, value in point.items())
