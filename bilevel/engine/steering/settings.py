"""The settings of one solve, checked."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...keywords import check_switch, check_time_limit
from ...reductions.chain import switched_off
from ...resources import cores, thread_limit
from ...solvers.dispatch import check_solver

Callback = Callable[[Mapping[str, Any]], object]
"""Is given each history entry, and stops the solve by returning true."""


@dataclass(frozen=True)
class SolveSettings:
    """The arguments of `solve` that belong to the framework. A wrong one raises `InputError`."""

    time_limit: float | None = None
    gap: float = 1e-4
    solver: str | None = None
    seed: int = 0
    workers: int | None = None
    pessimistic: bool = False
    reductions: bool | Mapping[str, bool] = True
    audit: bool = False
    max_evaluations: int | None = None
    verbose: bool = False
    tee: bool = False
    callback: Callback | None = None
    warmstart: bool | None = None

    def __post_init__(self) -> None:
        check_time_limit(self.time_limit)
        check_solver(self.solver)
        switched_off(self.reductions)
        if not (isinstance(self.gap, numbers.Real) and 0 <= self.gap < 1):
            raise InputError(f"The gap must be a fraction from 0 up to 1, such as 1e-4 for 0.01%, not {self.gap!r}.")
        if not (isinstance(self.seed, numbers.Integral) and self.seed >= 0):
            raise InputError(f"The seed must be a whole number, 0 or more, not {self.seed!r}.")
        if not _is_count_or_none(self.workers):
            raise InputError(f"workers must be a whole number, 1 or more, or None for all cores, not {self.workers!r}.")
        if not _is_count_or_none(self.max_evaluations):
            raise InputError(f"max_evaluations must be a whole number, 1 or more, not {self.max_evaluations!r}.")
        for name in ("pessimistic", "audit", "verbose", "tee"):
            check_switch(name, getattr(self, name))
        if self.warmstart is not None:
            check_switch("warmstart", self.warmstart, "Put the start into the model's variables.")
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be a function that takes a history entry, not {self.callback!r}.")

    @property
    def core_cap(self) -> int | None:
        """The user's cap on the cores, if any. Evaluations are counted in one process, so their limit is one too."""
        return self.workers if self.max_evaluations is None else 1

    @property
    def cores(self) -> int:
        """How many cores the solve may use."""
        return int(self.core_cap or thread_limit() or cores())


def _is_count_or_none(value: object) -> bool:
    return value is None or (isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= 1)
