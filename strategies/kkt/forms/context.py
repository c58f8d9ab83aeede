"""What a form may use besides the single-level program."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bilevel.toolkit import Clock


@dataclass(frozen=True)
class Context:
    """The clock, the user's `big_m` option, and where to note facts for the result's `details`."""

    clock: Clock = field(default_factory=Clock)
    big_m: float | Mapping[Any, float] | None = None
    note: Callable[[str, Any], object] = lambda key, value: None

    @property
    def clock_for_bounds(self) -> Clock:
        """The time that OBBT may take."""
        return self.clock.portion(0.25, at_most=20.0)
