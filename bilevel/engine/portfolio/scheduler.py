"""Cooperative round-robin scheduling of tasks, each on its own thread, that share one core.

A task runs until its first checkpoint after its time slice is over, and later goes on from there. So a search tree
is paused, and none of its work is lost.
"""

from __future__ import annotations

import logging
import math
import threading
from collections.abc import Callable

from ...clock import Timer

_log = logging.getLogger(__name__)

POLL_SECONDS = 0.05
_SLICE_GROWTH = 2.0
_MOST_DOUBLINGS = 30
_SHORTEST_SLICE = 0.5
"""As a multiple of the base slice."""
_GAP_SHARE_THAT_EXTENDS = 0.5
"""A task that cuts the gap to this share within half a slice gets another half."""
_GAIN_THAT_PROMOTES = 0.05
_SHARE_AFTER_PROMOTION = 0.75
"""A task that improved the gap or the incumbent by the first share gets the second share of the best's next slice."""


class Task:
    """One thread's claim on the core. Its clocks call `wait` at each checkpoint."""

    def __init__(self, scheduler: Scheduler, name: str, priority: float, start: Callable[[Task], object]) -> None:
        self.name = name
        self.priority = priority
        self.start = start
        self.has_started = False
        self.has_ended = False
        self.on_standby = False
        """A worker process has the same work, so this task runs only when no other is left."""
        self.called_off_at = math.inf
        self.polled_at = -math.inf
        self.rounds = 0
        """How many slices it has had, not counting those in which it was alone."""
        self.has_gained = False
        """In its last slice."""
        self._scheduler = scheduler
        # Seconds in past pauses, and the start of the present one. Other threads read the pair, so it is set whole.
        self._pauses = (0.0, math.inf)

    @property
    def is_called_off(self) -> bool:
        return self.called_off_at < math.inf

    @property
    def paused(self) -> float:
        """Seconds spent waiting for the core so far."""
        past, since = self._pauses
        return past + max(self._scheduler.timer() - since, 0.0)

    def wait(self) -> None:
        """Gives up the core if the slice is over, and blocks until the task has it again or is called off."""
        scheduler = self._scheduler
        if self.is_called_off or scheduler.may_continue(self):
            return
        self._pauses = (self.paused, scheduler.timer())
        try:
            scheduler.wait_for_core(self)
        finally:
            self._pauses = (self.paused, math.inf)


