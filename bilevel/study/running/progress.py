"""A study's progress, on standard error: a bar in a terminal, and a line now and then anywhere else."""

import sys
import time

from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar
from rich.table import Column

_SECONDS_BETWEEN_LINES, _MOST_RUNS_ALL_SHOWN = 2.0, 20


class Progress:
    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._done, self._total, self._last_line = 0, 0, time.perf_counter()
        console = Console(stderr=True, force_jupyter=False, markup=False, highlight=False, emoji=False)
        self._bar = None
        if shown and sys.stderr.isatty() and console.is_interactive:
            self._bar = Bar(
                TextColumn("{task.description}"),
                BarColumn(24),
                TextColumn("{task.fields[count]}"),
                TimeElapsedColumn(),
                TextColumn("{task.fields[news]}", "dim", markup=False, table_column=Column(no_wrap=True, ratio=1)),
                console=console,
                transient=True,
                expand=True,
                refresh_per_second=4,
            )
            self._task = self._bar.add_task("Starting", total=None, count="", news="")
            self._bar.start()

    def begin(self, stage: str, total: int = 0, done: int = 0) -> None:
        self._done, self._total = done, total
        if self._bar is not None:
            self._bar.remove_task(self._task)
            self._task = self._bar.add_task(stage, total=total or None, completed=done, count=self._count, news="")

    def advance(self, news: str = "", steps: int = 1) -> None:
        self._done += steps
        if self._bar is not None:
            self._bar.update(self._task, completed=self._done, count=self._count, news=news)
        elif news and (
            self._total <= _MOST_RUNS_ALL_SHOWN or time.perf_counter() - self._last_line > _SECONDS_BETWEEN_LINES
        ):
            self._last_line = time.perf_counter()
            self.say(f"[{self._count}] {news}")

    def say(self, text: str) -> None:
        if self._shown:
            print(text, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()

    @property
    def _count(self) -> str:
        return f"{self._done}/{self._total}" if self._total else ""
