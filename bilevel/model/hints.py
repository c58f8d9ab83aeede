"""What a problem may tell strategies and reports, beyond its mathematics."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class CutGroup:
    """Followers whose weighted objective `iterative-cuts` protects with one cut."""

    members: Sequence[tuple[Any, float]]
    """(follower, weight) pairs."""
    allowance: Any = None
    """How much worse one iteration may leave the group: a number or a Param. None takes the strategy's option."""
    replaces: Any = None
    """A leader constraint that the cuts stand in for in the heuristic's leader problem. It is still certified."""


@dataclass(frozen=True)
class Hints:
    """Advice, set as `model.hints`. It can change how fast an answer is found, never what is certified."""

    start: Sequence[tuple[Any, Any]] = ()
    """(leader variable, number or Param) pairs: a decision to start from, such as today's."""
    start_label: str = "start"
    """What reports call that decision."""
    ranges: Sequence[tuple[Any, float, float]] = ()
    """(variable, low, high): where the variable is likely to lie, for sampling and grids."""
    cut_groups: Sequence[CutGroup] = ()
    write_outputs: Callable[[Any, Any, Path], Sequence[Path]] | None = None
    """Called as (model, result, folder) by `bilevel solve --out` for a certified result. Returns the files."""
    draw_comparison: Callable[[Any, Mapping[str, Any]], Mapping[str, "Figure"]] | None = None
    """Called as (model, {label: certified result}) for a study's report. Returns {title: figure}."""
    measure: Callable[[Any, Any], Mapping[str, float]] | None = None
    """Called as (model, certified result) after each run of a study. Returns {heading: number}, for its tables."""
