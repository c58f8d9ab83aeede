"""Turns the points of optimistic problems into decisions that hold against ties, and against rounding."""

from __future__ import annotations

import math
from collections.abc import Callable

from ...algebra.expr import Point
from ...certification.ties.adversary import concerns
from ...model.structure import Structure
from ..core.search import Search
from .margins import Approach, preference
from .plans import Harm
from .relaxation import Relaxation
from .trials import DIGITS, Trial, Trials

_FIRST_INTERIM_SECONDS = 2.0
_NEAR, _JUMP_IN_GAPS = 5e-3, 10


class _Hopes(dict[int, Point]):
    """For each concern, the answers that a relaxation counts on."""

    def __init__(self, answers: Callable[[int], Point]) -> None:
        self._answers = answers

    def __missing__(self, position: int) -> Point:
        return self.setdefault(position, self._answers(position))


class Proposals:
    """The ledger keeps the best value, so a decision whose margin is too thin reaches it only as a last resort."""

    def __init__(self, problem: Structure, search: Search) -> None:
        self._search, self._trials = search, Trials(search)
        self._count, self.concerns = len(problem.variables), concerns(problem)
        self.latest: Point | None = None
        """The last point offered, in the user's variables."""
        self._fragile: Trial | None = None
        self._limits: list[tuple[float, Trial]] = []
        """Relaxations' optima: the value hoped for, and what came of it."""
        self._next_interim = search.clock.elapsed + _FIRST_INTERIM_SECONDS

    def offer(self, relaxation: Relaxation, point: Point) -> list[Harm]:
        hoped, trial = self._tried(relaxation, point)
        if trial is None:
            return []
        if self._search.clock.elapsed > self._next_interim:
            self._approach(trial, hoped)
            self._next_interim = 2 * self._search.clock.elapsed
        else:
            self._keep(trial)
        return self._harms(trial, hoped, point)

    def conclude(self, relaxation: Relaxation, point: Point) -> list[Harm] | None:
        """Makes the most of a relaxation's best point. None if the followers have no answer to it."""
        hoped, trial = self._tried(relaxation, point)
        if trial is None:
            return None
        self._approach(trial, hoped)
        if self._fragile is not None and self._fragile.value <= self._enough(self._search.bound):
            self._last_resort()
        return self._harms(trial, hoped, point)

    def finish(self) -> None:
        self._last_resort()
        search, trials = self._search, self._trials
        if search.best is None or not self._limits:
            return
        point = trials.form.crush(search.best)
        for goal, limit in reversed(self._limits):
            at = limit.worst.point
            is_near = all(abs(point[j] - at[j]) <= _NEAR * max(abs(at[j]), 1.0) for j in trials.seen)
            jumps = limit.value > search.objective + _JUMP_IN_GAPS * search.allowed_gap
            movers = [
                f for _, rival in trials.harms(limit, _Hopes(lambda _: point)) for f in trials.movers(point, rival)
            ]
            if is_near and jumps and movers and any(point[j] != at[j] for j in trials.seen):
                is_goal = 0 <= search.objective - goal <= _NEAR * search.state.gap_denominator
                self._remark(
                    f"The value {search.in_users_terms(goal):.7g}" if is_goal else "The best value", movers[0].name
                )
                return

    def _remark(self, value: str, follower: str) -> None:
        search, trials = self._search, self._trials
        best = search.best and trials.of(trials.form.crush(search.best))
        margin = f"keeps a margin that survives rounding to {DIGITS} digits"
        if not best or trials.spoilt_by_rounding(best):
            margin = f"has a margin too thin to be rounded to {DIGITS} digits; a wider gap leaves more room"
        if search.solved:
            search.note("attained", False)
        why = f"at the limit, follower '{follower}' is indifferent"
        search.note("remark", f"{value} is approached but not attained here: {why}. This decision {margin}.")

    def _tried(self, relaxation: Relaxation, point: Point) -> tuple[_Hopes, Trial | None]:
        self.latest = relaxation.answers(0, point)
        hoped = _Hopes(lambda position: self._trials.form.crush(relaxation.answers(position, point)))
        return hoped, self._trials.of(hoped[0])

    def _harms(self, trial: Trial, hoped: _Hopes, point: Point) -> list[Harm]:
        trials, harms = self._trials, []
        own = {j: point[j] for j in range(self._count)}
        for position, rival in trials.harms(trial, hoped):
            movers = trials.movers(hoped[position], rival)
            is_lasting = any(
                not preference(follower, hoped[position], rival).variables
                for follower in movers
                if follower.is_convex or follower.stake.degree(follower.own) <= 1
            )
            harms.append(Harm(position, own, trials.form.postsolve(rival), is_lasting))
        return harms

    def _enough(self, bound: float) -> float:
        """The worst value that is within the gap of a bound."""
        state = self._search.state
        size = max(abs(bound) * (1 - state.gap), state.gap_denominator if state.gap_denominator <= 1 else 0.0)
        return bound + 0.95 * state.gap * size if math.isfinite(bound) else bound

    def _approach(self, trial: Trial, hoped: _Hopes) -> None:
        search, trials = self._search, self._trials
        goal = trials.problem.leader.objective.value(hoped[0]) * trials.form.scale
        spoilt = self._keep(trial)
        if trials.continuous and trial.value > goal:
            self._limits.append((goal, trial))
        if search.solved or not trials.continuous or goal >= search.objective:
            return
        enough = self._enough(search.bound)
        start = trial if spoilt is None else spoilt._replace(value=math.inf)
        best = Approach(trials, hoped).best(start, enough if enough > goal else self._enough(goal))
        if best is not start:
            self._keep(best)

    def _keep(self, trial: Trial) -> Trial | None:
        """Returns the trial of the rounded decision instead, if that one is spoilt."""
        if not trial.value < self._search.objective:
            return None
        spoilt = self._trials.spoilt_by_rounding(trial)
        if spoilt is None:
            self._trials.keep(trial)
        elif self._fragile is None or trial.value < self._fragile.value:
            self._fragile = trial
        return spoilt

    def _last_resort(self) -> None:
        search, fragile = self._search, self._fragile
        if fragile is None or search.solved:
            return
        is_far_better = search.objective - fragile.value > _JUMP_IN_GAPS * search.allowed_gap
        if is_far_better or fragile.value <= self._enough(search.bound):
            self._trials.keep(fragile)
