"""All that one solve has certified and proven, in the model as it was written."""

import math
import threading
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..algebra.expr import Point
from ..certification.certificate import Certificate
from ..certification.feasibility import cleaned
from ..certification.judge import Judge
from ..certification.pessimism import judge_for
from ..certification.tolerances import magnitude
from ..clock import Clock
from ..reductions.forms import Forms

Observer = Callable[[Mapping[str, Any]], object]

# Solvers return integers to 1e-5, and the rounded point is what gets certified.
SOLVER_NOISE = 10.0
# A certified point may pass a true bound by about the certificate's tolerances.
_BOUND_NOISE = 1e-4
_SMALLEST_GAP = 1e-9
_FARTHEST = 1e13
_SECONDS_BETWEEN_BOUNDS = 0.02


class Claimant(NamedTuple):
    """A strategy. One that was refuted may try again on another form of the problem."""

    name: str
    attempt: int = 0


class Incumbent(NamedTuple):
    point: Point
    objective: float
    certificate: Certificate
    finder: str


class Ledger:
    """Values are of the leader's minimised objective. A claim that a certified point contradicts is thrown away."""

    def __init__(
        self,
        forms: Forms,
        clock: Clock,
        gap: float = 1e-4,
        observer: Observer | None = None,
        *,
        judge: Judge | None = None,
    ) -> None:
        self.problem, self.clock, self.gap = forms.written, clock, gap
        self.judge = judge or judge_for(forms)
        self.incumbents: list[Incumbent] = []
        """Each better than the one before."""
        self.rejection: Certificate | None = None
        """Why the last answer failed, while there is no incumbent."""
        self.bounds: dict[Claimant, float] = {}
        self.unbounded: set[Claimant] = set()
        self.proofs: dict[Claimant, str] = {}
        """Why a claimant holds the problem to be infeasible or unbounded."""
        self.discredited: set[Claimant] = set()
        self.finished: set[Claimant] = set()
        """Those that ended of their own accord, with the gap open."""
        self.setbacks = 0
        """How many claims and incumbents have been refuted."""
        self.reading_seconds = clock.elapsed
        self.history: list[dict[str, Any]] = []
        self.details: dict[str, Any] = {}
        self.latest = ""
        """The strategy that began last."""
        self.observer = observer
        self.lock = threading.RLock()
        self._last_bound_record = -math.inf
        self._scale = 1.0
        self._is_closed = False
        self._reconsidered: Point | None = None

    @property
    def best(self) -> Point | None:
        return self.incumbents[-1].point if self.incumbents else None

    @property
    def objective(self) -> float:
        return self.incumbents[-1].objective if self.incumbents else math.inf

    @property
    def bound(self) -> float:
        return min(max(self.bounds.values(), default=-math.inf), self.objective)

    @property
    def prover(self) -> Claimant | None:
        """Whose claim is the strongest."""
        if self.unbounded and self.incumbents:
            return min(self.unbounded)
        return max(self.bounds, key=self.bounds.__getitem__, default=None)

    @property
    def yardstick(self) -> float:
        return max(abs(self.objective) if self.incumbents else 0.0, self._scale)

    @property
    def allowed_gap(self) -> float:
        return max(self.gap, _SMALLEST_GAP) * self.yardstick

    @property
    def solved(self) -> bool:
        if not self.incumbents:
            return self.bound == math.inf
        return bool(self.unbounded) or self.objective - self.bound <= self.allowed_gap

    def shown(self, value: float) -> float | None:
        """In the user's sense."""
        return self.problem.leader.sign * value + 0.0 if math.isfinite(value) else None

    def weigh(self, given: Mapping[int, float], clock: Clock, *, thorough: bool = False) -> tuple[Point, Certificate]:
        """The point that counts for the given one, and its certificate. Nothing is kept."""
        point = cleaned(self.problem, self.problem.unused_defaults | dict(given), SOLVER_NOISE)
        return self.judge.settle(point, clock, thorough=thorough)

    def consider(self, given: Mapping[int, float], strategy: str, *, is_answer: bool = False) -> float | None:
        """The point's objective if it is certified. The best such point is kept."""
        explains = is_answer and not self.incumbents
        point, certificate = self.weigh(given, self.clock, thorough=explains)
        if certificate.certified:
            return self.keep(point, certificate, strategy)
        if explains:
            self.rejection = certificate
        if is_answer and certificate.refuted:
            self.record("rejected", strategy, value=certificate.objective, reason=certificate.reasons[0])
        return None

    def keep(self, point: Point, certificate: Certificate, strategy: str) -> float | None:
        """Takes a certified point, if it is the best. Returns its objective, unless that is mere rounding."""
        if self._is_out_of_digits(point):
            return None
        objective = self.problem.leader.objective.value(point)
        with self.lock:
            if objective < self.objective and not self._is_closed:
                self.incumbents.append(Incumbent(point, objective, certificate, strategy))
                self._scale = min(magnitude(self.problem, self.problem.leader.objective, point), 1.0) or 1.0
                self._drop_contradicted_bounds()
                self.record("incumbent", strategy, **self.problem.to_draw(point))
        return objective

    def claim_bound(self, claimant: Claimant, bound: float) -> None:
        with self.lock:
            if self._is_closed or claimant in self.discredited or not bound > self.bounds.get(claimant, -math.inf):
                return
            # Replaced whole, since another thread may be reading it.
            self.bounds = self.bounds | {claimant: float(bound)}
            self._drop_contradicted_bounds()
            if self.solved or self.clock.elapsed - self._last_bound_record > _SECONDS_BETWEEN_BOUNDS:
                self._last_bound_record = self.clock.elapsed
                self.record("bound", claimant.name)

    def claim_unbounded(self, claimant: Claimant, reason: str) -> None:
        with self.lock:
            if not (self._is_closed or claimant in self.discredited):
                self.unbounded = self.unbounded | {claimant}
                self.proofs[claimant] = reason

    def contradicts(self, objective: float, bound: float) -> bool:
        """Whether a certified point with this objective shows the bound to be false."""
        return bound > objective + _BOUND_NOISE * max(abs(objective), self._scale)

    def discredit(self, claimant: Claimant, why: str) -> None:
        """Drops the claimant's claims, and ignores those to come."""
        with self.lock:
            claimed = self.bounds.get(claimant, -math.inf)
            self.bounds = {other: bound for other, bound in self.bounds.items() if other != claimant}
            self.unbounded = self.unbounded - {claimant}
            self.discredited.add(claimant)
            self.setbacks += 1
            self.details["discarded_bound"] = why
            self.record("refuted", claimant.name, claimed=self.shown(claimed), reason=why)

    def reconsider(self, clock: Clock) -> None:
        """Withdraws incumbents whose certificates a second opinion overturns."""
        is_overturned = False
        while (best := self.best) is not None and best is not self._reconsidered:
            is_overturned |= self.judge.reconsider(best, clock)
            if not is_overturned or (certificate := self.weigh(best, self.clock)[1]).certified:
                self._reconsidered = best
                continue
            with self.lock:
                withdrawn = self.incumbents[-1]
                self.incumbents, self.setbacks = self.incumbents[:-1], self.setbacks + 1
                value = self.shown(withdrawn.objective)
                self.record("withdrawn", withdrawn.finder, value=value, reason=certificate.reasons[0])

    def close(self) -> None:
        """Work that was left behind changes nothing from now on."""
        with self.lock:
            self._is_closed, self.observer = True, None

    def record(self, event: str, strategy: str, /, **facts: Any) -> None:
        with self.lock:
            state = {"objective": self.shown(self.objective), "bound": self.shown(self.bound)}
            entry = {"event": event, "strategy": strategy, "seconds": self.clock.elapsed, **state, **facts}
            self.history.append(entry)
            if self.observer is not None:
                self.observer(entry)

    def _is_out_of_digits(self, point: Point) -> bool:
        """So far along a ray, every relative tolerance is met, and the objective's terms cancel to rounding."""
        scaled, box = self.judge.scaled, self.problem.box
        endless = {j: value for j, value in point.items() if value and math.isinf(box[j][value > 0])}
        return any(abs(value) > _FARTHEST for value in scaled.forth(endless).values())

    def _drop_contradicted_bounds(self) -> None:
        for claimant, bound in self.bounds.items():
            if self.incumbents and self.contradicts(self.objective, bound):
                self.discredit(claimant, f"A certified point is better than what {claimant.name} claimed to prove.")
