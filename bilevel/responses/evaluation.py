"""Evaluates a batch of decisions: the leader's objective at the followers' responses, and the violation."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import numerics
from ..algebra.compiled import CompiledExprs
from ..algebra.expr import Point
from ..algebra.program import Row
from ..algebra.vectorised import Array
from ..caching import cached_property
from ..certification.checker import SolutionChecker
from ..certification.worst_case import OBJECTIVE, Adversary
from ..clock import Clock
from ..errors import InputError
from ..reductions.core.completion import completed
from .batch import Batch
from .engine import ResponseEngine
from .violation import FollowerInfeasibility, RowViolations

_MOST_NUMBERS_AT_ONCE = 1_000_000

BatchObserver = Callable[[int, Iterator[Point]], None]
"""Is given the size of each batch, and its feasible points, best first."""


class Evaluation(NamedTuple):
    """The values of a batch of decisions.

    Attributes:
        objective: The leader's, in its own sense and units. NaN where a follower has no optimal response.
        violation: 0 where the decision is feasible, and otherwise a positive measure of how far it is from that.
    """

    objective: Array
    violation: Array


class BatchEvaluator:
    """Evaluates decisions of the problem whose checker it is given. See `Evaluator`."""

    def __init__(
        self,
        checker: SolutionChecker,
        clock: Clock,
        on_batch: BatchObserver | None = None,
        evaluations_left: Callable[[], float] = lambda: math.inf,
    ) -> None:
        self._checker = checker
        self._clock = clock
        self._on_batch = on_batch
        self._evaluations_left = evaluations_left
        self._scaled = checker.scaled
        self._problem = checker.scaled.problem

    @cached_property
    def columns(self) -> list[int]:
        """The numbers of the variables in a decision: the leader's, but for those that the others settle."""
        problem = self._checker.problem
        return [j for j in problem.leader.variables if j not in problem.completable]

    @cached_property
    def variables(self) -> list[Any]:
        components = self._checker.problem.components
        return [components[j] if j < len(components) else None for j in self.columns]

    @cached_property
    def bounds(self) -> Array:
        variables = (self._checker.problem.variables[j] for j in self.columns)
        return np.array([(variable.lower, variable.upper) for variable in variables], dtype=float).reshape(-1, 2)

    @cached_property
    def integrality(self) -> Any:
        return np.array([self._checker.problem.variables[j].integer for j in self.columns], dtype=bool)

    def __call__(self, decisions: Any) -> Evaluation:
        given = self._checked(decisions)
        size = len(self._problem.variables) + sum(len(row.body.terms) for row in self._imposed_rows)
        step = max(_MOST_NUMBERS_AT_ONCE // size, 1)
        objective, violation = np.full(len(given), math.nan), np.full(len(given), math.inf)
        allowed = int(min(len(given), self._evaluations_left()))
        for start in range(0, allowed, step):
            part = slice(start, min(start + step, allowed))
            objective[part], violation[part] = self._evaluate(given[part])
        leader = self._problem.leader
        return Evaluation(leader.sign * leader.scale * objective + 0.0, violation)

    def respond(self, decision: Mapping[int, float], *, ties: bool) -> Point | None:
        """Returns the decision with each follower's optimal response; None if one has no proven optimum."""
        problem = self._checker.problem
        point = {j: variable.nearest(decision.get(j, 0.0)) for j, variable in enumerate(problem.variables)}
        scaled = self._scaled.crush(point)
        batch = self._engine.respond(np.array([[scaled[j]] for j in range(len(scaled))]), self._clock, ties=ties)
        if not batch.has_response[0]:
            return None
        for j, value in self._scaled.postsolve(batch.point(0)).items():
            if j not in problem.leader.own:
                point[j] = problem.variables[j].nearest(value) + 0.0
        return point

    def _checked(self, decisions: Any) -> Array:
        count = len(self.columns)
        wanted = f"an array of shape (k, {count}), with a row for each decision and a column for each of `variables`"
        try:
            given = np.array(decisions, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"The decisions must be numbers: {wanted}.") from None
        if given.ndim != 2 or given.shape[1] != count:
            advice = " Pass one decision as [decision]." if given.shape == (count,) else ""
            advice += " Transpose it." if given.ndim == 2 and len(given) == count else ""
            raise InputError(f"The decisions have shape {given.shape}, and must be {wanted}.{advice}")
        if not np.isfinite(given).all():
            row, column = np.argwhere(~np.isfinite(given))[0]
            name = self._checker.problem.name(self.columns[column])
            raise InputError(f"Decision {row} gives '{name}' the value {given[row, column]}. Give a finite number.")
        return given

    def _evaluate(self, given: Array) -> tuple[Array, Array]:
        """The scaled problem's minimised objective, and the violation."""
        lower, upper = self.bounds.T
        lower = np.where(self.integrality, np.ceil(lower), lower)
        upper = np.where(self.integrality, np.floor(upper), upper)
        nearest = np.clip(np.where(self.integrality, np.round(given), given), lower, upper)
        distance = np.abs(given - nearest) / np.where(self.integrality, 1.0, np.maximum(np.abs(nearest), self._units))
        violation = np.where(distance > numerics.FEASIBILITY, distance, 0.0).sum(axis=1)

        points = self._scaled_points(nearest)
        self._complete(points, self._decision_rows)
        batch = self._engine.respond(points, self._clock, ties=not self._problem.pessimistic)
        if self._problem.pessimistic:
            violation += self._take_worst_responses(batch)
        if self._coupling_rows:
            self._complete(batch.points, self._imposed_rows, self._linking)
        objective = np.where(batch.has_response, self._objective(batch.points)[0], math.nan)
        violation += self._decision_violations(batch.points)
        coupling = self._coupling_violations(batch.points) + ~np.isfinite(objective)
        violation += np.where(batch.has_response, coupling, 0.0)
        if not batch.has_response.all():
            failed = ~batch.has_response
            violation[failed] += self._infeasibility(batch.points[:, failed], self._clock)
        if self._on_batch is not None:
            self._on_batch(len(given), self._feasible_points(batch, objective, violation))
        return objective, violation

    def _feasible_points(self, batch: Batch, objective: Array, violation: Array) -> Iterator[Point]:
        """Yields the batch's feasible points, best first, in the variables of the checker's problem."""
        feasible = np.flatnonzero(violation == 0)
        for column in feasible[np.argsort(objective[feasible], kind="stable")].tolist():
            yield self._scaled.postsolve(batch.point(column))

    def _scaled_points(self, decisions: Array) -> Array:
        points = np.repeat(self._start[:, None], len(decisions), axis=1)
        points[self.columns] = decisions.T
        for changed, new_values in self._scaling:
            points[changed] = new_values(points)
        return points

    def _complete(self, points: Array, rows: list[Row], held: frozenset[int] = frozenset()) -> None:
        """Sets the leader's auxiliary variables, such as a Piecewise's weights, to suit the rows."""
        unknown = sorted((self._problem.leader.own & self._problem.completable) - held)
        if not unknown:
            return
        for column in range(points.shape[1]):
            point = completed(self._problem, dict(enumerate(points[:, column].tolist())), unknown, rows)
            points[unknown, column] = [point.get(j, points[j, column]) for j in unknown]

    def _take_worst_responses(self, batch: Batch) -> Array:
        """Puts in the responses that are worst for the objective. Returns by how much others violate a row."""
        violation = np.zeros(batch.points.shape[1])
        for column in np.flatnonzero(batch.has_response & batch.may_have_ties).tolist():
            worst = self._adversary.worst_case(batch.point(column), self._clock)
            batch.has_response[column] = worst.unproven is None and OBJECTIVE not in worst.violated
            batch.points[:, column] = [worst.point[j] for j in range(len(batch.points))]
            for position, changes in worst.violated.items():
                row = self._adversary.functions[position].row
                if row is None or changes is None:
                    violation[column] += 1.0
                else:
                    violation[column] += row.excess(ChainMap(changes, worst.point))
        return violation

    @cached_property
    def _engine(self) -> ResponseEngine:
        return ResponseEngine(self._checker.for_problem(self._problem))

    @cached_property
    def _adversary(self) -> Adversary:
        return Adversary(self._checker)

    @cached_property
    def _start(self) -> Array:
        return np.array([variable.nearest(0.0) for variable in self._checker.problem.variables])

    @cached_property
    def _units(self) -> Array:
        return np.array([self._checker.problem.units[j] for j in self.columns])

    @cached_property
    def _scaling(self) -> list[tuple[list[int], CompiledExprs]]:
        """For each step to the scaled problem, the variables that it changes, with their new values."""
        return [(list(step.new), CompiledExprs(step.new.values())) for step in self._scaled.steps if step.new]

    @cached_property
    def _linking(self) -> frozenset[int]:
        return frozenset(j for follower in self._problem.followers for j in follower.linking_variables)

    @cached_property
    def _imposed_rows(self) -> list[Row]:
        """The rows that no follower heeds."""
        problem = self._problem
        rows = [row for each in problem.followers for row in each.rows if row.body.variables.isdisjoint(each.own)]
        return [*problem.leader.rows, *rows]

    @cached_property
    def _decision_rows(self) -> list[Row]:
        return [row for row in self._imposed_rows if row.body.variables <= self._problem.leader.own]

    @cached_property
    def _coupling_rows(self) -> list[Row]:
        return [row for row in self._imposed_rows if not row.body.variables <= self._problem.leader.own]

    @cached_property
    def _objective(self) -> CompiledExprs:
        return CompiledExprs([self._problem.leader.objective])

    @cached_property
    def _decision_violations(self) -> RowViolations:
        return RowViolations(self._problem, self._decision_rows)

    @cached_property
    def _coupling_violations(self) -> RowViolations:
        return RowViolations(self._problem, self._coupling_rows)

    @cached_property
    def _infeasibility(self) -> FollowerInfeasibility:
        return FollowerInfeasibility(self._problem)
