"""One run of a strategy, with all that it claimed, tried and touched."""

import io
import math
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ..clock import Clock
from ..engine.core.result import Result, Status
from ..engine.core.search import Search
from ..engine.core.strategy import Strategy, label
from ..engine.solving import solve
from ..errors import Unsupported
from ..model.structure import Structure

# A strategy may hand a share of its time to a solver as a plain number, which no clock here would show.
_SHARE_THAT_MUST_REPEAT = 0.25


@dataclass
class Run:
    result: Result | None = None
    refusal: str | None = None
    faults: list[str] = field(default_factory=list)
    sign: int = 1
    bound: float = -math.inf
    """The strongest bound claimed, whether or not the search kept it. Minimised, as in the search."""
    claims_unbounded: bool = False
    tried: list[dict[int, float]] = field(default_factory=list)
    """The points and decisions that it submitted early, and before any of its clocks ran out."""
    has_submitted: bool = False
    out_of_time: bool = False
    is_timed: bool = False
    """It ran long, or one step's clock ran out, so the machine's speed had a say in what followed."""

    @property
    def was_cut_short(self) -> bool:
        """The time ran out before it had submitted a point or a bound."""
        is_silent = not self.has_submitted and self.bound == -math.inf
        return self.out_of_time and is_silent and self.result is not None and self.result.status is Status.UNKNOWN


class _Overdue(BaseException):
    """Not an Exception, so that a strategy's own handlers let it through."""


def watch(strategy: Strategy, model: Any, time_limit: float, grace: float, *, interrupted: bool = False) -> Run:
    watched = _Watched(strategy, interrupted)
    run, started = watched.seen, time.perf_counter()
    late = f"was still running {grace:g} s after the time limit. Check search.done, and give solvers search.clock"
    try:
        with _deadline(time_limit + grace):
            run.result = solve(model, watched, time_limit=time_limit, seed=7)
        if time.perf_counter() - started > time_limit + grace:
            run.faults.append(late)
    except _Overdue:
        run.faults.append(late)
    except Unsupported as refusal:
        run.refusal = watched.refusal or refusal.reason
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        run.faults.append(f"raised {error!r} at {place.filename}, line {place.lineno}. To decline, raise Unsupported")
    return run


class _Watched(Strategy):
    def __init__(self, strategy: Strategy, interrupted: bool) -> None:
        self.name = label(strategy)  # type: ignore[misc]
        self._strategy, self._interrupted = strategy, interrupted
        self.seen, self.refusal = Run(), ""
        self._first_to_end = Clock()

    @property
    def takes_reductions(self) -> bool:
        return self._strategy.takes_reductions

    def run(self, problem: Structure, search: Search) -> str | None:
        seen, before = self.seen, _fingerprints(problem)
        seen.sign = problem.leader.sign
        self._listen(search)
        self._first_to_end = search.clock.portion(_SHARE_THAT_MUST_REPEAT)
        self._follow(search.clock)
        try:
            priority: Any = self._strategy.assess(problem)
            if not (isinstance(priority, int | float) and 0 <= priority < math.inf):
                seen.faults.append(f"returned {priority!r} from assess. Return a number, 0 or more")
            if self._interrupted:
                search.clock.interrupt()
            reason: Any = self._strategy.run(problem, search)
            if not isinstance(reason, str | None):
                seen.faults.append(f"returned {type(reason).__name__} from run. Submit points with search.propose")
                return None
            return reason
        except Unsupported as refusal:
            self.refusal = refusal.reason
            if not refusal.reason.strip():
                seen.faults.append("declined without a reason. Name the component that rules the strategy out")
            raise
        finally:
            seen.out_of_time, seen.is_timed = search.clock.expired, self._first_to_end.expired
            after = _fingerprints(problem)
            seen.faults += [f"changed {part}. Work on a copy" for part in before if before[part] != after[part]]

    def _follow(self, clock: Clock) -> None:
        """Watches the clock, and every portion that is taken of it."""
        original = clock.portion

        def portion(*arguments: Any, **keywords: Any) -> Clock:
            self._follow(part := original(*arguments, **keywords))
            return part

        self._first_to_end = min(clock, self._first_to_end, key=lambda each: each.remaining)
        clock.portion = portion  # type: ignore[method-assign]

    def _listen(self, search: Search) -> None:
        def before(method: str, listener: Callable[..., object]) -> None:
            original = getattr(search.state, method)

            def wrapper(*arguments: Any, **keywords: Any) -> Any:
                listener(*arguments)
                return original(*arguments, **keywords)

            setattr(search.state, method, wrapper)

        def on_bound(_: object, bound: float) -> None:
            self.seen.bound = max(self.seen.bound, bound)

        def on_point(point: Mapping[int, float], _: object) -> None:
            self.seen.has_submitted |= not search.clock.expired
            if not self._first_to_end.expired:
                self.seen.tried.append(dict(point))

        before("add_bound", on_bound)
        before("add_unboundedness", lambda *_: setattr(self.seen, "claims_unbounded", True))
        before("submit", on_point)


def _fingerprints(problem: Structure) -> dict[str, object]:
    """`auto` hands the same structure to the next strategy, and the certificate rests on it."""
    listing = io.StringIO()
    problem.model.pprint(listing)
    levels = [
        (dict(level.objective.terms), level.variables, level.kind, [(dict(r.body.terms), *r[1:]) for r in level.rows])
        for level in problem.levels
    ]
    # The stale flag, which Pyomo's solvers set for all models at once, is the last but one in a variable's line.
    lines = [line.rsplit(" : ", 2)[::2] if line.count(" : ") == 6 else line for line in listing.getvalue().splitlines()]
    return {"the Pyomo model": lines, "the problem's structure": (problem.variables, dict(problem.box), levels)}


@contextmanager
def _deadline(seconds: float) -> Iterator[None]:
    """Ends a strategy that would never return. Without POSIX timers, or off the main thread, it cannot."""
    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        yield
        return

    def ring(*_: object) -> None:
        raise _Overdue

    handler = signal.signal(signal.SIGALRM, ring)
    timer = signal.setitimer(signal.ITIMER_REAL, seconds, 1.0)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, handler)
