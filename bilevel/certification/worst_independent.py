"""Maximises an expression over the optimal responses of followers that do not react to one another."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .. import numerics
from .._building.components import connected_components, group_by_shared_keys
from ..algebra.expr import Expr, Point, monomial_variables
from ..algebra.intervals import Interval, interval
from ..algebra.program import Program, Row, typical_coefficient
from ..algebra.tightening import tighten
from ..caching import cached_property
from ..clock import Clock
from ..model.structure import Structure
from ..solvers.dispatch import optimize
from ..solvers.interface import Outcome, Request
from ..solvers.lp import IncrementalLP
from .best_response import MOST_NODES_WITHOUT_A_TIME_LIMIT
from .optimal_set import OptimalSet
from .tolerances import HARMLESS_GAIN, magnitude

_SMALL_ENOUGH_TO_STAY_WHOLE = 100
# A feasible point is known from the start, and these heuristics would take nine tenths of the time.
_SETTINGS = {"scip": {f"heuristics/{name}/freq": -1 for name in ("multistart", "subnlp", "nlpdiving", "mpec", "alns")}}


class UnprovenMaximum(Exception):
    """The worst response was not proven. `variable` is one of the follower in question."""

    def __init__(self, variable: int) -> None:
        super().__init__(variable)
        self.variable = variable


class NoMaximum(Exception):
    """The expression is unbounded over the optimal responses."""


@dataclass(eq=False)
class _Block:
    """Variables of one optimal set that share no row with its others."""

    optimal: OptimalSet
    program: Program

    @cached_property
    def is_linear(self) -> bool:
        return self.program.is_linear and self.program.is_continuous

    @cached_property
    def lp(self) -> IncrementalLP:
        return IncrementalLP(self.program, Clock(), dual_tolerance=numerics.FINEST_TOLERANCE)


class IndependentResponses:
    """The product of some followers' optimal sets: any response of one goes with any response of another.

    Attributes:
        point: The decision, with one optimal response of each follower.
    """

    def __init__(self, problem: Structure, point: Point, sets: Iterable[OptimalSet]) -> None:
        self._problem = problem
        self.point = dict(point)
        self._block_of: dict[int, _Block] = {}
        """For each variable in which responses may differ."""
        for optimal in sets:
            self.point.update(optimal.response)
            self._block_of.update((j, block) for block in _blocks(optimal) for j in block.program.variables)
        self._settled = {j: value for j, value in self.point.items() if j not in self._block_of}

    def may_exceed(self, expr: Expr, limit: float) -> bool:
        """False if the responses do not move the expression, or interval arithmetic keeps it within the limit."""
        if expr.variables.isdisjoint(self._block_of):
            return False
        _, highest = interval(expr.substitute(self._settled), self._box)
        return highest > limit

    def maximise(self, expr: Expr, clock: Clock) -> Point:
        """Returns the changes to `point` that maximise the expression. Raises `UnprovenMaximum` or `NoMaximum`."""
        if expr.variables.isdisjoint(self._block_of):
            return {}
        terms = {monomial: c for monomial, c in expr.substitute(self._settled).terms.items() if monomial}
        # What is left of a term when a decision misses 0 by roundoff would upset a solver's scaling.
        negligible = numerics.ROUNDOFF * max(map(abs, terms.values()), default=0.0)
        monomials = [monomial for monomial, coefficient in terms.items() if abs(coefficient) > negligible]
        values: Point = {}
        for group in group_by_shared_keys(monomials, lambda m: {self._block_of[j] for j in monomial_variables(m)}):
            goal = Expr({monomial: terms[monomial] for monomial in group})
            blocks = list(dict.fromkeys(self._block_of[j] for j in sorted(goal.variables)))
            values.update(self._maximise_over(goal, blocks, clock))
        return values

    @cached_property
    def _box(self) -> dict[int, Interval]:
        programs = [block.program for block in dict.fromkeys(self._block_of.values())]
        box = {j: bounds for program in programs for j, bounds in program.box().items()}
        tighten(box, [row for program in programs for row in program.rows], passes=1)
        return box

    def _maximise_over(self, goal: Expr, blocks: list[_Block], clock: Clock) -> Point:
        if goal.degree() <= 1 and blocks[0].is_linear and (found := _by_simplex(goal, blocks[0], clock)) is not None:
            return found
        variables = {j: variable for block in blocks for j, variable in block.program.variables.items()}
        joint = Program(variables, [row for block in blocks for row in block.program.rows], -goal)
        known = {j: self.point[j] for j in variables}
        negligible = HARMLESS_GAIN * magnitude(self._problem, goal, known)
        near = self._solve(joint, known, clock)
        candidates = [self._true_responses(goal, blocks, near, clock)]
        if joint.has_integers and (candidates[0] is None or goal.value(near) - goal.value(candidates[0]) > negligible):
            # The slack on the followers' objectives may have hidden worse values of the integers.
            strict = replace(joint, rows=[row for block in blocks for row in _rows_without_slack(block)])
            near = self._solve(strict, known, clock)
            candidates.append(self._true_responses(goal, blocks, near, clock))
        if candidates[-1] is None and goal.value(near) - goal.value(known) > negligible:
            raise UnprovenMaximum(min(variables))
        return max([known, *filter(None, candidates)], key=goal.value)

    def _solve(self, program: Program, known: Point, clock: Clock) -> Point:
        tolerance = gap = numerics.TIGHT_TOLERANCE
        if not program.is_linear:
            tolerance = numerics.NONLINEAR_TOLERANCE
            # The tolerance on a curved row moves the optimum by more than a fine gap.
            gap = numerics.DUAL_TOLERANCE if program.row_degree <= 1 else 2 * numerics.FEASIBILITY
        size = magnitude(self._problem, program.objective, known)
        request = Request(
            clock,
            absolute_gap=gap * size if math.isfinite(size) else 0.0,
            start=known,
            settings=_SETTINGS,
            node_limit=MOST_NODES_WITHOUT_A_TIME_LIMIT if math.isinf(clock.remaining) else None,
        )
        for attempt in (replace(request, tolerance=tolerance), request):
            found = optimize(program, attempt, free_only=True)
            if found.outcome is Outcome.UNBOUNDED:
                raise NoMaximum
            if found.outcome is Outcome.OPTIMAL and found.values is not None:
                return {j: variable.nearest(found.values[j]) + 0.0 for j, variable in program.variables.items()}
        raise UnprovenMaximum(min(program.variables))

    def _true_responses(self, goal: Expr, blocks: list[_Block], near: Point, clock: Clock) -> Point | None:
        """The worst exact responses beside a solver's; None if one of those is no tie after all."""
        values = dict(near)
        for block in blocks:
            if (source := block.optimal.source) is None:
                continue
            response = {j: values[j] for j in block.program.variables}
            local = source.local_optimal_set(response, clock) or OptimalSet(response, Program())
            if not source.with_wide_errors().is_as_good(local.response, block.optimal.response):
                return None
            inner = IndependentResponses(self._problem, values, [local])
            values = inner.point | inner.maximise(goal, clock)
        return values


