"""What a strategy is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

from ...keywords import check_keywords

if TYPE_CHECKING:
    from ...model.structure import Structure
    from .search import Search


class Strategy(ABC):
    """Proposes points and proves bounds. Only the framework certifies them and sets the status.

    Subclass it as a dataclass: the fields are the options, and the docstring's first line is the summary.
    """

    name: ClassVar[str]
    """What results and messages call it."""
    portable: ClassVar[bool] = False
    """It reads nothing of the Pyomo model and can be pickled, so it may run on another thread or in another process."""
    serves_pessimistic: ClassVar[bool] = False
    """It heeds `problem.pessimistic` itself."""
    serves_simulators: ClassVar[bool] = False
    """It gets responses from `search`, so it takes a follower whose objective and rows do not settle its response."""
    late_imports: ClassVar[tuple[str, ...]] = ()
    """Slow modules that `run` imports. A study imports them before it starts the clock."""

    @property
    def takes_reductions(self) -> bool:
        """Whether it works on the reduced problem, whose variables and units are not the user's."""
        return False

    def assess(self, problem: Structure) -> float:
        """Returns how well the strategy suits the problem.

        `auto` tries the highest first, and never one that returns 0. General exact methods return 10 to 60.

        Raises:
            Unsupported: It cannot take the problem. The message names the component that rules it out.
        """
        return 0

    @abstractmethod
    def run(self, problem: Structure, search: Search) -> str | None:
        """Works until `search.done`, or until it can do no more.

        Args:
            problem: The problem, reduced if the strategy `takes_reductions`.
            search: Takes its points and bounds, and calls the solvers.

        Returns:
            Why it stopped with the gap open, if it knows.
        """

    def textbook(self) -> Strategy | None:
        """Returns the strategy without its accelerations, for `bilevel.trace`; None if it reports no steps."""
        return None

    @classmethod
    def configure(cls, options: Mapping[str, Any]) -> Self:
        """Returns the strategy with these options.

        Raises:
            InputError: An option is unknown or missing, or its value does not fit its annotation.
        """
        check_keywords(cls, options, f"{label(cls)} option")
        return cls(**options)


def label(strategy: Strategy | type[Strategy]) -> str:
    """Returns the strategy's name, or that of its class if it has none."""
    kind = strategy if isinstance(strategy, type) else type(strategy)
    return getattr(strategy, "name", None) or kind.__name__


def summary(plugin: object) -> str:
    """Returns the first line of a strategy's or a problem's docstring."""
    return (plugin.__doc__ or "").strip().partition("\n")[0]
