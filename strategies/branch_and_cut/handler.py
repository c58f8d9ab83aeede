"""The constraint handler that holds each follower to an optimal response.

Cuts only speed the search up. What makes it exact is branching on the linking variables, and bounding a follower's cost
by its optimal value once they are all fixed (Tahernejad, Ralphs and DeNegre 2020).

A follower is *decided* at a node that fixes all its linking variables. Its *pools* hold the responses and improving
directions found so far, from which cuts are made with no solve. A *projected* follower has only its cost in the tree.
"""

import math
from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bilevel import numerics
from bilevel.toolkit.tree import CallbackResult, Node, Vector

from .arrays import Bounds
from .disjunctive_rows import DisjunctiveRows
from .lower_level import LowerLevel
from .pool import Backoff
from .relaxation import HighPointRelaxation
from .rounding import RoundingCheck
from .separation import add_cuts, separate_from_pools, separate_hypercube
from .subproblems import Effort
from .swaps import SwapSearch, swap_search

_NODES_BETWEEN_ROUNDINGS = 10
_MOST_CUTTING_ROUNDS_PER_NODE = 10
_LPS_BEFORE_SWAPS = 100
_SWAPS_PER_ROOT_OF_LPS = 30
_LEAST_SHARE_OF_THE_GAP = 0.01


class _Snapshot(NamedTuple):
    node: int
    objective: float