def _blocks(optimal: OptimalSet) -> list[_Block]:
    program = optimal.program
    if optimal.source is not None or len(program.variables) <= _SMALL_ENOUGH_TO_STAY_WHOLE:
        return [_Block(optimal, program)]
    groups = connected_components(program.variables, (row.body.variables for row in program.rows))
    parts = [Program({j: program.variables[j] for j in group}) for group in groups]
    part_of = {j: part for part in parts for j in part.variables}
    for row in program.rows:
        part_of[min(row.body.variables)].rows.append(row)
    return [_Block(optimal, part) for part in parts]


def _rows_without_slack(block: _Block) -> list[Row]:
    if block.optimal.source is None:
        return block.program.rows
    *rows, cost = block.program.rows
    return [*rows, cost._replace(upper=cost.body.value(block.optimal.response))]


def _by_simplex(goal: Expr, block: _Block, clock: Clock) -> Point | None:
    variables = block.program.variables
    slopes = (goal / typical_coefficient(goal)).linear
    if not block.program.rows:
        values = {j: variables[j].upper if slope > 0 else variables[j].lower for j, slope in slopes.items()}
        if not all(map(math.isfinite, values.values())):
            raise NoMaximum
        return values
    block.lp.set_costs(np.array([-slopes.get(j, 0.0) for j in variables]))
    if block.lp.solve(clock) is not Outcome.OPTIMAL:
        return None
    return {j: variables[j].nearest(value) + 0.0 for j, value in block.lp.point().items()}
