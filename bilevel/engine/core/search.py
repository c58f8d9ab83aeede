"""`Search`: the interface through which a running strategy submits points and bounds, and calls solvers."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, Literal

from ... import numerics
from ...algebra.expr import Point
from ...algebra.program import Program
from ...certification.checker import SolutionChecker
from ...certification.feasibility import violations
from ...certification.repair import repaired
from ...certification.responses import respond
from ...certification.tolerances import HARMLESS_GAIN
from ...clock import Clock
from ...model.structure import Level, Structure
from ...reductions.chain import switched_off
from ...reductions.core.step import ReducedProblem
from ...reductions.versions import ProblemVersions
from ...resources import thread_cap
from ...responses.evaluation import BatchEvaluator
from ...solvers import local
from ...solvers.dispatch import optimize, run
from ...solvers.interface import Request, Solution
from .setups import DEFAULT, Version
from .state import BoundSource, Observer, SolveState, completed
from .steps import Tracer

# Strategies stop this much early, so that their last point can still be certified within the limit.
_RESERVED_SHARE = 0.05
_MOST_RESERVED_SECONDS = 3.0
_MOST_SUBMITTED_OF_A_BATCH = 3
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
        reductions: bool | Mapping[str, bool] = True,
        workers: int = 1,
        max_evaluations: int | None = None,
    ) -> None:
        self.problem = problem
        self.gap = gap
        self.solver = solver
        self.seed = seed
        self.workers = workers
        clock = clock or Clock()
        left = clock.remaining
        self.clock = clock.portion(at_most=left - min(left * _RESERVED_SHARE, _MOST_RESERVED_SECONDS))
        self.versions = ProblemVersions(problem, self.clock, without=switched_off(reductions))
        self.state = SolveState(self.versions, clock, gap, observer)
        self.state.max_evaluations = max_evaluations or math.inf
        self.form = ReducedProblem(problem)
        """The reductions that lead from the model as written to `problem`."""
        self.setup = DEFAULT
        self.source = BoundSource("")
        self.tracer: Tracer | None = None
        """Takes a `StepReport` for each step while `bilevel.trace` runs the strategy; otherwise None."""
        self._followers_clock = clock
        """Followers may answer until the very limit, but must not keep other strategies from their turns."""
        self._checker: SolutionChecker = self.state.checker
        self._evaluator: BatchEvaluator | None = None
        self._best: tuple[Point | None, Point | None] = (None, None)
        """The incumbent as written, and in the variables of `problem`."""

    def view(self, form: ReducedProblem, claimant: BoundSource | None = None, clock: Clock | None = None) -> Search:
        """Returns the same search as another strategy sees it.

        Args:
            form: The version of the problem in which points and values are given.
            claimant: The run to which bounds are credited. By default it is this one.
            clock: The strategy's own clock. By default it is this one.
        """
        other = copy.copy(self)
        other.form = form
        other.problem = form.problem
        other.source = claimant or self.source
        other.clock = clock or self.clock
        other._best = (None, None)
        other._evaluator = None
        other._followers_clock = self.state.clock.in_turn_with(other.clock)
        if form.problem is not self.problem:
            other._checker = self.state.checker.for_problem(form.problem)
        return other

    def afresh(self, claimant: BoundSource, clock: Clock) -> Search:
        """Returns a separate search of the same problem, which knows the incumbent and none of the bounds."""
        other = self.view(ReducedProblem(self.state.problem), claimant, clock)
        other.setup = claimant.setup
        other.state = SolveState(self.versions, clock, self.gap, checker=self.state.checker)
        other._followers_clock = clock
        if self.state.incumbents:
            best = self.state.incumbents[-1]
            other.state.update_incumbent(best.point, best.certificate, best.finder)
        return other

    @property
    def best(self) -> Point | None:
        """The incumbent: the best certified point so far."""
        written, reduced = self._best
        if (latest := self.state.best) is not written:
            reduced = None if latest is None else self.form.crush(latest)
            self._best = (latest, reduced)
        return reduced

    @property
    def objective(self) -> float:
        """The incumbent's value; inf without one."""
        return self.state.objective / self.form.scale

    @property
    def bound(self) -> float:
        """The best proven bound: -inf without one, inf if the problem is infeasible."""
        return self.state.bound / self.form.scale

    @property
    def allowed_gap(self) -> float:
        """The absolute gap at which the best point counts as optimal."""
        return self.state.allowed_gap / self.form.scale

    @property
    def solved(self) -> bool:
        """True once the gap is closed, or the problem is proven infeasible or unbounded."""
        return self.state.solved

    @property
    def done(self) -> bool:
        """True if the strategy should return: the problem is solved, a budget is spent, or the run is called off."""
        if not self.state.evaluations_left:
            return True
        return self.solved or self.clock.expired or self._rests_on_distrusted_reductions()

    def checkpoint(self) -> None:
        """Lets the other strategies of a portfolio run, if this one's time slice is over. It may block for seconds.

        The methods that take points and bounds, or call solvers, do so too. Call it in a long loop that uses none.
        """
        self.clock.checkpoint()

    def in_users_terms(self, value: float) -> float:
        """A value of the leader's objective, in the user's sense and units."""
        return self.problem.leader.sign * self.form.scale * value + 0.0

    def propose(self, point: Mapping[int, float]) -> bool:
        """Submits values for all variables, and says whether they are certified. The best such point is kept."""
        objective = self._consider(point, is_proposal=True)
        self.checkpoint()
        return objective is not None and self._has_its_value(point, objective)

    def try_point(self, point: Mapping[int, float]) -> bool:
        """`propose` for a trial: a failure never makes the result `rejected`."""
        objective = self._consider(point)
        self.checkpoint()
        return objective is not None and self._has_its_value(point, objective)

    def best_response(self, follower: Level, point: Mapping[int, float]) -> Solution:
        """One follower's problem with all else fixed at the point. OPTIMAL means proven."""
        self.checkpoint()
        return self._checker.best_response(follower, point, self._followers_clock)

    @property
    def evaluate(self) -> BatchEvaluator:
        """Evaluates a batch of decisions, as `bilevel.Evaluator` does, and submits the best feasible one.

        Call it with an array of shape (k, n). It has `columns`, the numbers of those n variables, and their `bounds`
        and `integrality`. Its `objective` is in the leader's own sense and units. Decisions past the limit on
        evaluations get NaN and an infinite violation.
        """
        if self._evaluator is None:
            self._evaluator = BatchEvaluator(
                self._checker, self._followers_clock, self._submit_best, lambda: self.state.evaluations_left
            )
        return self._evaluator

    def respond(self, decision: Mapping[int, float], *, ties: bool = True) -> Point | None:
        """Returns the leader's values with each follower's optimal response; None if one has no proven optimum.

        With `ties`, followers that are convex or have a linear cost break ties the leader's way. The leader's
        constraints are not checked.
        """
        self.checkpoint()
        if not self.state.evaluations_left:
            return None
        self.state.evaluations += 1
        return self.evaluate.respond(decision, ties=ties)

    def try_decision(self, decision: Mapping[int, float], *, ties: bool = True) -> float | None:
        """Returns the objective of a decision with the followers' responses; None if that point is not feasible.

        The point is certified, and kept, if it improves on the incumbent.
        """
        point = self.respond(decision, ties=ties)
        if point is None:
            return None
        point = repaired(self._checker.scaled, point, self._followers_clock)
        if not self._cannot_improve(point):
            return self._consider(point)
        return None if next(violations(self.problem, point), None) else self.problem.leader.objective.value(point)

    def prove_bound(self, bound: float) -> None:
        """No bilevel-feasible point is better than this. Never pass a guess."""
        self.state.add_bound(self.source, min(bound * self.form.scale, self.form.cutoff))
        self.checkpoint()

    def prove_infeasible(self, reason: str = "") -> None:
        """No bilevel-feasible point exists. The framework finds the conflict; a reason is shown after it."""
        self.state.proofs[self.source] = reason
        self.prove_bound(math.inf)

    def prove_unbounded(self, reason: str) -> None:
        """The objective improves without end. This counts only once some point is certified."""
        self.state.add_unboundedness(self.source, reason)

    def optimize(self, program: Program, *, prefer: Literal["highs", "scip"] = "highs", **request: Any) -> Solution:
        """Solves a single-level program globally, with this search's clock, seed and solver.

        `prefer` chooses among the free solvers, unless the user has chosen.
        Other keywords: `clock`, `gap`, `absolute_gap`, `tolerance`, `start`, `cutoff`, `node_limit`,
        `on_solution`, `on_bound`, `should_stop`, and `settings` ({solver: {parameter: value}}).
        """
        cautious = self.setup.cautious
        seed = self.seed + 1 if cautious else self.seed
        usual = Request(self.clock, seed=seed, cautious=cautious, threads=min(self.workers, thread_cap()))
        if cautious and self.solver is None:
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
            facts["point"] = self.state.problem.named(self.form.postsolve(point))
        if not self.clock.called_off:
            self.state.record(event, self.source.name, **facts)

    def note(self, key: str, value: Any) -> None:
        """Puts something that JSON can hold into the result's `details`."""
        if not self.clock.called_off:
            self.state.details[key] = value

    def begin(self, strategy: str) -> None:
        """Credits what follows to the named strategy."""
        self.source = self.source._replace(name=strategy)
        self.state.latest = strategy

    def _rests_on_distrusted_reductions(self) -> bool:
        """True if a refutation has made all bounds under this setup worthless."""
        if self.state.trusts_reductions or self.setup.version is not Version.PRESOLVED:
            return False
        versions = self.versions
        return versions.original.pessimistic or versions.within_cutoff.problem is not versions.scaled.problem

    def _submit_best(self, evaluated: int, feasible: Iterator[Point]) -> None:
        """Submits the points, which come best first, until one is certified or cannot improve on the incumbent."""
        self.state.evaluations += evaluated
        for point in islice(feasible, _MOST_SUBMITTED_OF_A_BATCH):
            if self.problem.leader.objective.value(point) >= self.objective or self._consider(point) is not None:
                break
        self.checkpoint()

    def _consider(self, given: Mapping[int, float], *, is_proposal: bool = False) -> float | None:
        """Submits a point of `problem` to the solve. Returns its objective if it is certified."""
        state, name = self.state, self.source.name
        if not self.form.steps:
            return state.submit(given, name, is_proposal=is_proposal)
        point = completed(self.problem, given)
        if not is_proposal and self._cannot_improve(point):
            # It will not be the incumbent, so its value needs no postsolve.
            if not self._checker.certify(point, state.clock, thorough=False).certified:
                return None
            self._offer_to_pool(point)
            return self.problem.leader.objective.value(point)
        for candidate in self._postsolved(point):
            objective = state.submit(candidate, name)
            if objective is not None:
                return objective / self.form.scale
        if is_proposal:
            state.submit(self.form.postsolve(point), name, is_proposal=True)
        return None

    def _offer_to_pool(self, point: Point) -> None:
        """Submits a feasible point of the reduced problem, if it would be among the best few decisions."""
        state = self.state
        objective = self.problem.leader.objective.value(point) * self.form.scale
        if objective < state.pool.cutoff and state.pool.wants(written := self.form.postsolve(point), objective):
            state.submit(written, self.source.name)

    def _has_its_value(self, given: Mapping[int, float], objective: float) -> bool:
        """False if what was certified is a clearly worse point, with true responses in place of the given ones.

        A strategy that took its point for feasible would prune what lies between the two values.
        """
        if self.state.problem.pessimistic:
            return True
        point = completed(self.problem, given)
        if not self.problem.leader.objective.variables <= point.keys():
            return True
        size = max(abs(objective), self.state.gap_denominator / self.form.scale)
        return not objective - self.problem.leader.objective.value(point) > max(self.gap / 10, 2 * HARMLESS_GAIN) * size

    def _cannot_improve(self, point: Point) -> bool:
        """True if the point is whole and no better than the incumbent. A pessimistic value is not known yet."""
        if self.state.problem.pessimistic or len(point) < len(self.problem.variables):
            return False
        return self.problem.leader.objective.value(point) >= self.objective

    def _postsolved(self, point: Point) -> Iterator[Point]:
        """Yields points of the original problem that may stand for this one, the most literal first."""
        literal = self.form.postsolve(point)
        yield literal
        snapped = _snapped_to_bounds(self.problem, point)
        if snapped != point:
            yield self.form.postsolve(snapped)
        # Reductions keep the responses, but not every digit of them, nor the values of integers that they relax.
        checker, clock = self.state.checker, self.state.clock
        if self._checker.certify(point, clock, thorough=False).certified:
            responded = respond(checker, literal, clock, ties=True)
            if responded is not None:
                yield repaired(checker.scaled, responded, clock)


def _snapped_to_bounds(problem: Structure, point: Point) -> Point:
    """Moves values within a solver's tolerance of a bound, or of zero, onto it. Unscaling would magnify the error."""
    snapped = dict(point)
    for j, value in point.items():
        variable = problem.variables[j]
        for target in (variable.lower, variable.upper, 0.0):
            if abs(value - target) <= numerics.DUAL_TOLERANCE:
                snapped[j] = target
                break
    return snapped
