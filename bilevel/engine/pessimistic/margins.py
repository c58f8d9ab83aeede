"""Moves a decision at which a follower is indifferent to one at which it prefers what the leader assumed.

Each worse response that turns up must cost the follower more, by a margin. An LP finds the cheapest such step.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from ... import numerics
from ...algebra.calculus import gradient
from ...algebra.expr import Expr, Point
from ...algebra.program import Program, Row
from ...certification.ties import NARROW
from ...certification.tolerances import magnitude
from ...certification.worst_case import OBJECTIVE
from ...model.structure import Level
from .evaluation import DIGITS, Assumed, Evaluation, WorstCaseEvaluator

# Margins are shares of the decision's size.
_USUAL_MARGIN = 4 * (5 * 10.0**-DIGITS)
"""Four times the most that rounding moves a number."""
_NARROWEST_MARGIN = 4 * NARROW.share
"""Any less would still count as a tie."""
_WIDEST_MARGIN = 3e-3
_MOST_MARGINS_IN_A_STEP = 200.0
# A variable's size is that of its value as written, within these multiples of its scaled size.
_LEAST_SIZE = 0.1
_MOST_SIZE = 50.0
_MOST_ROUNDS = 60
# The LP's costs: of missing a margin, and the least of missing one and of moving a variable.
_PENALTY = 1e5
_LEAST_HARM = 1e-3
_LEAST_COST = 1e-2


class _Incentive(NamedTuple):
    """A linear function of the step that must be positive, for a follower to shun one response."""

    slopes: dict[int, float]
    value: float
    harm: float
    """What that response costs the leader, as a share of an upper-level function."""


def preference(follower: Level, assumed: Point, rival: Point) -> Expr:
    """Returns what the rival response would cost the follower beyond the assumed one, as a function of the decision."""
    # Terms on which the responses agree are left out, so that a large one hides no difference in the others.
    moved = {j for j in follower.own if not math.isclose(assumed[j], rival[j], rel_tol=numerics.TIGHT_TOLERANCE)}
    differing = follower.own_objective.involving(moved)
    assumed_cost = differing.substitute({j: assumed[j] for j in follower.own})
    rival_cost = differing.substitute({j: rival[j] for j in follower.own})
    terms = {}
    for monomial, difference in (rival_cost - assumed_cost).terms.items():
        size = max(abs(assumed_cost.terms.get(monomial, 0.0)), abs(rival_cost.terms.get(monomial, 0.0)))
        if abs(difference) > numerics.FEASIBILITY * size:
            terms[monomial] = difference
    return Expr(terms)


class MarginSearch:
    """Searches near a relaxation's point for a decision at which the followers do what the relaxation assumed."""

    def __init__(self, evaluator: WorstCaseEvaluator, assumed: Assumed) -> None:
        self._evaluator = evaluator
        self._problem = evaluator.problem
        self._assumed = assumed
        self._centre = centre = assumed(OBJECTIVE)
        written = evaluator.scaled.postsolve(centre)
        doubled = evaluator.scaled.crush({j: 2 * written[j] for j in evaluator.continuous})
        self._sizes = {}
        for j in evaluator.continuous:
            size = max(abs(doubled[j] - centre[j]), _LEAST_SIZE * self._problem.units[j])
            self._sizes[j] = min(size, _MOST_SIZE * max(abs(centre[j]), 1.0))
        self._incentives: dict[frozenset[tuple[int, float]], _Incentive] = {}

    def best(self, start: Evaluation, enough: float) -> Evaluation:
        """Returns the first decision whose value is `enough`, at the widest margin that allows it; else the best."""
        if not (self._sizes and self._add_incentives(start)):
            return start
        best = start
        margin: float | None = _USUAL_MARGIN
        for _ in range(_MOST_ROUNDS):
            point = None if margin is None or self._evaluator.clock.expired else self._step(margin)
            if margin is None or point is None or (evaluation := self._evaluator.evaluate(point)) is None:
                break
            best = min(best, evaluation, key=lambda each: each.value)
            if self._add_incentives(evaluation):
                continue
            if evaluation.value <= enough:
                return evaluation
            margin = self._next_margin(margin, evaluation, enough)
        return best

    def _next_margin(self, margin: float, evaluation: Evaluation, enough: float) -> float | None:
        """A wider margin if a tie remains, and a narrower one if the step costs too much. None if neither may help."""
        if next(self._missing_incentives(evaluation), None) is not None:
            return 4 * margin if _USUAL_MARGIN <= margin < _WIDEST_MARGIN / 4 else None
        ideal = self._problem.leader.objective.value(self._centre) * self._evaluator.scaled.scale
        if not (_NARROWEST_MARGIN < margin <= _USUAL_MARGIN and evaluation.value > ideal):
            return None
        # The loss is about proportional to the margin.
        affordable = 0.8 * (enough - ideal) / (evaluation.value - ideal)
        return max(_NARROWEST_MARGIN, margin * min(max(affordable, 0.1), 0.7))

    def _add_incentives(self, evaluation: Evaluation) -> bool:
        """Adds those against the evaluation's worst responses. True if any is new."""
        known = len(self._incentives)
        for incentive in self._missing_incentives(evaluation):
            key = frozenset((j, round(slope, 4)) for j, slope in incentive.slopes.items())
            self._incentives.setdefault(key, incentive)
        return len(self._incentives) > known

    def _missing_incentives(self, evaluation: Evaluation) -> Iterator[_Incentive]:
        for position, worst in self._evaluator.harmed(evaluation, self._assumed):
            assumed, expr = self._assumed(position), self._evaluator.adversary.functions[position].expr
            for follower in self._evaluator.jumping_followers(assumed, worst):
                rival = assumed | {j: worst[j] for j in follower.own}
                harm = (expr.value(rival) - expr.value(assumed)) / (magnitude(self._problem, expr, assumed) or 1.0)
                if harm > 0 and (incentive := self._incentive(follower, assumed, rival, harm)) is not None:
                    yield incentive

    def _incentive(self, follower: Level, assumed: Point, rival: Point, harm: float) -> _Incentive | None:
        """Makes the rival response dearer or, failing that, infeasible."""
        options = [preference(follower, assumed, rival)]
        if not follower.is_convex:
            for row in follower.rows:
                for body, limit in ((row.body, row.upper), (-row.body, -row.lower)):
                    if limit < math.inf and body.value(rival) > body.value(assumed):
                        options.append(body - limit)
        for option in options:
            slopes = self._slopes(option, rival)
            size = sum(map(abs, slopes.values()))
            if 0 < size < math.inf and option.value(rival) > -_WIDEST_MARGIN * size:
                return _Incentive({j: slope / size for j, slope in slopes.items()}, option.value(rival) / size, harm)
        return None

    def _slopes(self, expr: Expr, point: Point) -> dict[int, float]:
        """The gradient in the leader's continuous variables, each measured in its size."""
        slopes = {j: partial.value(point) * self._sizes[j] for j, partial in gradient(expr, self._sizes).items()}
        return {j: slope for j, slope in slopes.items() if slope}

    def _step(self, margin: float) -> Point | None:
        """The nearest decision that gives every incentive. The LP's variables are steps, counted in margins."""
        problem, centre = self._problem, self._centre
        program = Program(next_index=len(problem.variables))
        objective_slopes = self._slopes(problem.leader.objective, centre)
        steepest = max(map(abs, objective_slopes.values()), default=1.0)
        costs = {}
        for j, size in self._sizes.items():
            variable = problem.variables[j]
            lower = max((variable.lower - centre[j]) / (margin * size), -_MOST_MARGINS_IN_A_STEP)
            upper = min((variable.upper - centre[j]) / (margin * size), _MOST_MARGINS_IN_A_STEP)
            program.variables[j] = variable._replace(lower=lower, upper=upper)
            length = program.add_variable("length", 0.0)
            program.rows += [Row(Expr.affine({length: 1, j: sign}), lower=0.0) for sign in (1, -1)]
            costs[length] = abs(objective_slopes.get(j, 0.0)) / steepest + _LEAST_COST
        for incentive in self._incentives.values():
            shortfall = program.add_variable("shortfall", 0.0)
            program.add_row(Expr.affine(incentive.slopes | {shortfall: 1.0}), lower=1 - incentive.value / margin)
            costs[shortfall] = _PENALTY * max(incentive.harm, _LEAST_HARM)
        for row in self._rows_to_keep():
            slopes, value = self._slopes(row.body, centre), row.body.value(centre)
            if slopes and math.isfinite(sum(slopes.values())):
                below, above = min(row.lower - value, 0.0), max(row.upper - value, 0.0)
                program.add_row(Expr.affine(slopes), below / margin, above / margin)
        program.objective = Expr.affine(costs)
        steps = self._evaluator.search.optimize(program, clock=self._evaluator.clock).values
        if steps is None:
            return None
        moved = {j: centre[j] + margin * size * steps[j] for j, size in self._sizes.items()}
        return centre | {j: problem.variables[j].nearest(value) for j, value in moved.items()}

    def _rows_to_keep(self) -> Iterator[Row]:
        """The leader's rows, and the followers' rows in integers alone. A continuous response moves with the step."""
        yield from self._problem.leader.rows
        for follower in self._problem.followers:
            for row in follower.rows:
                if all(self._problem.variables[j].integer for j in row.body.variables & follower.own):
                    yield row
