"""One follower's answers, from as few solves as can be."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bilevel._building import cached_property
from bilevel.toolkit.tree import Vector

from .follower import LinearFollower
from .pool import Pool
from .subproblems import Solvers, Subproblem, Unanswered

_MOST_REMEMBERED_NUMBERS = 10_000_000


class Answer(NamedTuple):
    y: Vector
    cost: float
    is_optimal: bool


class Oracle:
    def __init__(
        self, follower: LinearFollower, solvers: Solvers, shortcut: Callable[[Vector], Vector] | None = None
    ) -> None:
        """`shortcut` gives the optimal answer to a decision without a solver."""
        self.follower, self._solvers, self._shortcut = follower, solvers, shortcut
        self.solves = 0
        self._known: dict[bytes, Answer | None] = {}
        self._pool = Pool(2 * len(follower.b) + len(follower.own) + 1)
        """For each answer: B y, limits under which it is optimal, y, and its cost."""

    def answer(self, x: Vector, start: Vector | None = None, *, hastily: bool = False) -> Answer | None:
        """An optimal answer to whole values of the linking variables; None if there is no feasible one.

        `start` is a feasible answer. Asked `hastily` for the first time, it may settle for any better one.
        """
        limits = None if self._shortcut else self.follower.limits(x)
        key = ((x if limits is None else limits) + 0.0).tobytes()
        if key in self._known and ((known := self._known[key]) is None or known.is_optimal):
            return known
        if len(self._known) * (len(key) / 8 + len(self.follower.own) + 30) > _MOST_REMEMBERED_NUMBERS:
            self._known.clear()
        if limits is not None:
            found = self.solve(limits, start, hastily=hastily and key not in self._known)
        elif self._shortcut:
            self.solves += 1
            found = self._priced(self._shortcut(x), is_optimal=True)
        self._known[key] = found
        return found

    def recall(self, limits: Vector) -> Answer | None:
        """The best pooled answer with B y <= limits. It is optimal if it was so under limits no tighter."""
        rows, size = self._pool.rows, len(limits)
        fitting = np.flatnonzero((rows[:, :size] <= limits + 1e-12 * (1 + np.abs(limits).clip(max=1e15))).all(axis=1))
        if not len(fitting):
            return None
        proven = fitting[(rows[fitting, size : 2 * size] >= limits).all(axis=1)] if size else fitting[:0]
        best = rows[proven[0] if len(proven) else fitting[rows[fitting, -1].argmin()]]
        return Answer(best[2 * size : -1].copy(), float(best[-1]), bool(len(proven)))

    def solve(
        self, limits: Vector, start: Vector | None = None, *, hastily: bool = False, briefly: bool = False
    ) -> Answer | None:
        """The best answer with B y <= limits. After a search run `briefly`, None proves nothing."""
        follower, best = self.follower, self.recall(limits)
        if best is not None and best.is_optimal:
            return best
        # With continuous variables, a start is only as good as the tolerance of the LP that gave it.
        if start is not None and follower.is_pure and (best is None or follower.d @ start < best.cost):
            best = self._priced(start, is_optimal=False)
        is_cut_off = best is not None and follower.has_whole_costs and follower.is_pure
        self.solves += 1
        cutoff = best.cost - 0.5 if best is not None and is_cut_off else math.inf
        y, is_proven = self._problem.solve(limits, cutoff, hastily=hastily, briefly=briefly)
        if y is None and best is not None and is_cut_off:
            y = best.y
        if y is None:
            return None
        if follower.is_pure and not follower.fits(y, limits):
            raise Unanswered(f"the rows of '{follower.name}' turn on more digits than the solver can tell apart")
        found = self._priced(y, is_optimal=is_proven)
        proven_under = limits if is_proven else np.full(len(limits), -math.inf)
        self._pool.add(np.concatenate([follower.B @ y, proven_under, y, [found.cost]]))
        return found

    def _priced(self, y: Vector, *, is_optimal: bool) -> Answer:
        return Answer(y, float(self.follower.d @ y), is_optimal)

    @cached_property
    def _problem(self) -> Subproblem:
        return Subproblem(self.follower.milp, self._solvers, f"follower '{self.follower.name}'")
