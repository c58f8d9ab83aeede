"""The `value-function` strategy: its options, its stopping rules and its remarks."""

import logging
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from bilevel import InputError, Strategy, Unsupported
from bilevel.toolkit import Kind, Level, Search, Structure
from bilevel.toolkit.optimality import kink
from bilevel.toolkit.tolerances import FOLLOWER_TOLERANCE

if TYPE_CHECKING:
    from .loop import CuttingPlaneLoop, UnattainedLimit

_log = logging.getLogger(__name__)

# Without a time limit, these end the search.
_MOST_ITERATIONS = 500
_MOST_IDLE_ITERATIONS = 60
_MOST_MASTER_NODES = 100_000


@dataclass(frozen=True)
class ValueFunction(Strategy):
    """The general method: bounds from a growing set of responses, for nonconvex and integer followers too."""

    name = "value-function"
    portable = True
    takes_reductions = True

    stationarity: bool = True
    """Add the followers' first-order conditions to the master problem, where they are sure to hold."""
    max_iterations: int | None = None
    """The most iterations. None: no limit under a time limit, else 500."""
    accelerations: bool = True
    """Without them there is no cutoff and no local solver, and first-order conditions come late or not at all."""

    def __post_init__(self) -> None:
        if self.max_iterations is not None and self.max_iterations < 1:
            raise InputError(f"max_iterations must be 1 or more, not {self.max_iterations}.")

    def assess(self, problem: Structure) -> float:
        for follower in problem.followers:
            if not follower.duals:
                continue
            if follower.kind is Kind.INTEGER:
                raise Unsupported(f"the shadow prices of '{follower.name}' are in use, but {follower.kind_reason}")
            if (component := kink(follower, problem.box)) is not None:
                raise Unsupported(f"the shadow prices of '{follower.name}' are in use, but '{component}' has a kink")
        return 10

    def textbook(self) -> "ValueFunction":
        """Returns the plain cutting-plane method on the high-point relaxation."""
        return replace(self, accelerations=False)

    def run(self, problem: Structure, search: Search) -> str | None:
        from .loop import CuttingPlaneLoop

        has_time_limit = math.isfinite(search.clock.remaining)
        if search.best is None and (start := problem.hinted_start()):
            search.try_decision(start)
        node_limit = None if has_time_limit else _MOST_MASTER_NODES
        # Around a curved follower's response, cuts alone never quite close the gap.
        is_curved = any(map(_is_curved, problem.followers))
        stationarity = self.stationarity and (self.accelerations or is_curved)
        loop = CuttingPlaneLoop(
            problem, search, stationarity=stationarity, node_limit=node_limit, accelerations=self.accelerations
        )
        reason = self._iterate(loop, search, has_time_limit=has_time_limit)
        _add_remarks(search, loop.unattained_limit())
        return reason

    def _iterate(self, loop: "CuttingPlaneLoop", search: Search, *, has_time_limit: bool) -> str | None:
        """Runs iterations until the search is done. Returns the reason if it stops before that."""
        most = self.max_iterations or (math.inf if has_time_limit else _MOST_ITERATIONS)
        may_stall = has_time_limit or self.max_iterations is not None
        iteration = idle = 0
        last_objective, last_bound = search.objective, search.bound
        while not search.done:
            if iteration >= most:
                return f"iteration cap{loop.advice}"
            if idle >= _MOST_IDLE_ITERATIONS and not may_stall:
                return f"no progress in {idle} iterations; with a time limit the search goes on{loop.advice}"
            iteration += 1
            reason = loop.iterate()
            cuts = len(loop.master.cuts)
            _log.debug("iteration %d: %d cuts, incumbent %g, bound %g", iteration, cuts, search.objective, search.bound)
            search.note("iterations", iteration)
            search.record("iteration", iteration=iteration, cuts=cuts, **search.problem.to_draw(loop.master_point))
            if reason is not None:
                return reason
            idle += 1
            if search.objective < last_objective - search.allowed_gap or search.bound > last_bound + search.allowed_gap:
                idle = 0
                last_objective, last_bound = search.objective, search.bound
        return None


def _is_curved(follower: Level) -> bool:
    return any(expr.degree(follower.own) > 1 for expr in (follower.objective, *(row.body for row in follower.rows)))


def _add_remarks(search: Search, limit: "UnattainedLimit | None") -> None:
    search.note("follower_tolerance", FOLLOWER_TOLERANCE)
    if search.best is None:
        return
    remarks = [f"Each follower's answer is optimal to {FOLLOWER_TOLERANCE:g}, relative to its objective's terms."]
    if limit is not None and limit.value - search.bound <= search.allowed_gap:
        value = f"{search.in_users_terms(limit.value):.8g}"
        why = f"at the limit, follower '{limit.follower}' switches to a better answer. This point stops short of it."
        if search.solved:
            search.note("attained", False)
            remarks.append(f"The value {value} is approached but not attained here: {why}")
        else:
            remarks.append(f"The bound {value} may be approached without being attained: {why}")
    search.note("remark", "\n".join(remarks))
