"""Time limits and Ctrl-C, which strategies see as one thing."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol


class Turn(Protocol):
    """A share of one core. Whoever has it is paused, or called off, when it looks at its clock."""

    called_off_at: float

    @property
    def paused(self) -> float:
        """Seconds spent waiting so far."""

    def wait(self) -> None: ...


class Clock:
    """A deadline. Clocks made from one another share their start, and stop together on Ctrl-C."""

    def __init__(self, seconds: float | None = None, *, grace: float = 0.0) -> None:
        self._root = self
        self._started = time.perf_counter()
        self._deadline = math.inf if seconds is None else self._started + seconds
        self._grace = grace
        self._interrupted_at = math.inf
        self._turn: Turn | None = None
        self._last_deadline = math.inf
        """A step's deadline moves on by the time that it is paused, but not past this."""

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._root._started

    @property
    def remaining(self) -> float:
        """Seconds left; infinite without a limit."""
        if self._turn is not None:
            self._turn.wait()
        return max(0.0, -self.overdue)

    @property
    def overdue(self) -> float:
        """Seconds since the time ran out; negative before."""
        end = min(self._deadline, self._root._interrupted_at + self._grace)
        if (turn := self._turn) is not None:
            stop = min(self._root._interrupted_at + self._grace, turn.called_off_at)
            end = min(self._deadline + turn.paused, self._last_deadline, stop)
        return time.perf_counter() - end

    @property
    def expired(self) -> bool:
        return self.remaining == 0

    @property
    def interrupted(self) -> bool:
        return self._root._interrupted_at < math.inf

    @property
    def called_off(self) -> bool:
        """Another strategy has finished the work."""
        return self._turn is not None and self._turn.called_off_at < math.inf

    def interrupt(self) -> None:
        self._root._interrupted_at = min(self._root._interrupted_at, time.perf_counter())

    def abort(self) -> None:
        """Stops at once, with no time to certify a last point."""
        self.interrupt()
        self._root._grace = 0.0

    def portion(self, share: float = 1.0, *, at_most: float = math.inf) -> Clock:
        """A clock for one step: a share of the time left, and no more than `at_most` seconds."""
        part = Clock(min(self.remaining * share, at_most))
        part._root, part._turn, part._last_deadline = self._root, self._turn, self._last_deadline
        if self._turn is not None:
            part._deadline -= self._turn.paused
        return part

    def in_turn(self, turn: Turn) -> Clock:
        """The same deadline, for a strategy that takes turns with others."""
        shared = self.portion()
        shared._turn, shared._last_deadline = turn, time.perf_counter() + self.remaining
        shared._deadline = shared._last_deadline
        return shared

    def in_turn_with(self, other: Clock) -> Clock:
        """The same deadline and grace, paused whenever the other clock is."""
        if other._turn is None:
            return self
        shared = self.in_turn(other._turn)
        shared._grace = self._grace
        return shared

    @contextmanager
    def stopping_on_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C stops the clock; a second one raises KeyboardInterrupt as usual."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def on_signal(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupt()

        signal.signal(signal.SIGINT, on_signal)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