class Scheduler:
    """Hands the core from task to task.

    In its round r, counted from 0, a task gets `base_slice * 2**r * (priority / highest priority)**2` seconds, and at
    least half the base slice. It keeps the core beyond that for as long as it halves the gap in each half slice. A
    task that narrowed the gap in its last slice gets nearly as much as the best.

    Args:
        base_slice: The first slice of the task with the highest priority, in seconds.
        timer: The source of time.
        is_over: Says whether the work is done, so that no task need be resumed.
        may_start: Says whether enough time is left to start another task. The first is always started.
        gap: Returns the primal bound less the dual bound.
        objective: Returns the primal bound, which shows progress while there is no dual bound.
    """

    def __init__(
        self,
        base_slice: float,
        timer: Timer,
        *,
        is_over: Callable[[], bool] = lambda: False,
        may_start: Callable[[], bool] = lambda: True,
        gap: Callable[[], float] = lambda: math.inf,
        objective: Callable[[], float] = lambda: math.inf,
    ) -> None:
        self.timer = timer
        self.tasks: list[Task] = []
        self.running: Task | None = None
        self.changed = threading.Condition()
        """Guards the scheduler and its tasks, and is notified when a task starts, ends or is called off."""
        self._base_slice = base_slice
        self._is_over = is_over
        self._may_start = may_start
        self._gap = gap
        self._slice_end = 0.0
        self._half_slice = 0.0
        self._objective = objective
        self._gap_at_start = math.inf
        self._objective_at_start = math.inf
        self._gap_at_midpoint: float | None = None

    def add(self, name: str, priority: float, start: Callable[[Task], object]) -> Task:
        """Adds a task. When its first slice comes, `start` must set its work going on some thread, and not block."""
        task = Task(self, name, priority, start)
        self.tasks.append(task)
        return task

    def tick(self) -> None:
        """Gives the core to a task if none has it, or takes it from one that reaches no checkpoint. Call it often.

        A thread cannot be paused from outside, so such a task runs on beside the next, until it reaches a checkpoint.
        """
        with self.changed:
            if self.running is None:
                self._switch()
            elif self._must_preempt(self.running):
                _log.debug("%s reached no checkpoint after its time slice, and loses the core", self.running.name)
                self._switch()

    def may_continue(self, task: Task) -> bool:
        """True if the task has the core after this checkpoint. If its slice is over, the next task gets the core."""
        with self.changed:
            if self.running is task and self._slice_is_over():
                self._switch()
            return self.running is task

    def wait_for_core(self, task: Task) -> None:
        """Blocks until the task has the core or is called off."""
        with self.changed:
            while self.running is not task and not task.is_called_off:
                if self._is_over():
                    self.call_off(task)
                else:
                    self.changed.wait(POLL_SECONDS)

    def end(self, task: Task) -> None:
        """Notes that a task's work has returned."""
        with self.changed:
            task.has_ended = True
            if self.running is task:
                self._switch()
            elif self._is_over():
                self.call_off(*self.tasks)
            self.changed.notify_all()

    def call_off(self, *tasks: Task) -> None:
        """Makes the tasks' clocks expire, and wakes them so that they can return."""
        with self.changed:
            for task in tasks:
                task.called_off_at = min(task.called_off_at, self.timer())
            self.changed.notify_all()

    def _slice_is_over(self) -> bool:
        """True if the running task's time is up. Extends the slice if its second half has halved the gap."""
        now = self.timer()
        if now <= self._slice_end:
            if self._gap_at_midpoint is None and now >= self._slice_end - self._half_slice:
                self._gap_at_midpoint = self._gap()
            return False
        before, gap = self._gap_at_midpoint, self._gap()
        if before is None or math.isinf(before) or not 0 < gap <= _GAP_SHARE_THAT_EXTENDS * before:
            return True
        _log.debug("the gap fell from %.3g to %.3g, so the time slice is extended", before, gap)
        self._slice_end = now + self._half_slice
        self._gap_at_midpoint = gap
        return False

    def _must_preempt(self, task: Task) -> bool:
        """True if the task is well past its slice, and either polls its clock or keeps a better task waiting.

        Any other is taken to be in one long solver call, and a task started beside it would use a second core.
        """
        overrun = self.timer() - self._slice_end
        if task.polled_at > self._slice_end:
            return overrun > _SHORTEST_SLICE * self._base_slice
        is_outranked = any(other.priority > task.priority and self._can_run(other) for other in self.tasks)
        return is_outranked and overrun > self._base_slice

    def _switch(self) -> None:
        """Gives the core to the next task that is ready, for a new slice."""
        previous = self.running
        gap, objective = self._gap(), self._objective()
        if previous is not None:
            previous.has_gained = _has_fallen(self._gap_at_start, gap) or _has_fallen(
                self._objective_at_start, objective
            )
        self._gap_at_start = gap
        self._objective_at_start = objective
        ready = self._ready_tasks()
        task = self.running = ready[0] if ready else None
        if task is not None:
            seconds = self._slice_for(task, ready)
            self._slice_end = self.timer() + seconds
            self._half_slice = seconds / 2
            self._gap_at_midpoint = None
            if task is not previous:
                _log.debug("%s gets a time slice of %.2f s", task.name, seconds)
            if len(ready) > 1 or not task.has_started:
                task.rounds += 1
            if not task.has_started:
                task.has_started = True
                task.start(task)
        self.changed.notify_all()

    def _ready_tasks(self) -> list[Task]:
        """The tasks that may have the core, in round-robin order. If all are on standby, the best is taken off it."""
        after = 0 if self.running is None else self.tasks.index(self.running) + 1
        ready = [task for task in self.tasks[after:] + self.tasks[:after] if self._can_run(task)]
        if self._is_over():
            # Only the running task goes on, so that it can report its last bound and return.
            ready = [task for task in ready if task is self.running]
        elif ready and all(task.on_standby for task in ready):
            max(ready, key=lambda task: task.priority).on_standby = False
        return [task for task in ready if not task.on_standby]

    def _slice_for(self, task: Task, ready: list[Task]) -> float:
        if len(ready) == 1:  # Its slices do not grow, since another task may come off standby.
            return self._base_slice
        share = (task.priority / max(other.priority for other in ready)) ** 2
        if task.has_gained:
            share = max(share, _SHARE_AFTER_PROMOTION)
        growth: float = _SLICE_GROWTH ** min(task.rounds, _MOST_DOUBLINGS)
        return self._base_slice * max(growth * share, _SHORTEST_SLICE)

    def _can_run(self, task: Task) -> bool:
        if task.has_ended or task.is_called_off:
            return False
        return task.has_started or task is self.tasks[0] or self._may_start()


def _has_fallen(before: float, after: float) -> bool:
    """False from infinity, since any strategy finds a first point or a first bound."""
    return math.isfinite(before) and before - after > _GAIN_THAT_PROMOTES * abs(before)
