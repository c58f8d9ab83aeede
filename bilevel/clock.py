"""Deadlines. To a strategy, the time limit, Ctrl-C and another strategy's proof all look like an expired clock."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

Timer = Callable[[], float]
"""Returns seconds from some fixed start, and never goes back."""


class ScheduledTask(Protocol):
    """What a clock needs of a task that shares a core with others. Times are by the clock's timer."""

    called_off_at: float
    """When the task was told to stop; infinite until then."""
    polled_at: float
    """When the task last read the time left. The scheduler tells from it a busy loop that has no checkpoint."""

    @property
    def paused(self) -> float:
        """Seconds spent waiting for the core so far."""

    def wait(self) -> None:
        """Blocks while another task has the core."""


class Clock:
    """A deadline. Clocks made from one another share their start, and stop together on Ctrl-C.

    Only `checkpoint` ever blocks.

    Args:
        seconds: The time limit, from now. None means no limit.
        grace: Seconds for which this clock runs on after `interrupt`. Its portions stop at once.
        timer: The source of time, which a test may replace.
    """

    def __init__(self, seconds: float | None = None, *, grace: float = 0.0, timer: Timer = time.perf_counter) -> None:
        self.timer = timer
        self._root = self
        self._started = timer()
        self._deadline = math.inf if seconds is None else self._started + seconds
        self._grace = grace
        self._interrupted_at = math.inf
        self._task: ScheduledTask | None = None
        self._hard_deadline = math.inf
        """A portion's deadline moves on by the time that its task is paused, but not past this."""

    @property
    def elapsed(self) -> float:
        """Seconds since the first of these clocks was made."""
        return self.timer() - self._root._started

    @property
    def remaining(self) -> float:
        """Seconds left; infinite without a limit."""
        if self._task is not None:
            self._task.polled_at = self.timer()
        return max(0.0, -self.overdue)

    @property
    def overdue(self) -> float:
        """Seconds since the time ran out; negative before."""
        deadline = self._deadline
        if self._task is not None:
            deadline = min(deadline + self._task.paused, self._hard_deadline, self._task.called_off_at)
        return self.timer() - min(deadline, self._root._interrupted_at + self._grace)

    @property
    def expired(self) -> bool:
        """True if no time is left."""
        return self.remaining == 0

    @property
    def interrupted(self) -> bool:
        """True after Ctrl-C or `interrupt`."""
        return self._root._interrupted_at < math.inf

    @property
    def called_off(self) -> bool:
        """True if the portfolio has stopped this strategy, since another has finished the work or taken it over."""
        return self._task is not None and self._task.called_off_at < math.inf

    def checkpoint(self) -> bool:
        """Lets the other strategies of a portfolio run, if this one's time slice is over. It may block for seconds.

        The methods of `Search` and the solvers call it. Call it in any long loop that uses none of them.

        Returns:
            True if it paused. A time limit that was handed to a solver before is then out of date.
        """
        if self._task is None:
            return False
        before = self._task.paused
        self._task.wait()
        return self._task.paused > before

    def interrupt(self) -> None:
        """Stops this clock and all that share its start, as Ctrl-C does."""
        self._root._interrupted_at = min(self._root._interrupted_at, self.timer())

    def abort(self) -> None:
        """Interrupts, and leaves no grace in which to certify a last point."""
        self.interrupt()
        self._root._grace = 0.0

    def portion(self, share: float = 1.0, *, at_most: float = math.inf) -> Clock:
        """Returns a clock for one step. Pauses at checkpoints do not count against it.

        Args:
            share: The step's share of the time left.
            at_most: A limit on the step, in seconds.
        """
        part = Clock(min(self.remaining * share, at_most), timer=self.timer)
        part._root = self._root
        if self._task is not None:
            part._task = self._task
            part._hard_deadline = self._hard_deadline
            part._deadline -= self._task.paused
        return part

    def in_turn(self, turn: ScheduledTask) -> Clock:
        """Returns a clock with the same deadline, whose checkpoints yield to the scheduler of the given task."""
        scheduled = self.portion()
        scheduled._task = turn
        scheduled._deadline = scheduled._hard_deadline = self.timer() + self.remaining
        return scheduled

    def in_turn_with(self, other: Clock) -> Clock:
        """Returns a clock with the same deadline and grace, which belongs to the other clock's task, if it has one."""
        if other._task is None:
            return self
        scheduled = self.in_turn(other._task)
        scheduled._grace = self._grace
        return scheduled

    @contextmanager
    def stopping_on_ctrl_c(self) -> Iterator[None]:
        """Within the block, the first Ctrl-C interrupts the clock, and a second raises KeyboardInterrupt.

        It does nothing off the main thread, or where the host has installed a handler of its own.
        """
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
