"""Turns the points of optimistic relaxations into decisions that hold against ties, and against rounding."""

from __future__ import annotations

import math
from functools import cache

from ...algebra.expr import Point
from ...certification.worst_case import OBJECTIVE
from ...model.structure import Level, Structure
from ..core.search import Search
from .evaluation import DIGITS, Assumed, Evaluation, WorstCaseEvaluator
from .guards import HarmfulTie
from .margins import MarginSearch, preference
from .relaxation import OptimisticRelaxation

# A margin is costly to find, so a relaxation's passing points get one only this late, and then ever more rarely.
_SECONDS_TO_FIRST_MARGIN = 2.0
# A decision or a value is near another if it is within this share of it.
_NEAR = 5e-3
# A value is far from another if it is this many allowed gaps away.
_FAR_IN_GAPS = 10
_SHARE_OF_GAP_FOR_MARGINS = 0.95


class Candidates:
    """Evaluates relaxations' points, gives them margins, and submits them.

    The solve keeps the best value, so a decision that rounding would spoil is held back as a last resort.
    """

    def __init__(self, problem: Structure, search: Search) -> None:
        self._search = search
        self._evaluator = WorstCaseEvaluator(search)
        self._variable_count = len(problem.variables)
        self.latest: Point | None = None
        """The last point offered, in the user's variables."""
        self._held_back: Evaluation | None = None
        self._unattained: list[tuple[float, Evaluation]] = []
        """Relaxations' optima whose value was spoilt by a tie: the value assumed, and the true evaluation."""
        self._next_margin_at = search.clock.elapsed + _SECONDS_TO_FIRST_MARGIN

    def offer(self, relaxation: OptimisticRelaxation, point: Point) -> list[HarmfulTie]:
        """Takes a point of a relaxation that is still being solved. Returns the ties that spoil it."""
        assumed = self._assumed(relaxation, point)
        evaluation = self._evaluator.evaluate(assumed(OBJECTIVE))
        if evaluation is None:
            return []
        if self._search.clock.elapsed > self._next_margin_at:
            self._submit_with_margin(evaluation, assumed)
            self._next_margin_at = 2 * self._search.clock.elapsed
        else:
            self._submit(evaluation)
        return self._harmful_ties(evaluation, assumed, point)

    def offer_best(self, relaxation: OptimisticRelaxation, point: Point) -> list[HarmfulTie] | None:
        """Takes a relaxation's best point. Returns the ties that spoil it; None if a follower has no response."""
        assumed = self._assumed(relaxation, point)
        evaluation = self._evaluator.evaluate(assumed(OBJECTIVE))
        if evaluation is None:
            return None
        self._submit_with_margin(evaluation, assumed)
        if self._held_back is not None and self._held_back.value <= self._within_gap_of(self._search.bound):
            self._submit_held_back()
        return self._harmful_ties(evaluation, assumed, point)

    def finish(self) -> None:
        """Submits what was held back, and notes in the result if the best value is approached but not attained."""
        self._submit_held_back()
        search = self._search
        if search.best is None:
            return
        best = self._evaluator.scaled.crush(search.best)
        for value, limit in reversed(self._unattained):
            if (follower := self._indifferent_at(limit, best)) is not None:
                self._note_unattained(value, follower, best)
                return

    def _indifferent_at(self, limit: Evaluation, best: Point) -> Level | None:
        """The follower whose tie makes the limit far worse than the best decision, if that lies just beside it."""
        search, evaluator, point = self._search, self._evaluator, limit.worst.point
        distances = [abs(best[j] - point[j]) / max(abs(point[j]), 1.0) for j in evaluator.linking]
        if not 0 < max(distances, default=0.0) <= _NEAR:
            return None
        if limit.value <= search.objective + _FAR_IN_GAPS * search.allowed_gap:
            return None
        worst_points = (worst for _, worst in evaluator.harmed(limit, lambda _: best))
        return next((each for worst in worst_points for each in evaluator.jumping_followers(best, worst)), None)

    def _note_unattained(self, value: float, follower: Level, best: Point) -> None:
        search = self._search
        subject = "The best value"
        if 0 <= search.objective - value <= _NEAR * search.state.gap_denominator:
            subject = f"The value {search.in_users_terms(value):.7g}"
        evaluation = self._evaluator.evaluate(best)
        margin = f"keeps a margin that survives rounding to {DIGITS} digits"
        if evaluation is None or self._evaluator.worse_when_rounded(evaluation):
            margin = f"has a margin too thin to be rounded to {DIGITS} digits; a wider gap leaves more room"
        if search.solved:
            search.note("attained", False)
        why = f"at the limit, follower '{follower.name}' is indifferent"
        search.note("remark", f"{subject} is approached but not attained here: {why}. This decision {margin}.")

    def _assumed(self, relaxation: OptimisticRelaxation, point: Point) -> Assumed:
        self.latest = relaxation.assumed_point(OBJECTIVE, point)
        return cache(lambda position: self._evaluator.scaled.crush(relaxation.assumed_point(position, point)))

    def _harmful_ties(self, evaluation: Evaluation, assumed: Assumed, point: Point) -> list[HarmfulTie]:
        evaluator = self._evaluator
        own = {j: point[j] for j in range(self._variable_count)}
        ties = []
        for position, worst in evaluator.harmed(evaluation, assumed):
            is_structural = any(
                not preference(follower, assumed(position), worst).variables
                for follower in evaluator.jumping_followers(assumed(position), worst)
                if follower.is_convex or follower.own_objective.degree(follower.own) <= 1
            )
            ties.append(HarmfulTie(position, own, evaluator.scaled.postsolve(worst), is_structural))
        return ties

    def _within_gap_of(self, bound: float) -> float:
        """The worst value that a bound would prove optimal, with a little to spare."""
        if not math.isfinite(bound):
            return bound
        state = self._search.state
        floor = state.gap_denominator if state.gap_denominator <= 1 else 0.0
        return bound + _SHARE_OF_GAP_FOR_MARGINS * state.gap * max(abs(bound) * (1 - state.gap), floor)

    def _submit_with_margin(self, evaluation: Evaluation, assumed: Assumed) -> None:
        search, evaluator = self._search, self._evaluator
        ideal = evaluator.problem.leader.objective.value(assumed(OBJECTIVE)) * evaluator.scaled.scale
        rounded = self._submit(evaluation)
        if not evaluator.continuous:
            return
        if evaluation.value > ideal:
            self._unattained.append((ideal, evaluation))
        if search.solved or ideal >= search.objective:
            return
        enough = self._within_gap_of(search.bound)
        if enough <= ideal:
            enough = self._within_gap_of(ideal)
        start = evaluation if rounded is None else rounded._replace(value=math.inf)
        best = MarginSearch(evaluator, assumed).best(start, enough)
        if best is not start:
            self._submit(best)

    def _submit(self, evaluation: Evaluation) -> Evaluation | None:
        """Submits an improving decision. If rounding spoils it, holds it back and returns the rounded one."""
        if not evaluation.value < self._search.objective:
            return None
        rounded = self._evaluator.worse_when_rounded(evaluation)
        if rounded is None:
            self._evaluator.submit(evaluation)
        elif self._held_back is None or evaluation.value < self._held_back.value:
            self._held_back = evaluation
        return rounded

    def _submit_held_back(self) -> None:
        """Submits it if it closes the gap, or is far better than the incumbent."""
        search, held_back = self._search, self._held_back
        if held_back is None or search.solved:
            return
        is_far_better = search.objective - held_back.value > _FAR_IN_GAPS * search.allowed_gap
        if is_far_better or held_back.value <= self._within_gap_of(search.bound):
            self._evaluator.submit(held_back)
