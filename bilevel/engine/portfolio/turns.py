"""Strategies share one core. Each runs until it looks at its clock after its slice is over, and later goes on."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable

_GROWTH = 2.0
_LEAST_SHARE_OF_FIRST_SLICE = 0.5
_POLL_SECONDS = 0.05


class Lane:
    """One strategy's place in the rota, and the `Turn` of its clocks."""

    def __init__(self, rota: Rota, rank: float, start: Callable[[Lane], object]) -> None:
        self.rank, self.called_off_at = rank, math.inf
        self.on_standby = False
        """Another process has the work, so this lane runs only when no other is left."""
        self.has_ended = False
        self._rota, self._start = rota, start
        self._slices, self._slice_end = 0, 0.0
        self._pause = (0.0, math.inf)
        """Seconds in past pauses, and when the present one began."""

    @property
    def has_started(self) -> bool:
        return self._slices > 0

    @property
    def paused(self) -> float:
        past, since = self._pause
        return past + max(time.perf_counter() - since, 0.0)

    def wait(self) -> None:
        if self.called_off_at == math.inf and (time.perf_counter() > self._slice_end or self._rota.holder is not self):
            self._rota.give_way(self)


class Rota:
    """Slices double each round. The best-ranked lane gets most, and each other in proportion to its rank squared."""

    def __init__(self, first_slice: float, is_over: Callable[[], bool], may_start: Callable[[], bool]) -> None:
        self.lanes: list[Lane] = []
        self.holder: Lane | None = None
        self.changed = threading.Condition()
        self._first_slice, self._is_over, self._may_start = first_slice, is_over, may_start

    def add(self, rank: float, start: Callable[[Lane], object]) -> Lane:
        """`start` sets the lane's work going on some thread, when its first turn comes."""
        self.lanes.append(Lane(self, rank, start))
        return self.lanes[-1]

    def resume(self) -> None:
        """Gives the core to a lane, if none has it, or if the holder keeps a better one waiting past its slice."""
        with self.changed:
            if (holder := self.holder) is None or (
                time.perf_counter() > holder._slice_end + self._first_slice
                and any(lane.rank > holder.rank and self._can_run(lane) for lane in self.lanes)
            ):
                self._pass_on()

    def give_way(self, lane: Lane) -> None:
        with self.changed:
            if self.holder is lane:
                self._pass_on()
            lane._pause = (lane.paused, time.perf_counter())
            try:
                while self.holder is not lane and lane.called_off_at == math.inf:
                    if self._is_over():
                        self.call_off(lane)
                    self.changed.wait(_POLL_SECONDS)
            finally:
                lane._pause = (lane.paused, math.inf)

    def end(self, lane: Lane) -> None:
        with self.changed:
            lane.has_ended = True
            if self.holder is lane:
                self._pass_on()
            self.changed.notify_all()

    def call_off(self, *lanes: Lane) -> None:
        with self.changed:
            for lane in lanes:
                lane.called_off_at = min(lane.called_off_at, time.perf_counter())
            self.changed.notify_all()

    def _pass_on(self) -> None:
        before = self.holder
        position = 0 if before is None else self.lanes.index(before) + 1
        waiting = [lane for lane in self.lanes[position:] + self.lanes[:position] if self._can_run(lane)]
        if self._is_over():
            waiting = [lane for lane in waiting if lane is before]
        elif waiting and all(lane.on_standby for lane in waiting):
            max(waiting, key=lambda lane: lane.rank).on_standby = False
        waiting = [lane for lane in waiting if not lane.on_standby]
        self.holder = lane = waiting[0] if waiting else None
        if lane is not None:
            share = (lane.rank / max(other.rank for other in waiting)) ** 2
            slices = max(_GROWTH ** min(lane._slices, 30) * share, _LEAST_SHARE_OF_FIRST_SLICE)
            # A lane that is alone looks again soon, since another may come back from standby.
            lane._slice_end = time.perf_counter() + self._first_slice * (slices if len(waiting) > 1 else 1.0)
            lane._slices += len(waiting) > 1 or not lane._slices
            if lane._start is not _started:
                start, lane._start = lane._start, _started
                start(lane)
        self.changed.notify_all()

    def _can_run(self, lane: Lane) -> bool:
        is_open = not lane.has_ended and lane.called_off_at == math.inf
        return is_open and (lane.has_started or lane is self.lanes[0] or self._may_start())


def _started(_: Lane) -> None:
    """Stands in for a lane's `start` once that has been called."""
