"""What a running strategy talks to."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from ..algebra.expr import Point
from ..algebra.program import Program
from ..certification.feasibility import cleaned
from ..certification.judge import Judge
from ..certification.responses import mended, respond
from ..clock import Clock
from ..model.structure import Level, Structure
from ..reductions.forms import Forms
from ..reductions.step import Form
from ..solvers import local
from ..solvers.dispatch import optimize, run
from ..solvers.interface import Request, Solution
from .ledger import SOLVER_NOISE, Claimant, Ledger, Observer

# Strategies stop this much early, so that their last point can still be certified within the limit.
_RESERVED_SHARE, _MOST_RESERVED_SECONDS = 0.05, 3.0
_NOISE = 1e-7
_OTHER_SOLVER = {"highs": "scip", "scip": "highs"}


class Search:
    """One strategy's view of the best certified point and the proven bounds.

    Points are of `problem`, and values are of `problem.leader.objective`, which is minimised. Each point is mapped
    back and certified on the model as it was written.
    """

    def __init__(
        self,
        problem: Structure,
        clock: Clock | None = None,
        *,
        gap: float = 1e-4,
        solver: str | None = None,
        seed: int = 0,
        observer: Observer | None = None,
        reductions: bool = True,
        workers: int = 1,
    ) -> None:
        self.problem, self.gap, self.solver, self.seed, self.workers = problem, gap, solver, seed, workers
        clock = clock or Clock()
        left = clock.remaining
        self.clock = clock.portion(at_most=left - min(left * _RESERVED_SHARE, _MOST_RESERVED_SECONDS))
        self.forms = Forms(problem, self.clock, optional=reductions)
        self.ledger = Ledger(self.forms, clock, gap, observer)
        self.form = Form(problem)
        self.claimant = Claimant("")
        self._followers_clock = clock
        """Followers may answer until the very limit, but must not keep other strategies from their turns."""
        self._judge: Judge = self.ledger.judge
        self._best: tuple[Point | None, Point | None] = (None, None)

    def view(self, form: Form, claimant: Claimant | None = None, clock: Clock | None = None) -> Search:
        """The same search, for another strategy or on another form of the problem."""
        other = copy.copy(self)
        other.form, other.problem, other._best = form, form.problem, (None, None)
        other.claimant, other.clock = claimant or self.claimant, clock or self.clock
        other._followers_clock = self.ledger.clock.in_turn_with(other.clock)
        if form.problem is not self.problem:
            other._judge = self.ledger.judge.for_form(form.problem)
        return other

    def afresh(self, claimant: Claimant, clock: Clock) -> Search:
        """A search of the same problem that knows the best point, and none of the claims."""
        other = self.view(Form(self.ledger.problem), claimant, clock)
        other.ledger = Ledger(self.forms, clock, self.gap, judge=self.ledger.judge)
        other._followers_clock = clock
        for point, _, certificate, finder in self.ledger.incumbents[-1:]:
            other.ledger.keep(point, certificate, finder)
        return other

    @property
    def best(self) -> Point | None:
        written = self.ledger.best
        if written is not self._best[0]:
            self._best = (written, None if written is None else self.form.forth(written))
        return self._best[1]

    @property
    def objective(self) -> float:
        return self.ledger.objective / self.form.scale

    @property
    def bound(self) -> float:
        """The best proven bound: -inf without one, inf if the problem is infeasible."""
        return self.ledger.bound / self.form.scale

    @property
    def allowed_gap(self) -> float:
        """The absolute gap at which the best point counts as optimal."""
        return self.ledger.allowed_gap / self.form.scale

    @property
    def solved(self) -> bool:
        return self.ledger.solved

    @property
    def done(self) -> bool:
        """Solved, out of time, or interrupted."""
        return self.solved or self.clock.expired

    def in_users_terms(self, value: float) -> float:
        """A value of the leader's objective, in the user's sense and units."""
        return self.problem.leader.sign * self.form.scale * value + 0.0

    def propose(self, point: Mapping[int, float]) -> bool:
        """Submits values for all variables, and says whether they are certified. The best such point is kept."""
        return self._consider(point, is_answer=True) is not None

    def try_point(self, point: Mapping[int, float]) -> bool:
        """`propose` for a trial: a failure never makes the result `rejected`."""
        return self._consider(point) is not None

    def best_response(self, follower: Level, point: Mapping[int, float]) -> Solution:
        """One follower's problem with all else fixed at the point. OPTIMAL means proven."""
        return self._judge.best_response(follower, point, self._followers_clock)

    def respond(self, decision: Mapping[int, float], *, ties: bool = True) -> Point | None:
        """The leader's values with each follower's optimal answer; None if one has no proven optimum.

        With `ties`, linear and integer followers break ties the leader's way. The leader's
        constraints are not checked.
        """
        return respond(self._judge, decision, self._followers_clock, ties=ties)

    def try_decision(self, decision: Mapping[int, float], *, ties: bool = True) -> float | None:
        """The objective of a decision with the followers' answers, if `try_point` certifies that point."""
        point = self.respond(decision, ties=ties)
        return None if point is None else self._consider(mended(self._judge, point, self._followers_clock))

    def prove_bound(self, bound: float) -> None:
        """No bilevel-feasible point is better than this. Never pass a guess."""
        self.ledger.claim_bound(self.claimant, min(bound * self.form.scale, self.form.ceiling))

    def prove_infeasible(self, reason: str) -> None:
        """No bilevel-feasible point exists. The reason should name the levels or constraints in conflict."""
        self.ledger.proofs[self.claimant] = reason
        self.prove_bound(math.inf)

    def prove_unbounded(self, reason: str) -> None:
        """The objective improves without end. This counts only once some point is certified."""
        self.ledger.claim_unbounded(self.claimant, reason)

    def optimize(self, program: Program, *, prefer: Literal["highs", "scip"] = "highs", **request: Any) -> Solution:
        """Solves a single-level program globally, with this search's clock, seed and solver.

        `prefer` chooses among the free solvers, unless the user has chosen.
        Other keywords: `clock`, `gap`, `absolute_gap`, `tolerance`, `start`, `cutoff`, `node_limit`,
        `on_solution`, `on_bound`, `should_stop`, and `settings` ({solver: {parameter: value}}).
        """
        attempt = self.claimant.attempt
        usual = Request(self.clock, seed=self.seed + attempt, cautious=attempt > 0, threads=self.workers)
        if attempt and self.solver is None:
            free = prefer if program.is_continuous else _OTHER_SOLVER[prefer]
            return optimize(program, replace(usual, **request), free_only=True, free=free)
        return optimize(program, replace(usual, **request), self.solver, free=prefer)

    def optimize_locally(self, program: Program, start: Mapping[int, float] | None = None, **request: Any) -> Solution:
        """Looks for a local optimum of a smooth, continuous program. It gives no bound."""
        return run(local.solve, program, replace(Request(self.clock, start=start), **request))

    def record(self, event: str, **facts: Any) -> None:
        """Adds an entry to the result's history. Give objective values through `in_users_terms`."""
        if self.form.steps and isinstance(named := facts.get("point"), Mapping):
            point = {j: named[v.name] for j, v in enumerate(self.problem.variables) if v.name in named}
            facts["point"] = self.ledger.problem.named(self.form.back(point))
        if not self.clock.called_off:
            self.ledger.record(event, self.claimant.name, **facts)

    def note(self, key: str, value: Any) -> None:
        """Puts something that JSON can hold into the result's `details`."""
        if not self.clock.called_off:
            self.ledger.details[key] = value

    def begin(self, strategy: str) -> None:
        """Credits what follows to the named strategy."""
        self.claimant = self.claimant._replace(name=strategy)
        self.ledger.latest = strategy

    def _consider(self, given: Mapping[int, float], *, is_answer: bool = False) -> float | None:
        ledger, name = self.ledger, self.claimant.name
        if not self.form.steps:
            return ledger.consider(given, name, is_answer=is_answer)
        own = cleaned(self.problem, self.problem.unused_defaults | dict(given), SOLVER_NOISE)
        is_futile = not (is_answer or ledger.problem.pessimistic) and len(own) == len(self.problem.variables)
        if is_futile and (value := self.problem.leader.objective.value(own)) >= self.objective:
            return value if self._judge.certify(own, ledger.clock, thorough=False) else None
        point = self.form.back(own)
        objective = ledger.consider(point, name)
        if objective is None and (snapped := _without_noise(self.problem, own)) != own:
            objective = ledger.consider(self.form.back(snapped), name)
        # Reductions keep the answers, but not every digit of them, nor the values of integers that they relax.
        if objective is None and self._judge.certify(own, ledger.clock, thorough=False):
            answered = respond(ledger.judge, point, ledger.clock, ties=True)
            objective = (
                None if answered is None else ledger.consider(mended(ledger.judge, answered, ledger.clock), name)
            )
        if objective is None and is_answer:
            ledger.consider(point, name, is_answer=True)
        return None if objective is None else objective / self.form.scale


def _without_noise(problem: Structure, point: Point) -> Point:
    """What is next to nothing in units near 1 may be much in the user's, so it is moved onto zero or a bound."""

    def snapped(index: int, value: float) -> float:
        variable = problem.variables[index]
        marks = (mark for mark in (variable.lower, variable.upper, 0.0) if abs(value - mark) <= _NOISE)
        return next(marks, value)

    return {j: snapped(j, value) for j, value in point.items()}
