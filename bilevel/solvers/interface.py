"""What every solver back end is asked, and what it answers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from ..algebra.expr import Point
from ..clock import Clock

USUAL_TOLERANCE = 1e-6
"""SCIP's own, on feasibility."""


class Outcome(StrEnum):
    OPTIMAL = "optimal"
    """The gap is closed. From a local solve, only a local optimum, with no bound."""
    INFEASIBLE = "infeasible"
    """No point exists, or none better than the cutoff."""
    UNBOUNDED = "unbounded"
    STOPPED = "stopped"
    """A limit, or Ctrl-C."""
    FAILED = "failed"


@dataclass(frozen=True)
class Solution:
    outcome: Outcome
    values: Point | None = None
    objective: float = math.inf
    bound: float = -math.inf
    """No point is better than this."""


@dataclass(frozen=True)
class Request:
    clock: Clock = field(default_factory=Clock)
    gap: float = 0.0
    absolute_gap: float = 0.0
    tolerance: float | None = None
    """On feasibility; None takes the solver's own."""
    start: Mapping[int, float] | None = None
    cutoff: float = math.inf
    """Only points better than this are of interest."""
    node_limit: int | None = None
    seed: int = 0
    on_solution: Callable[[Point], object] | None = None
    on_bound: Callable[[float], object] | None = None
    should_stop: Callable[[], bool] | None = None
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Native parameters, by solver name."""
    cautious: bool = False
    """Presolve nothing, and let SCIP add no cuts to a linear program: most of solvers' false proofs come from there."""
    threads: int = 1
    checked: bool = False
    """An LP's bound is to be worked out from its multipliers, and not taken from the solver."""

    def stop_now(self) -> bool:
        self.clock.checkpoint()
        return self.clock.expired or (self.should_stop is not None and self.should_stop())
