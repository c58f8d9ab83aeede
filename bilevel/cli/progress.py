"""Live progress on standard error."""

import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_REDRAWS = 0.2
_SECONDS_BETWEEN_LOG_LINES = 5.0
_WIPE_TO_END_OF_LINE = "\033[K"


class Progress:
    """One line, redrawn in a terminal and repeated now and then in a log. A quick solve shows nothing."""

    def __init__(self, time_limit: float) -> None:
        self._time_limit = time_limit
        self._started = time.perf_counter()
        self._latest: Mapping[str, Any] = {}
        self._is_terminal = sys.stderr.isatty()
        self._next_line_at = _QUIET_SECONDS
        self._shown = False

    def __call__(self, entry: Mapping[str, Any]) -> None:
        """Takes a history entry."""
        self._latest = entry
        self._show()

    @contextmanager
    def ticking(self) -> Iterator[Self]:
        """Within the block, a thread keeps the line up to date. It is wiped at the end."""
        finished = threading.Event()

        def tick() -> None:
            while not finished.wait(_SECONDS_BETWEEN_REDRAWS):
                self._show()

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield self
        finally:
            finished.set()
            ticker.join()
            if self._shown and self._is_terminal:
                print(f"\r{_WIPE_TO_END_OF_LINE}", end="", file=sys.stderr, flush=True)

    def _show(self) -> None:
        elapsed = time.perf_counter() - self._started
        if elapsed < self._next_line_at:
            return
        self._next_line_at = elapsed + (_SECONDS_BETWEEN_REDRAWS if self._is_terminal else _SECONDS_BETWEEN_LOG_LINES)
        if not self._shown:
            self._shown = True
            limit = f"{self._time_limit:g} s"
            print(f"Solving for up to {limit} (--time-limit). Ctrl-C keeps the best point so far.", file=sys.stderr)
        line = self._line(elapsed)
        text = f"\r{line}{_WIPE_TO_END_OF_LINE}" if self._is_terminal else f"{line}\n"
        print(text, end="", file=sys.stderr, flush=True)

    def _line(self, elapsed: float) -> str:
        best = self._latest.get("objective")
        bound = self._latest.get("bound")
        line = f"{elapsed:5.0f} s  best {_number(best)}  bound {_number(bound)}"
        if best and bound is not None:
            line += f"  gap {abs(best - bound) / abs(best):.2%}"
        return f"{line}  {self._latest.get('strategy', '')}"


def _number(value: float | None) -> str:
    return "none" if value is None else f"{value:,.8g}"
