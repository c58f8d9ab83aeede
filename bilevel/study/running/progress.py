"""A study's progress, on standard error: a bar in a terminal, and a line now and then anywhere else."""

import sys
import time

from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar
from rich.table import Column

_SECONDS_BETWEEN_LINES = 2.0
_MOST_RUNS_ALL_SHOWN = 20


class StudyProgress:
    """Shows a study's stage and its count of finished steps; nothing unless `shown`."""

    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._done = 0
        self._total = 0
        self._last_line = time.perf_counter()
        console = Console(stderr=True, force_jupyter=False, markup=False, highlight=False, emoji=False)
        self._bar = None
        if shown and sys.stderr.isatty() and console.is_interactive:
            self._bar = Bar(
                TextColumn("{task.description}"),
                BarColumn(24),
                TextColumn("{task.fields[count]}"),
                TimeElapsedColumn(),
                TextColumn("{task.fields[latest]}", "dim", markup=False, table_column=Column(no_wrap=True, ratio=1)),
                console=console,
                transient=True,
                expand=True,
                refresh_per_second=4,
            )
            self._task = self._bar.add_task("Starting", total=None, count="", latest="")
            self._bar.start()

    def begin(self, stage: str, total: int = 0, done: int = 0) -> None:
        """Starts a stage of `total` steps; 0 if they are not counted."""
        self._done, self._total = done, total
        if self._bar is not None:
            self._bar.remove_task(self._task)
            self._task = self._bar.add_task(stage, total=total or None, completed=done, count=self._count, latest="")

    def advance(self, latest: str = "", steps: int = 1) -> None:
        """Counts finished steps. `latest` describes the last."""
        self._done += steps
        if self._bar is not None:
            self._bar.update(self._task, completed=self._done, count=self._count, latest=latest)
        elif latest and (
            self._total <= _MOST_RUNS_ALL_SHOWN or time.perf_counter() - self._last_line > _SECONDS_BETWEEN_LINES
        ):
            self._last_line = time.perf_counter()
            self.say(f"[{self._count}] {latest}")

    def say(self, text: str) -> None:
        if self._shown:
            print(text, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()

    @property
    def _count(self) -> str:
        return f"{self._done}/{self._total}" if self._total else ""
