"""PAO's worker process, from outside."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Self

from bilevel.process import ChildProcess
from bilevel.resources import thread_limit
from bilevel.toolkit import Clock

from .messages import PaoJob, Reply, last_line

_POLL_SECONDS = 0.05


class PaoProcess:
    """Runs jobs one after another, in a temporary folder. The end of the `with` block kills it."""

    def __init__(self, *, tee: bool = False) -> None:
        self._process = ChildProcess(f"{__package__}.serving:serve", threads=thread_limit() or 1, show_output=tee)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.close()

    @property
    def is_alive(self) -> bool:
        return self._process.is_alive

    def run(self, job: PaoJob, clock: Clock) -> Iterator[Reply]:
        """Yields each reply as it comes. The last has an `ending`. Once the clock has run out, no job may follow."""
        self._process.send(job)
        while not clock.expired:
            try:
                reply: Reply = self._process.receive(timeout=min(clock.remaining, _POLL_SECONDS))
            except TimeoutError:
                continue
            except EOFError:
                reply = Reply(ending=self._describe_death())
            yield reply
            if reply.ending:
                return
        yield Reply(self._latest_values(), "was stopped")

    def _latest_values(self) -> list[float] | None:
        """The last point among the replies that are waiting."""
        values = None
        with suppress(TimeoutError, EOFError):
            while True:
                values = self._process.receive(timeout=0).values or values
        return values

    def _describe_death(self) -> str:
        self._process.close()
        return f"died with exit code {self._process.exit_code}{last_line(self._process.output)}"
