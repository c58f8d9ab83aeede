"""Runs a strategy once, and records all that it claims, submits and changes."""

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

from ..algebra.program import Row
from ..clock import Clock
from ..engine.core.result import Result, Status
from ..engine.core.search import Search
from ..engine.core.strategy import Strategy, label
from ..engine.solving import solve
from ..errors import Unsupported
from ..model.structure import Structure

# A strategy may hand a share of its time to a solver as a plain number, which no clock here would show.
_SHARE_THAT_MUST_REPEAT = 0.25
_VARIABLE_COLUMNS = ("Key", "Lower", "Value", "Upper", "Fixed", "Stale", "Domain")


@dataclass
class ObservedRun:
    """What a strategy did in one solve."""

    result: Result | None = None
    refusal: str | None = None
    """Why it declined the problem."""
    faults: list[str] = field(default_factory=list)
    """The rules that it broke, each as the rest of a sentence."""
    sign: int = 1
    """1 if the leader minimises, and -1 if it maximises."""
    bound: float = -math.inf
    """The strongest bound claimed, whether or not the search kept it. Minimised, as in the search."""
    claims_unbounded: bool = False
    tried: list[dict[int, float]] = field(default_factory=list)
    """The points and decisions that it submitted early, and before any of its clocks ran out."""
    has_submitted: bool = False
    out_of_time: bool = False
    depends_on_timing: bool = False
    """It ran long, or one step's clock ran out, so the machine's speed had a say in what followed."""

    @property
    def was_cut_short(self) -> bool:
        """True if the time ran out before it had submitted a point or a bound."""
        is_silent = not self.has_submitted and self.bound == -math.inf
        return self.out_of_time and is_silent and self.result is not None and self.result.status is Status.UNKNOWN


class _DeadlinePassed(BaseException):
    """Not an Exception, so that a strategy's own handlers let it through."""


def observe(
    strategy: Strategy, model: Any, time_limit: float, grace: float, *, interrupted: bool = False
) -> ObservedRun:
    """Solves the model, and returns what the strategy did. An exception of the strategy's becomes a fault.

    Args:
        strategy: The one under test.
        model: A new Pyomo model.
        time_limit: In seconds.
        grace: How much longer it may take to return.
        interrupted: Whether to act as if Ctrl-C came just before the strategy starts.
    """
    observed = _ObservedStrategy(strategy, interrupted)
    run = observed.seen
    started = time.perf_counter()
    late = f"was still running {grace:g} s after the time limit. Check search.done, and give solvers search.clock"
    try:
        with _deadline(time_limit + grace):
            run.result = solve(model, observed, time_limit=time_limit, seed=7)
        if time.perf_counter() - started > time_limit + grace:
            run.faults.append(late)
    except _DeadlinePassed:
        run.faults.append(late)
    except Unsupported as refusal:
        run.refusal = observed.refusal or refusal.reason
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        run.faults.append(f"raised {error!r} at {place.filename}, line {place.lineno}. To decline, raise Unsupported")
    return run


class _ObservedStrategy(Strategy):
    """Runs another strategy, and fills in `seen`."""

    def __init__(self, strategy: Strategy, interrupted: bool) -> None:
        self.name = label(strategy)  # type: ignore[misc]
        self._strategy = strategy
        self._interrupted = interrupted
        self.seen = ObservedRun()
        self.refusal = ""
        self._shortest_clock = Clock()

    @property
    def takes_reductions(self) -> bool:
        return self._strategy.takes_reductions

    def run(self, problem: Structure, search: Search) -> str | None:
        seen = self.seen
        before = _snapshot(problem)
        seen.sign = problem.leader.sign
        self._intercept_claims(search)
        self._shortest_clock = search.clock.portion(_SHARE_THAT_MUST_REPEAT)
        self._watch_clock(search.clock)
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
            seen.out_of_time = search.clock.expired
            seen.depends_on_timing = self._shortest_clock.expired
            after = _snapshot(problem)
            seen.faults += [f"changed {part}. Work on a copy" for part in before if before[part] != after[part]]

    def _watch_clock(self, clock: Clock) -> None:
        """Keeps the clock that ends first, of this one and of every portion that is taken of it."""
        original = clock.portion

        def portion(*arguments: Any, **keywords: Any) -> Clock:
            part = original(*arguments, **keywords)
            self._watch_clock(part)
            return part

        self._shortest_clock = min(clock, self._shortest_clock, key=lambda each: each.remaining)
        clock.portion = portion  # type: ignore[method-assign]

    def _intercept_claims(self, search: Search) -> None:
        """Records bounds and points on their way into the search, which may discard them."""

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
            if not self._shortest_clock.expired:
                self.seen.tried.append(dict(point))

        def on_unboundedness(*_: object) -> None:
            self.seen.claims_unbounded = True

        before("add_bound", on_bound)
        before("add_unboundedness", on_unboundedness)
        before("submit", on_point)


def _snapshot(problem: Structure) -> dict[str, object]:
    """Copies what a strategy must not change: `auto` hands it to the next one, and the certificate rests on it."""
    listing = io.StringIO()
    problem.model.pprint(listing)
    levels = [
        (dict(level.objective.terms), level.variables, level.kind, [_row_data(row) for row in level.rows])
        for level in problem.levels
    ]
    lines = list(map(_without_stale_flag, listing.getvalue().splitlines()))
    return {"the Pyomo model": lines, "the problem's structure": (problem.variables, dict(problem.box), levels)}


def _row_data(row: Row) -> tuple[object, ...]:
    return dict(row.body.terms), row.lower, row.upper, row.name


def _without_stale_flag(line: str) -> list[str]:
    """The columns of a line of `pprint`, less a variable's stale flag. Pyomo's solvers set that in all models."""
    columns = line.split(" : ")
    if len(columns) == len(_VARIABLE_COLUMNS):
        del columns[_VARIABLE_COLUMNS.index("Stale")]
    return columns


@contextmanager
def _deadline(seconds: float) -> Iterator[None]:
    """Ends a strategy that would never return. Without POSIX timers, or off the main thread, it cannot."""
    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        yield
        return

    def on_alarm(*_: object) -> None:
        raise _DeadlinePassed

    handler = signal.signal(signal.SIGALRM, on_alarm)
    timer = signal.setitimer(signal.ITIMER_REAL, seconds, 1.0)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, handler)
