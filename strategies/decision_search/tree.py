"""Every decision, depth first, but for those that a bound or an answer already met rules out."""

import math
from collections.abc import Iterator

import numpy as np

from bilevel.toolkit import Search
from bilevel.toolkit.algebra import Array

from .answers import NO_ANSWER, Answer, Oracle
from .relaxation import Relaxation
from .restrictions import Restrictions
from .space import Mask, Space

Node = tuple[Array, Mask]
"""A decision, and the variables that may take further steps."""
_FREE_TRIES, _TRIES_FOR_A_SUCCESS, _NODES_BETWEEN_TRIES = 20, 10, 50


def submit(search: Search, answer: Answer) -> None:
    if answer.point is not None and answer.value < search.objective and not search.try_point(answer.point):
        search.try_decision(answer.point)


class Tree:
    def __init__(self, space: Space, oracle: Oracle, search: Search, *, is_dear: bool) -> None:
        """If the oracle `is_dear`, even a single decision is worth bounding first."""
        self._space, self._oracle, self._search, self._is_dear = space, oracle, search, is_dear
        self._restrictions = Restrictions(search.problem, space)
        self._relaxation = Relaxation(search.problem, space, search.clock)
        self._credit = _FREE_TRIES
        self._least = math.inf
        self.nodes = self.decisions = 0

    def run(self) -> float | None:
        """The least value that was not ruled out; None if the search was stopped."""
        space, search = self._space, self._search
        if (space.lower > space.upper).any():
            return math.inf
        if (root := self._relaxation.bound(space.lower, space.upper, math.inf)) < math.inf:
            search.prove_bound(root)
        pending: list[Iterator[Node]] = [iter([(space.base, np.ones(len(space.base), dtype=bool))])]
        while pending:
            if search.done:
                return None
            if (node := next(pending[-1], None)) is None:
                pending.pop()
                continue
            self.nodes += 1
            decision, free = node[0], space.affordable(*node)
            if (steps := self._steps_worth_taking(decision, free)).any():
                pending.append(self._children(decision, free, steps))
        return None if search.clock.expired else min(self._least, search.objective)

    @property
    def _cutoff(self) -> float:
        search = self._search
        return search.objective - search.allowed_gap / 2

    def _children(self, decision: Array, free: Mask, steps: Mask) -> Iterator[Node]:
        free = free.copy()
        for k in np.flatnonzero(steps):
            child = decision.copy()
            child[k] += self._space.direction[k]
            yield child, free
            free[k] = False

    def _steps_worth_taking(self, decision: Array, free: Mask) -> Mask:
        space, has_children = self._space, bool(free.any())
        if has_children and self._is_ruled_out(decision, np.where(free, space.end, decision)):
            return np.zeros_like(free)
        is_allowed, restricting = space.allows(decision), free & self._restrictions.steps
        if not restricting.any() and (not is_allowed or (self._is_dear and self._is_ruled_out(decision, decision))):
            return free
        answer = self._oracle(decision, self._cutoff)
        self.decisions += 1
        if is_allowed:
            submit(self._search, answer)
        elif answer.bound < self._cutoff:
            return free
        self._least = min(self._least, answer.bound)
        if answer is NO_ANSWER:
            return free & ~restricting
        if answer.witness is None or not restricting.any():
            return free
        return free & ~self._restrictions.harmless(decision, free, answer.witness)

    def _is_ruled_out(self, one_corner: Array, other: Array) -> bool:
        """The relaxation is asked while it earns its keep, and now and then."""
        if self._credit <= 0 and self.nodes % _NODES_BETWEEN_TRIES and not self._is_dear:
            return False
        bound = self._relaxation.bound(np.minimum(one_corner, other), np.maximum(one_corner, other), self._cutoff)
        if bound < self._cutoff:
            self._credit = max(self._credit - 1, 0)
            return False
        self._credit += _TRIES_FOR_A_SUCCESS
        self._least = min(self._least, bound)
        return True
