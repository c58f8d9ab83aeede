"""The strategies that take turns in this process."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from ...errors import BilevelError, Unsupported
from ...solvers.noise import stderr_filtered
from ...solvers.threads import PATIENCE, Job
from ..core.running import run_strategy
from ..core.search import Search
from ..core.strategy import Strategy
from .turns import Lane, Rota

_POLL_SECONDS = 0.05
_SECONDS_TO_UNWIND = 0.2


class Entrant(NamedTuple):
    name: str
    strategy: Strategy
    rank: float


class Ending(NamedTuple):
    reason: str | None
    failed: bool = False


class Heat:
    """Portable strategies run on solver threads. The others run on the caller's, one after another."""

    def __init__(self, search: Search, entrants: Sequence[Entrant], first_slice: float, setup_seconds: float) -> None:
        self._search = search
        self.started: list[str] = []
        self.endings: dict[str, Ending] = {}
        self.error: BaseException | None = None
        """One that the user must see, such as a solver's licence refusing."""
        self.on_start: Callable[[], object] = lambda: None
        self.rota = Rota(first_slice, self._is_over, lambda: search.clock.remaining > setup_seconds)
        self._for_the_caller: list[Callable[[], None]] = []
        self.lanes: dict[str, Lane] = {}
        at_home = [entrant for entrant in entrants if not entrant.strategy.portable]
        for entrant in entrants:
            if entrant.strategy.portable or entrant is at_home[0]:
                group = [entrant] if entrant.strategy.portable else at_home
                self.lanes[entrant.name] = self.rota.add(entrant.rank, partial(self._start, group))

    def run(self, is_busy_elsewhere: Callable[[], bool] = lambda: False) -> None:
        """Returns when the problem is solved, the time is up, or every strategy has ended."""
        rota = self.rota
        try:
            with stderr_filtered() as pass_on:
                while self._step(is_busy_elsewhere):
                    pass_on()
                rota.call_off(*rota.lanes)
                with rota.changed:
                    rota.changed.wait_for(self._all_have_ended, _SECONDS_TO_UNWIND)
        except BaseException:
            self._search.clock.abort()
            raise
        if self.error is not None:
            raise self.error

    def _step(self, is_busy_elsewhere: Callable[[], bool]) -> bool:
        rota, search = self.rota, self._search
        with rota.changed:
            rota.resume()
            if not self._for_the_caller:
                if rota.holder is None and (self._is_over() or not is_busy_elsewhere()):
                    return False
                is_beaten = rota.holder is not None and rota.holder.called_off_at < math.inf and self._is_over()
                if is_beaten or search.clock.overdue > PATIENCE:
                    return False
                rota.changed.wait(_POLL_SECONDS)
        while self._for_the_caller:
            self._for_the_caller.pop()()
        return True

    def _is_over(self) -> bool:
        return self._search.done or self.error is not None

    def _all_have_ended(self) -> bool:
        return all(lane.has_ended or not lane.has_started for lane in self.rota.lanes)

    def _start(self, group: Sequence[Entrant], lane: Lane) -> None:
        work = partial(self._work, group, lane)
        if group[0].strategy.portable:
            Job(work)
        else:
            self._for_the_caller.append(work)

    def _work(self, group: Sequence[Entrant], lane: Lane) -> None:
        clock = self._search.clock.in_turn(lane)
        try:
            for name, strategy, lane.rank in group:
                self.started.append(name)
                self.on_start()
                try:
                    ending = Ending(run_strategy(strategy, name, self._search, clock))
                except Unsupported as refusal:
                    ending = Ending(refusal.reason)
                except BilevelError as error:
                    ending, self.error = Ending(None), error
                except Exception as error:
                    ending = Ending(repr(error), failed=True)
                if not clock.called_off:
                    self.endings[name] = ending
                if self._is_over():
                    break
        finally:
            self.rota.end(lane)
