"""The state of one solve: its incumbents and its dual bounds, in the model as the user wrote it."""

import logging
import math
import threading
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ... import numerics
from ...algebra.expr import Point
from ...certification.certificate import Certificate
from ...certification.checker import SolutionChecker
from ...certification.feasibility import cleaned
from ...certification.pessimism import checker_for
from ...clock import Clock
from ...model.structure import Structure
from ...reductions.versions import ProblemVersions
from .decision_pool import DecisionPool
from .setups import DEFAULT, Setup, Version

_log = logging.getLogger(__name__)

Observer = Callable[[Mapping[str, Any]], object]
"""Is given each history entry as it is made."""

_SECONDS_BETWEEN_BOUND_ENTRIES = 0.02


class BoundSource(NamedTuple):
    """One run of a strategy. If its bound is refuted, the same strategy may still run under another setup."""

    name: str
    setup: Setup = DEFAULT


class Incumbent(NamedTuple):
    """A certified point that was the best when it was found."""

    point: Point
    objective: float
    certificate: Certificate
    finder: str


def completed(problem: Structure, values: Mapping[int, float]) -> Point:
    """A solver's values as a point: unused variables get defaults, and near-integers are rounded."""
    return cleaned(problem, problem.unused_defaults | dict(values), numerics.INTEGRALITY / numerics.FEASIBILITY)


