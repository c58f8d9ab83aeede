"""The strategy's options, and when it gives up."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bilevel import InputError, Strategy, Unsupported
from bilevel.toolkit import Kind, Search, Structure
from bilevel.toolkit.optimality import kink
from bilevel.toolkit.tolerances import FOLLOWER_TOLERANCE

if TYPE_CHECKING:
    from .rounds import Rounds

# Without a time limit, these end the search.
_MOST_ROUNDS, _MOST_IDLE_ROUNDS, _MOST_NODES = 500, 60, 100_000


@dataclass(frozen=True)
class ValueFunction(Strategy):
    """The general method: bounds from a growing set of responses, for nonconvex and integer followers too."""

    name = "value-function"
    portable = True
    takes_reductions = True

    stationarity: bool = True
    """Add the followers' first-order conditions to the master problem, where they are sure to hold."""
    max_iterations: int | None = None
    """The most rounds. None: no limit under a time limit, else 500."""

    def __post_init__(self) -> None:
        if self.max_iterations is not None and self.max_iterations < 1:
            raise InputError(f"max_iterations must be 1 or more, not {self.max_iterations}.")

    def assess(self, problem: Structure) -> float:
        for follower in (follower for follower in problem.followers if follower.duals):
            if follower.kind is Kind.INTEGER:
                raise Unsupported(f"the shadow prices of '{follower.name}' are in use, but {follower.kind_reason}")
            if (component := kink(follower, problem.box)) is not None:
                raise Unsupported(f"the shadow prices of '{follower.name}' are in use, but '{component}' has a kink")
        return 10

    def run(self, problem: Structure, search: Search) -> str | None:
        from .rounds import Rounds

        timed = math.isfinite(search.clock.remaining)
        if search.best is None and (start := problem.hinted_start()):
            search.try_decision(start)
        rounds = Rounds(problem, search, stationarity=self.stationarity, most_nodes=None if timed else _MOST_NODES)
        reason = self._iterate(problem, rounds, search, timed)
        _report(problem, search, rounds.open_limit())
        return reason

    def _iterate(self, problem: Structure, rounds: "Rounds", search: Search, timed: bool) -> str | None:
        most = self.max_iterations or (math.inf if timed else _MOST_ROUNDS)
        iteration, idle, mark = 0, 0, (search.objective, search.bound)
        while not search.done:
            if iteration >= most:
                return f"iteration cap{rounds.advice}"
            if idle >= _MOST_IDLE_ROUNDS and not (timed or self.max_iterations):
                return f"no progress in {idle} rounds; with a time limit the search goes on{rounds.advice}"
            iteration += 1
            reason = rounds.play()
            search.note("iterations", iteration)
            search.record(
                "iteration", iteration=iteration, cuts=len(rounds.master.cuts), **problem.to_draw(rounds.iterate)
            )
            if reason is not None:
                return reason
            idle += 1
            if search.objective < mark[0] - search.allowed_gap or search.bound > mark[1] + search.allowed_gap:
                idle, mark = 0, (search.objective, search.bound)
        return None


def _report(problem: Structure, search: Search, limit: tuple[str, float] | None) -> None:
    search.note("follower_tolerance", FOLLOWER_TOLERANCE)
    if search.best is None:
        return
    remarks = [f"Each follower's answer is optimal to {FOLLOWER_TOLERANCE:g}, relative to its objective's terms."]
    if limit is not None and limit[1] - search.bound <= search.allowed_gap:
        value = f"{search.in_users_terms(limit[1]):.8g}"
        why = f"at the limit, follower '{limit[0]}' switches to a better answer. This point stops short of it."
        if search.solved:
            search.note("attained", False)
            remarks.append(f"The value {value} is approached but not attained here: {why}")
        else:
            remarks.append(f"The bound {value} may be approached without being attained: {why}")
    search.note("remark", "\n".join(remarks))
