"""Implicit enumeration of discrete decisions, depth first."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bilevel.toolkit import Search
from bilevel.toolkit.algebra import Array

from .core.space import DecisionSpace, Mask
from .dominance import DominanceRule
from .evaluation import FOLLOWER_INFEASIBLE, UNKNOWN, DecisionOracle, Evaluation, submit
from .relaxation import HighPointLP

# The relaxation is solved while it has credit: a try costs 1, and a pruned node earns more.
_FIRST_CREDIT = 20
_CREDIT_FOR_PRUNING = 10
_NODES_BETWEEN_FREE_TRIES = 50


class _Subtree(NamedTuple):
    """A decision, and all that further steps in the free variables reach."""

    decision: Array
    free: Mask


class ImplicitEnumeration:
    """Visits every decision but those that the high-point relaxation or the dominance rule excludes.

    Args:
        space: It must be finite.
        oracle: Evaluates the decisions that are visited.
        search: Takes the points.
        is_oracle_slow: Then the relaxation is tried at every node, and even on single decisions.
    """

    def __init__(self, space: DecisionSpace, oracle: DecisionOracle, search: Search, *, is_oracle_slow: bool) -> None:
        self._space = space
        self._oracle = oracle
        self._search = search
        self._is_oracle_slow = is_oracle_slow
        self._dominance = DominanceRule(search.problem, space)
        self._relaxation = HighPointLP(search.problem, space, search.clock)
        self._credit = _FIRST_CREDIT
        self._lowest_bound = math.inf
        self._candidate = UNKNOWN
        """The best evaluation that is yet to be certified."""
        self._certificate_due = 0
        self.nodes = 0
        self.evaluations = 0

    def run(self) -> float | None:
        """Returns the dual bound, which is infinite if no decision is feasible; None if the search was stopped."""
        space, search = self._space, self._search
        if (space.lower > space.upper).any():
            return math.inf
        root_bound = self._relaxation.bound(space.lower, space.upper, math.inf)
        if root_bound < math.inf:
            search.prove_bound(root_bound)
        root = _Subtree(space.start, np.ones(len(space.start), dtype=bool))
        stack: list[Iterator[_Subtree]] = [iter([root])]
        while stack:
            search.clock.checkpoint()
            if search.done:
                self._submit_candidate()
                return None
            node = next(stack[-1], None)
            if node is None:
                stack.pop()
                continue
            self.nodes += 1
            free = space.open_steps(node.decision, node.free)
            branching = self._visit(node.decision, free)
            if branching.any():
                stack.append(self._children(node.decision, free, branching))
        was_stopped = search.clock.expired
        self._submit_candidate()
        return None if was_stopped else min(self._lowest_bound, search.objective)

    @property
    def _cutoff(self) -> float:
        return min(self._search.objective, self._candidate.value) - self._search.allowed_gap / 2

    def _keep(self, evaluation: Evaluation) -> None:
        """A certificate costs many quick evaluations, so it waits until their number has grown sixteenfold."""
        if evaluation.point is not None and evaluation.value < min(self._candidate.value, self._search.objective):
            self._candidate = evaluation
        if self._is_oracle_slow or self._search.best is None or self.evaluations >= self._certificate_due:
            self._submit_candidate()

    def _submit_candidate(self) -> None:
        if self._candidate is not UNKNOWN:
            submit(self._search, self._candidate)
            self._candidate = UNKNOWN
            self._certificate_due = 16 * self.evaluations

    def _children(self, decision: Array, free: Mask, branching: Mask) -> Iterator[_Subtree]:
        """Each child steps in one variable, which is then held in its later siblings."""
        free = free.copy()
        for k in np.flatnonzero(branching):
            child = decision.copy()
            child[k] += self._space.direction[k]
            yield _Subtree(child, free)
            free[k] = False

    def _visit(self, decision: Array, free: Mask) -> Mask:
        """Evaluates a node, and returns the variables to branch on."""
        space = self._space
        if free.any() and self._is_pruned(decision, np.where(free, space.end, decision)):
            return np.zeros_like(free)
        is_feasible = space.is_feasible(decision)
        restrictive: Mask = free & self._dominance.is_restrictive
        # With restrictive steps ahead, even an infeasible decision's response can exclude others.
        if not restrictive.any() and not is_feasible:
            return free
        if not restrictive.any() and self._is_oracle_slow and self._is_pruned(decision, decision):
            return free
        evaluation = self._oracle(decision, self._cutoff)
        self.evaluations += 1
        if is_feasible:
            self._keep(evaluation)
        elif evaluation.bound < self._cutoff:
            return free
        self._lowest_bound = min(self._lowest_bound, evaluation.bound)
        if evaluation is FOLLOWER_INFEASIBLE:
            return free & ~restrictive
        if evaluation.response is None or not restrictive.any():
            return free
        return free & ~self._dominance.dominated_steps(decision, free, evaluation.response)

    def _is_pruned(self, corner: Array, opposite: Array) -> bool:
        """True if the relaxation shows that no decision in the box between the two corners beats the cutoff."""
        is_due = self._credit > 0 or self._is_oracle_slow or self.nodes % _NODES_BETWEEN_FREE_TRIES == 0
        if not is_due:
            return False
        bound = self._relaxation.bound(np.minimum(corner, opposite), np.maximum(corner, opposite), self._cutoff)
        if bound < self._cutoff:
            self._credit = max(self._credit - 1, 0)
            return False
        self._credit += _CREDIT_FOR_PRUNING
        self._lowest_bound = min(self._lowest_bound, bound)
        return True