class SolveState:
    """What all strategies of one solve have certified and proven. It may be used from several threads.

    Values are of the leader's objective, minimised. A dual bound is kept for each source, so that one which a
    certified point contradicts can be thrown away alone.
    """

    def __init__(
        self,
        versions: ProblemVersions,
        clock: Clock,
        gap: float = 1e-4,
        observer: Observer | None = None,
        *,
        checker: SolutionChecker | None = None,
    ) -> None:
        self.problem = versions.original
        self.clock = clock
        self.gap = gap
        self.observer = observer
        self.checker = checker or checker_for(versions)
        self.lock = threading.RLock()

        self.incumbents: list[Incumbent] = []
        """Each is better than the one before."""
        self.pool = DecisionPool(self.problem)
        self.rejection: Certificate | None = None
        """Why the last proposal failed, while there is no incumbent."""
        self.bounds: dict[BoundSource, float] = {}
        """Infinite for a source that holds the problem to be infeasible."""
        self.unbounded: set[BoundSource] = set()
        self.proofs: dict[BoundSource, str] = {}
        """Why a source holds the problem to be infeasible or unbounded."""
        self.invalidated: set[BoundSource] = set()
        self.finished: set[BoundSource] = set()
        """Those that ended of their own accord, with the gap open."""
        self.evaluations = 0
        """How many decisions strategies have put to the followers."""
        self.max_evaluations: float = math.inf
        self.refutations = 0
        """How many bounds and incumbents have been refuted."""

        self.takes_claims = True
        """False from the start of the audit, so that a run which was left behind slips no bound past it."""
        self.stopped_by: str | None = None
        """The reason that was given to `stop`."""

        self.history: list[dict[str, Any]] = []
        self.details: dict[str, Any] = {}
        self.latest = ""
        """The strategy that began last."""
        self.reading_seconds = clock.elapsed

        self._objective_floor = 1.0
        self._last_bound_entry = -math.inf
        self._rechecked: Point | None = None
        self._is_closed = False

    @property
    def best(self) -> Point | None:
        return self.incumbents[-1].point if self.incumbents else None

    @property
    def objective(self) -> float:
        """The primal bound: the incumbent's value, or infinity."""
        return self.incumbents[-1].objective if self.incumbents else math.inf

    @property
    def bound(self) -> float:
        """The best dual bound, never above the primal bound."""
        return min(max(self.bounds.values(), default=-math.inf), self.objective)

    @property
    def prover(self) -> BoundSource | None:
        """The source of the strongest claim."""
        if self.unbounded and self.incumbents:
            return min(self.unbounded)
        return max(self.bounds, key=self.bounds.__getitem__, default=None)

    @property
    def gap_denominator(self) -> float:
        """What the gap is relative to: |objective|, or near 0 the size of the objective's terms, up to 1."""
        return max(abs(self.objective) if self.incumbents else 0.0, self._objective_floor)

    @property
    def allowed_gap(self) -> float:
        """The absolute gap at which the incumbent counts as optimal."""
        return max(self.gap, numerics.EPSILON) * self.gap_denominator

    @property
    def solved(self) -> bool:
        """The problem is claimed to be optimal, infeasible or unbounded."""
        if not self.incumbents:
            return self.bound == math.inf
        return bool(self.unbounded) or self.objective - self.bound <= self.allowed_gap

    @property
    def evaluations_left(self) -> float:
        """How many more decisions may be evaluated; infinite without a limit."""
        return max(self.max_evaluations - self.evaluations, 0)

    def in_users_sense(self, value: float) -> float | None:
        """A minimised value with the sign of the user's objective; None if it is infinite."""
        return self.problem.leader.sign * value + 0.0 if math.isfinite(value) else None

    def check(self, values: Mapping[int, float], clock: Clock, *, thorough: bool = False) -> tuple[Point, Certificate]:
        """The point that stands for the values, after polishing, and its certificate. Nothing is kept."""
        return self.checker.polish_and_certify(completed(self.problem, values), clock, thorough=thorough)

    def submit(self, values: Mapping[int, float], strategy: str, *, is_proposal: bool = False) -> float | None:
        """Checks a point, and keeps it if it is certified and the best. Returns its objective if it is certified.

        A proposal is what a strategy holds to be feasible, so its failure is recorded. A mere trial's is not.
        """
        must_explain = is_proposal and not self.incumbents
        point = completed(self.problem, values)
        if not self._is_worth_keeping(point):  # It needs no polishing then.
            certificate = self.checker.certify(point, self.clock, thorough=False)
        else:
            point, certificate = self.checker.polish_and_certify(point, self.clock, thorough=must_explain)
        if certificate.certified:
            return self.update_incumbent(point, certificate, strategy)
        if must_explain:
            self.rejection = certificate
        if is_proposal and certificate.refuted:
            self.record("rejected", strategy, value=certificate.objective, reason=certificate.reasons[0])
        return None

    def update_incumbent(self, point: Point, certificate: Certificate, strategy: str) -> float | None:
        """Keeps a certified point if it is the best. Returns its objective, or None if that is mere roundoff."""
        if self._is_too_far_out(point):
            return None
        objective = self.problem.leader.objective.value(point)
        with self.lock:
            if self._is_closed:
                return objective
            self.pool.add(point, objective)
            if objective < self.objective:
                self.incumbents.append(Incumbent(point, objective, certificate, strategy))
                self._objective_floor = self.checker.objective_floor(point)
                self._invalidate_contradicted_bounds()
                self.record("incumbent", strategy, **self.problem.to_draw(point))
        return objective

    def add_bound(self, source: BoundSource, bound: float) -> None:
        """Takes a dual bound, unless its source is not trusted or already gave a better one."""
        with self.lock:
            if not self._takes_claim_of(source) or not bound > self.bounds.get(source, -math.inf):
                return
            # Replaced whole, since another thread may be reading it.
            self.bounds = self.bounds | {source: float(bound)}
            self._invalidate_contradicted_bounds()
            if self.solved or self.clock.elapsed - self._last_bound_entry > _SECONDS_BETWEEN_BOUND_ENTRIES:
                self._last_bound_entry = self.clock.elapsed
                self.record("bound", source.name)

    def add_unboundedness(self, source: BoundSource, reason: str) -> None:
        """Takes a claim that the objective improves without end, unless its source is not trusted."""
        with self.lock:
            if self._takes_claim_of(source):
                self.unbounded = self.unbounded | {source}
                self.proofs[source] = reason

    def contradicts(self, objective: float, bound: float) -> bool:
        """True if a certified point with this objective shows the dual bound to be false."""
        return bound > objective + numerics.REFUTATION_MARGIN * max(abs(objective), self._objective_floor)

    @property
    def trusts_reductions(self) -> bool:
        """False after any refutation, since a faulty reduction misleads every strategy alike."""
        return not self.invalidated

    def trusts(self, source: BoundSource) -> bool:
        """True if the source's claims count."""
        if source.setup.version is Version.PRESOLVED and not self.trusts_reductions:
            return False
        return source not in self.invalidated

    def invalidate(self, source: BoundSource, why: str) -> None:
        """Drops the source's claims and all that rest on the optional reductions, and ignores those to come."""
        with self.lock:
            claimed = self.bounds.get(source, -math.inf)
            self.invalidated.add(source)
            self.bounds = {other: bound for other, bound in self.bounds.items() if self.trusts(other)}
            self.unbounded = set(filter(self.trusts, self.unbounded))
            self.refutations += 1
            self.details["discarded_bound"] = why
            self.record("refuted", source.name, claimed=self.in_users_sense(claimed), reason=why)

    def recheck_incumbent(self, clock: Clock) -> None:
        """Solves the followers at the incumbent with a second solver, and withdraws incumbents that then fail."""
        is_overturned = False
        while (best := self.best) is not None and best is not self._rechecked:
            is_overturned |= self.checker.reconsider(best, clock)
            if is_overturned:
                self.pool.clear()
                _, certificate = self.check(best, self.clock)
                if not certificate.certified:
                    self._withdraw_incumbent(certificate.reasons[0])
                    continue
            self._rechecked = best

    def stop(self, reason: str) -> None:
        """Interrupts the solve. It takes no more points or claims, so no proof can arise that the audit would miss."""
        with self.lock:
            self.stopped_by = self.stopped_by or reason
            self._is_closed = True
        self.clock.interrupt()

    def close(self) -> None:
        """Ends the solve: work that was left behind changes nothing from now on."""
        with self.lock:
            self._is_closed = True
            self.observer = None

    def record(self, event: str, strategy: str, /, **facts: Any) -> None:
        """Adds an entry to the history, with the time and both bounds."""
        with self.lock:
            objective, bound = self.in_users_sense(self.objective), self.in_users_sense(self.bound)
            entry = {"event": event, "strategy": strategy, "seconds": self.clock.elapsed}
            entry |= {"objective": objective, "bound": bound, "evaluations": self.evaluations, **facts}
            self.history.append(entry)
            _log.debug("%s from %s: objective %s, bound %s", event, strategy, objective, bound)
            if self.observer is not None:
                self.observer(entry)

    def _takes_claim_of(self, source: BoundSource) -> bool:
        # Past the limit, a strategy might take a decision that was not evaluated for one without a response.
        return self.takes_claims and not self._is_closed and self.evaluations_left > 0 and self.trusts(source)

    def _is_worth_keeping(self, point: Point) -> bool:
        """False if the point can be neither the incumbent nor in the pool. A pessimistic value is not known yet."""
        if self.problem.pessimistic or not self.incumbents or len(point) < len(self.problem.variables):
            return True
        objective = self.problem.leader.objective.value(point)
        return not objective >= self.objective or self.pool.wants(point, objective)

    def _withdraw_incumbent(self, reason: str) -> None:
        with self.lock:
            *self.incumbents, withdrawn = self.incumbents
            self.refutations += 1
            self.record("withdrawn", withdrawn.finder, value=self.in_users_sense(withdrawn.objective), reason=reason)

    def _is_too_far_out(self, point: Point) -> bool:
        """True if a variable with no bound on its side is so large, after scaling, that every tolerance is met."""
        unlimited = {}
        for j, value in point.items():
            lower, upper = self.problem.box[j]
            if (value > 0 and upper == math.inf) or (value < 0 and lower == -math.inf):
                unlimited[j] = value
        scaled = self.checker.scaled.crush(unlimited)
        return any(abs(value) > numerics.LARGEST_MEANINGFUL for value in scaled.values())

    def _invalidate_contradicted_bounds(self) -> None:
        for source, bound in self.bounds.items():
            if self.incumbents and self.contradicts(self.objective, bound):
                self.invalidate(source, f"A certified point is better than what {source.name} claimed to prove.")