class OptimalityHandler:
    """Implements the tree's `ConstraintHandler`.

    Args:
        relaxation: The tree's program, and the lower levels.
        rows: The same program with any bilevel-free sets as rows, whose columns a submitted point needs too.
        counts: Of the cuts, by kind.
        on_vertex: Is shown each LP solution.
        cuts: Whether to separate cuts.
    """

    def __init__(
        self,
        relaxation: HighPointRelaxation,
        rows: DisjunctiveRows,
        counts: Counter[str],
        on_vertex: Callable[[Node], None],
        *,
        cuts: bool,
    ) -> None:
        self._relaxation = relaxation
        self._levels = relaxation.lower_levels
        self._rows = rows
        self._counts = counts
        self._on_vertex = on_vertex
        self._uses_cuts = cuts
        followers = [level.follower for level in self._levels]
        columns = [each for f in followers for each in (f.linking, f.own, [f.cost_column])]
        self.watched = np.unique(np.concatenate([np.zeros(0, dtype=int), *columns]))
        self._rounding = RoundingCheck(relaxation.milp)
        self._has_interdiction = any(level.interdiction for level in self._levels)
        self._separation_backoff = Backoff(100)
        self._heuristic_backoff = Backoff(10)
        self._next_rounding = _NODES_BETWEEN_ROUNDINGS
        self._swaps: SwapSearch | None = None
        self._separations = 0
        self._next_swaps = _LPS_BEFORE_SWAPS
        self._cutting_node = -1
        self._cutting_rounds = 0
        self._last_cut: _Snapshot | None = None
        """Where the last fractional vertex was cut off."""
        self._rejected: deque[Vector] = deque(maxlen=3)
        """Points whose decisions are to be tried with the followers' responses, once a callback can submit them."""

    def accepts(self, point: Vector) -> bool:
        """True if the rounded point keeps all rows, and all its responses are optimal."""
        rounded = self._rounded(point)
        if self._rounding.worsens_objective(rounded, point) or self._rounding.most_violated_row(rounded) is not None:
            return False
        if any(level.is_in_a_free_set(rounded) or not level.is_optimal(rounded) for level in self._levels):
            self._rejected.append(rounded)
            return False
        return True

    def separate(self, node: Node) -> CallbackResult:
        """Cuts off a fractional vertex with what the pools hold, less often the less that pays."""
        self._on_vertex(node)
        if self._try_rejected_decisions(node) or self._try_swaps(node):
            return CallbackResult.CUTOFF
        self._rate_last_cut(node)
        if not self._uses_cuts or not (self._has_interdiction or self._separation_backoff.is_due()):
            return CallbackResult.PASS
        result = separate_from_pools(node, self._levels, self._counts)
        if result is CallbackResult.CUT:
            self._last_cut = _Snapshot(node.count, node.objective)
        else:
            self._separation_backoff.report(result is CallbackResult.CUTOFF)
        return result

    def before_branching(self, node: Node) -> CallbackResult:
        """At a fractional vertex, solves the followers whose linking variables are integer."""
        self._rate_last_cut(node)
        self._on_vertex(node)
        point = node.point
        is_fractional = self._rows.milp.integer & (np.abs(point - point.round()) > 2 * numerics.FEASIBILITY)
        if not is_fractional.any():
            return CallbackResult.PASS
        if self._try_rejected_decisions(node):
            return CallbackResult.CUTOFF
        ready = [level for level in self._levels if not is_fractional[level.follower.linking].any()]
        if not ready:
            is_pruned = self._is_rounding_due(node) and self._try_decision(node, self._rounded(point))
            return CallbackResult.CUTOFF if is_pruned else CallbackResult.PASS
        rounded = self._rounded(point)
        decided = _with_fixed_linking(ready, Bounds(*node.box()))
        result = self._add_value_function_bounds(node, decided, rounded)
        if result is not CallbackResult.PASS:
            return result
        interdicted = [level for level in ready if level.interdiction]
        for level in interdicted:
            level.respond(rounded)
        if (interdicted or decided or self._is_rounding_due(node)) and self._try_decision(node, rounded):
            return CallbackResult.CUTOFF
        if interdicted and self._may_cut_again(node):
            return separate_from_pools(node, interdicted, self._counts)
        return CallbackResult.PASS

    def enforce(self, node: Node) -> CallbackResult:
        """At an integer vertex with a response that is not optimal: bounds its cost, or cuts, or branches."""
        rounded = self._rounded(node.point)
        box = Bounds(*node.box())
        result = self._add_value_function_bounds(node, _with_fixed_linking(self._levels, box), rounded)
        if result is not CallbackResult.PASS:
            return result
        # The pools may settle it without a solve. Now and then the followers are solved anyway, for an incumbent.
        failing = [level for level in self._levels if level.is_in_a_free_set(rounded)]
        if not failing or self._heuristic_backoff.is_due():
            failing = [level for level in self._levels if not level.is_optimal(rounded) or level in failing]
            primal_bound = node.primal_bound
            if failing and self._try_decision(node, rounded):
                return CallbackResult.CUTOFF
            self._heuristic_backoff.report(node.primal_bound < primal_bound)
        if not failing:
            if self._rounding.worsens_objective(rounded, node.point) and self._submit(node, rounded):
                return CallbackResult.CUTOFF
            return self._rounding.enforce(node, rounded) if node.has_lp else CallbackResult.PASS
        if node.has_lp and self._may_cut_again(node):
            result = self._cut_off(node, failing, rounded)
            if result is not CallbackResult.PASS:
                return result
        if self._branch(node, failing, rounded, box):
            return CallbackResult.BRANCHED
        return self._enforce_at_leaf(node, failing, rounded)

    def _rounded(self, point: Vector) -> Vector:
        rounded = self._rounding.rounded(point)
        for follower in (level.follower for level in self._levels if not level.is_projected):
            rounded[follower.cost_column] = follower.d @ rounded[follower.own]
        return rounded

    def _add_value_function_bounds(self, node: Node, decided: list[LowerLevel], rounded: Vector) -> CallbackResult:
        """Bounds each decided follower's cost by that of a response to the fixed decision, throughout the subtree.

        Any better response will do to move on. Only a vertex that none beats needs the optimum.
        """
        for level in decided:
            follower = level.follower
            present = node.point[follower.cost_column]
            response = None
            if level.interdiction is None:
                response = level.oracle.best_pooled(follower.rhs(rounded[follower.linking]))
            for effort in (Effort.FIRST_POINT, Effort.PROOF):
                # Integer costs move in steps of 1, so half a step tells a better response from roundoff.
                if response is None or not (response.is_optimal or response.cost < present - 0.5):
                    response = level.respond(rounded, effort)
            if response is None:
                return CallbackResult.CUTOFF
            is_infeasible, has_moved = node.tighten_upper(follower.cost_column, response.cost)
            if is_infeasible or has_moved:
                self._counts["value_function_cuts"] += 1
                is_pruned = response.is_optimal and self._try_decision(node, rounded)
                return CallbackResult.CUTOFF if is_infeasible or is_pruned else CallbackResult.TIGHTENED
        return CallbackResult.PASS

    def _cut_off(self, node: Node, failing: list[LowerLevel], rounded: Vector) -> CallbackResult:
        """Tries the pools, and then the hypercube around the decision."""
        result = separate_from_pools(node, failing, self._counts)
        for level in failing:
            if result is not CallbackResult.PASS or level.free_sets is None:
                continue
            x = rounded[level.follower.linking]
            response = level.oracle.best_pooled(level.follower.rhs(x))
            if response is not None:
                result = separate_hypercube(node, level.free_sets, x, response.cost, self._counts)
        return result

    def _branch(self, node: Node, failing: list[LowerLevel], rounded: Vector, box: Bounds) -> bool:
        """Branches on a linking variable or else on a follower's own integer. False if all of those are fixed."""
        followers = [level.follower for level in failing]
        for columns in [f.linking for f in followers] + [f.own for f in followers]:
            free = columns[self._rounding.integer[columns] & (box.lower[columns] < box.upper[columns])]
            if len(free):
                # The value farthest from its lower bound, and among those the widest range.
                scores = np.abs(rounded[free] - box.lower[free]) + 1e-3 * (box.upper[free] - box.lower[free])
                j = int(free[np.argmax(scores)])
                node.branch(j, rounded[j])
                return True
        return False

    def _enforce_at_leaf(self, node: Node, failing: list[LowerLevel], rounded: Vector) -> CallbackResult:
        """With all their integers fixed, the failing followers are LPs, or have no other response left."""
        cuts = []
        for level in failing:
            if level.follower.is_pure_integer and not level.is_projected:
                return CallbackResult.CUTOFF
            violated = level.optimal_face_cuts(rounded)
            if violated is None:
                return CallbackResult.CUTOFF
            cuts += violated
        # Without a cut, the point is as close as the LP can place it, and the certificate has the last word.
        return add_cuts(node, cuts) if node.has_lp else CallbackResult.PASS

    def _rate_last_cut(self, node: Node) -> None:
        """Cuts have paid if they ended their node, or closed some of its gap."""
        last = self._last_cut
        if last is None:
            return
        self._last_cut = None
        gap = min(node.primal_bound - last.objective, max(abs(last.objective), 1.0))
        has_paid = last.node != node.count or node.objective - last.objective > _LEAST_SHARE_OF_THE_GAP * gap
        self._separation_backoff.report(has_paid)

    def _is_rounding_due(self, node: Node) -> bool:
        """Rounded decisions give incumbents where integer ones are rare. They are tried ever more seldom."""
        if node.count < self._next_rounding:
            return False
        self._next_rounding = node.count + node.count // _NODES_BETWEEN_ROUNDINGS + _NODES_BETWEEN_ROUNDINGS
        return True

    def _try_swaps(self, node: Node) -> bool:
        """Runs the swap heuristic each time the number of LPs has grown fourfold. True if that prunes the node."""
        self._separations += 1
        if not self._uses_cuts or self._separations < self._next_swaps:
            return False
        self._next_swaps *= 4
        self._swaps = self._swaps or swap_search(self._relaxation)
        if self._swaps is None:
            return False
        decision = self._rounded(node.point)
        tries = _SWAPS_PER_ROOT_OF_LPS * math.isqrt(self._separations)
        decision[self._levels[0].follower.linking] = self._swaps.improve(tries)
        return self._try_decision(node, decision)

    def _may_cut_again(self, node: Node) -> bool:
        if self._cutting_node != node.count:
            self._cutting_node = node.count
            self._cutting_rounds = 0
        self._cutting_rounds += 1
        return self._uses_cuts and self._cutting_rounds <= _MOST_CUTTING_ROUNDS_PER_NODE

    def _try_rejected_decisions(self, node: Node) -> bool:
        is_pruned = any(self._try_decision(node, decision) for decision in list(self._rejected))
        self._rejected.clear()
        return is_pruned

    def _try_decision(self, node: Node, decision: Vector) -> bool:
        """Submits the decision with the followers' responses. Returns True if that prunes the node."""
        point = self._relaxation.with_responses(decision, node.primal_bound)
        return point is not None and self._submit(node, point)

    def _submit(self, node: Node, point: Vector) -> bool:
        if self._rounding.objective(point) >= node.primal_bound or self._rounding.most_violated_row(point) is not None:
            return False
        return node.offer(self._rows.with_selectors(point)) and node.is_prunable


def _with_fixed_linking(levels: list[LowerLevel], box: Bounds) -> list[LowerLevel]:
    is_fixed = box.lower == box.upper
    return [level for level in levels if is_fixed[level.follower.linking].all()]
