"""A solver's log: the problem's size and class, the reductions, and then a table of the bounds over time."""

import contextvars
import logging
import math
import sys
import threading
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from ...clock import Clock
from ...model.structure import Level, Structure
from ...words import counted
from ..core.result import Result, labelled
from ..core.search import Search
from .settings import SolveSettings
from .warm_start import FINDER

_log = logging.getLogger("bilevel")

_ROW = "{:1}{:>9}  {:>15}  {:>15}  {:>8}  {}"
_HEADING = _ROW.format("", "seconds", "incumbent", "bound", "gap", "strategy")
_WIDEST_GAP_SHOWN = 99.99
_POLL_SECONDS = 0.25
# Rows come further apart as the solve goes on, from the first of these to the second.
_SECONDS_BETWEEN_ROWS = (2.0, 5.0)
_SHARE_OF_ELAPSED_BETWEEN_ROWS = 0.1
# A heuristic may find hundreds of incumbents a second.
_INCUMBENTS_ALWAYS_SHOWN = 20
_SECONDS_BETWEEN_LATER_INCUMBENTS = 0.5


class SolveLog:
    """Writes the log of one solve to the `bilevel` logger, and if `verbose` to the standard output too.

    It writes whole lines with no control codes, so it reads the same in a terminal, a notebook and a file.
    """

    def __init__(self, clock: Clock, *, verbose: bool) -> None:
        self.is_on = verbose or _log.isEnabledFor(logging.INFO)
        self._clock = clock
        self._stream = sys.stdout if verbose else None
        self._lock = threading.RLock()
        self._search: Search | None = None
        self._strategy = ""
        """The one that last made progress."""
        self._has_shown_reductions = False
        self._needs_heading = True
        self._last_row_at = 0.0
        self._last_bound: float | None = None
        self._incumbents = 0

    def say(self, label: str, text: str) -> None:
        """Writes a line that is no row of the table."""
        if self.is_on:
            self._write(labelled(label, text))

    def begin(self, strategy: str, settings: SolveSettings) -> None:
        """Writes the settings, before the model is read."""
        seconds = float(settings.time_limit or math.inf)
        limit = "no time limit" if math.isinf(seconds) else f"time limit {seconds:g} s"
        ties = ", pessimistic" if settings.pessimistic else ""
        gap = f"gap {100 * float(settings.gap):g}%"
        self.say("bilevel", f"{strategy}{ties}, {gap}, {limit}; Ctrl-C keeps the best point so far")

    @contextmanager
    def following(self, search: Search) -> Iterator[None]:
        """Describes the problem. Within the block, a thread writes a row whenever none has come for a while."""
        if not self.is_on:
            yield
            return
        self._search = search
        self._describe(search.state.problem)
        has_ended = threading.Event()

        def tick() -> None:
            while not has_ended.wait(_POLL_SECONDS):
                self.tick()

        # In the caller's context, a notebook shows the thread's lines under the right cell.
        ticker = threading.Thread(target=contextvars.copy_context().run, args=(tick,), name="bilevel-log", daemon=True)
        ticker.start()
        try:
            yield
        finally:
            has_ended.set()
            ticker.join()

    def __call__(self, entry: Mapping[str, Any]) -> None:
        """Takes a history entry."""
        event, strategy = entry["event"], entry["strategy"]
        with self._lock:
            self._show_reductions()
            if event == "incumbent" and strategy == FINDER:
                self.say("warm start", f"objective {_number(entry['objective'])}")
            elif event == "incumbent":
                self._strategy = strategy
                self._incumbents += 1
                is_early = self._incumbents <= _INCUMBENTS_ALWAYS_SHOWN
                if is_early or self._seconds_since_row > _SECONDS_BETWEEN_LATER_INCUMBENTS:
                    self._write_row("*")
            elif event == "bound":
                self._strategy = strategy
                if self._last_bound is None and entry["bound"] is not None:
                    self._write_row()
            elif event in ("refuted", "withdrawn"):
                self.say(event, f"{strategy}: {entry['reason']}")
            elif event == "end" and not self._needs_heading:
                self._write_row()

    def tick(self) -> None:
        """Writes a row, if one is due."""
        shortest, longest = _SECONDS_BETWEEN_ROWS
        interval = min(max(shortest, _SHARE_OF_ELAPSED_BETWEEN_ROWS * self._clock.elapsed), longest)
        with self._lock:
            self._show_reductions()
            if self._seconds_since_row >= interval:
                self._write_row()

    def finish(self, result: Result) -> None:
        """Writes the result, as it prints."""
        if self.is_on:
            for line in str(result).splitlines():
                self._write(line)

    @property
    def _seconds_since_row(self) -> float:
        return self._clock.elapsed - self._last_row_at

    def _describe(self, problem: Structure) -> None:
        leader = problem.leader
        sense = "minimizes" if leader.sign == 1 else "maximizes"
        self.say("leader", f"{sense} '{leader.objective_name}'; {_size(problem, [leader])}")
        self.say("followers", f"{_classes(problem)}; {_size(problem, problem.followers)}")

    def _show_reductions(self) -> None:
        """Presolve runs when a strategy first needs it, which may be after the first incumbent, or never."""
        if self._has_shown_reductions or self._search is None or not self._search.versions.is_presolved:
            return
        self._has_shown_reductions = True
        presolved = self._search.versions.presolved
        self.say("reductions", ", ".join(step.name for step in presolved.steps) or "none")
        if len(presolved.steps) > len(self._search.versions.scaled.steps):
            problem = presolved.problem
            self.say("presolved", f"followers: {_classes(problem)}; in all {_size(problem, problem.levels)}")
        self._needs_heading = True

    def _write_row(self, mark: str = "") -> None:
        assert self._search is not None
        state = self._search.state
        if self._needs_heading:
            self._needs_heading = False
            self._write(_HEADING)
        objective, bound = state.objective, state.bound
        gap = (objective - bound) / state.gap_denominator
        self._last_row_at = self._clock.elapsed
        self._last_bound = state.in_users_sense(bound)
        cells = (_number(state.in_users_sense(objective)), _number(self._last_bound), _percentage(gap))
        self._write(_ROW.format(mark, f"{self._last_row_at:.2f}", *cells, self._strategy or state.latest).rstrip())

    def _write(self, line: str) -> None:
        _log.info("%s", line)
        if self._stream is None:
            return
        encoding = getattr(self._stream, "encoding", None) or "utf-8"
        with suppress(OSError, ValueError):  # A closed pipe must not cost the user the solve.
            self._stream.write(line.encode(encoding, "replace").decode(encoding) + "\n")
            self._stream.flush()


def _classes(problem: Structure) -> str:
    kinds = Counter(map(_class_of, problem.followers))
    text = ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common())
    if problem.order is None:
        return f"{text}, in a Nash game"
    return f"{text}, in a chain" if problem.graph.number_of_edges() else text


def _class_of(follower: Level) -> str:
    if follower.is_simulator:
        return "simulated"
    return str(follower.kind) if follower.solver is None else f"{follower.kind} with your solver"


def _size(problem: Structure, levels: Sequence[Level]) -> str:
    """Counts the levels' constraints, and their variables that are not fixed by their bounds."""
    variables = (problem.variables[j] for level in levels for j in level.variables)
    free = [variable for variable in variables if variable.lower < variable.upper]
    integers = sum(variable.integer for variable in free)
    rows = sum(len(level.rows) for level in levels)
    of_which = f" ({integers:,} integer)" if integers else ""
    return f"{counted(len(free), 'variable')}{of_which}, {counted(rows, 'constraint')}"


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:,.8g}"


def _percentage(gap: float) -> str:
    if not math.isfinite(gap):
        return "-"
    return "large" if gap > _WIDEST_GAP_SHOWN else f"{gap:.2%}"
