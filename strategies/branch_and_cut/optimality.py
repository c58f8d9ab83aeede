"""The rules that hold each follower to an optimal answer.

Cuts only speed the search up. What makes it exact is branching on linking variables, and bounding the
follower's cost by its optimum once they are all fixed.
"""

from collections import Counter, deque
from collections.abc import Callable

import numpy as np

from bilevel.toolkit.tree import Node, Vector, Verdict

from .master import Master
from .part import Part
from .pool import Backoff
from .rounding import WHOLE, Rounding
from .separation import separate, separate_hypercube
from .switches import Switches

_GUESS_SPACING = 10
_MOST_ROUNDS_A_NODE = 10
_LEAST_PROGRESS = 0.01


class Optimality:
    def __init__(
        self, master: Master, switches: Switches, counts: Counter[str], on_vertex: Callable[[Node], None], cuts: bool
    ) -> None:
        self._master, self._parts, self._switches = master, master.parts, switches
        self._counts, self._on_vertex, self._uses_cuts = counts, on_vertex, cuts
        followers = [part.follower for part in master.parts]
        columns = [each for follower in followers for each in (follower.linking, follower.own, [follower.cost])]
        self.watched = np.unique(np.concatenate([np.zeros(0, dtype=int), *columns]))
        self._rounding = Rounding(master.milp)
        self._has_games = any(part.game for part in master.parts)
        self._rounds = (-1, 0)
        self._next_guess = _GUESS_SPACING
        self._separating, self._responding = Backoff(100), Backoff(10)
        self._last_cut: tuple[int, float] | None = None
        """The node and the objective at which the last fractional vertex was cut off."""
        self.decisions: deque[Vector] = deque(maxlen=3)
        """To be offered with the followers' answers at the next chance."""

    def accepts(self, point: Vector) -> bool:
        whole = self._rounded(point)
        if self._rounding.is_dearer(whole, point) or self._rounding.worst_row(whole) is not None:
            return False
        if any(part.is_refuted(whole) or not part.is_optimal(whole) for part in self._parts):
            self.decisions.append(whole)
            return False
        return True

    def separate(self, node: Node) -> Verdict:
        self._on_vertex(node)
        if self._offer_waiting(node):
            return Verdict.CUTOFF
        self._judge_last_cut(node)
        if not self._uses_cuts or not (self._has_games or self._separating.is_due()):
            return Verdict.PASS
        verdict = separate(node, self._parts, self._counts)
        if verdict is Verdict.CUT:
            self._last_cut = node.count, node.objective
        else:
            self._separating.report(verdict is Verdict.CUTOFF)
        return verdict

    def before_branching(self, node: Node) -> Verdict:
        """Whole linking variables are enough to ask the follower."""
        self._judge_last_cut(node)
        point = node.point
        self._on_vertex(node)
        is_fractional = self._switches.milp.integer & (np.abs(point - point.round()) > WHOLE)
        if not is_fractional.any():
            return Verdict.PASS
        if self._offer_waiting(node):
            return Verdict.CUTOFF
        if not (ready := [part for part in self._parts if not is_fractional[part.follower.linking].any()]):
            is_over = self._is_time_to_guess(node) and self._offer(node, self._rounded(point))
            return Verdict.CUTOFF if is_over else Verdict.PASS
        whole, (lower, upper) = self._rounded(point), node.box()
        decided = [part for part in ready if (lower == upper)[part.follower.linking].all()]
        if (verdict := self._cap_costs(node, decided, whole)) is not Verdict.PASS:
            return verdict
        games = [part for part in ready if part.game]
        for part in games:
            part.answer(whole)
        if (games or decided or self._is_time_to_guess(node)) and self._offer(node, whole):
            return Verdict.CUTOFF
        return separate(node, games, self._counts) if games and self._may_cut_again(node) else Verdict.PASS

    def enforce(self, node: Node) -> Verdict:
        whole, (lower, upper) = self._rounded(node.point), node.box()
        decided = [part for part in self._parts if (lower == upper)[part.follower.linking].all()]
        if (verdict := self._cap_costs(node, decided, whole)) is not Verdict.PASS:
            return verdict
        failing = [part for part in self._parts if part.is_refuted(whole)]
        if not failing or self._responding.is_due():
            failing = [part for part in self._parts if not part.is_optimal(whole) or part in failing]
            best = node.best
            if failing and self._offer(node, whole):
                return Verdict.CUTOFF
            self._responding.report(node.best < best)
        if not failing:
            if self._rounding.is_dearer(whole, node.point) and self._submit(node, whole):
                return Verdict.CUTOFF
            return self._rounding.settle(node, whole) if node.has_lp else Verdict.PASS
        if (
            node.has_lp
            and self._may_cut_again(node)
            and (verdict := self._cut(node, failing, whole)) is not Verdict.PASS
        ):
            return verdict
        return self._branch(node, failing, whole, lower, upper)

    def _rounded(self, point: Vector) -> Vector:
        whole = self._rounding.whole(point)
        for follower in (part.follower for part in self._parts if not part.is_projected):
            whole[follower.cost] = follower.d @ whole[follower.own]
        return whole

    def _cap_costs(self, node: Node, decided: list[Part], whole: Vector) -> Verdict:
        """Any better answer will do to move on. Only a vertex that none beats needs the optimum."""
        for part in decided:
            follower = part.follower
            answer = None if part.game else part.oracle.recall(follower.limits(whole[follower.linking]))
            for hastily in (True, False):
                if answer is None or not (answer.is_optimal or answer.cost < node.point[follower.cost] - 0.5):
                    answer = part.answer(whole, hastily=hastily)
            if answer is None:
                return Verdict.CUTOFF
            is_empty, has_moved = node.cap(follower.cost, answer.cost)
            if is_empty or has_moved:
                self._counts["value_function_cuts"] += 1
                is_over = answer.is_optimal and self._offer(node, whole)
                return Verdict.CUTOFF if is_empty or is_over else Verdict.TIGHTENED
        return Verdict.PASS

    def _cut(self, node: Node, failing: list[Part], whole: Vector) -> Verdict:
        verdict = separate(node, failing, self._counts)
        for part in failing:
            follower, family = part.follower, part.free_sets
            x = whole[follower.linking]
            if verdict is Verdict.PASS and family and (answer := part.oracle.recall(follower.limits(x))):
                verdict = separate_hypercube(node, family, family.hypercube(x, answer.cost), self._counts)
        return verdict

    def _judge_last_cut(self, node: Node) -> None:
        """Cuts have paid if they ended their node, or closed some of its gap."""
        if self._last_cut is not None:
            (count, before), self._last_cut = self._last_cut, None
            gap = min(node.best - before, max(abs(before), 1.0))
            self._separating.report(count != node.count or node.objective - before > _LEAST_PROGRESS * gap)

    def _is_time_to_guess(self, node: Node) -> bool:
        """Rounded decisions give incumbents where whole ones are rare. They are tried ever more seldom."""
        if node.count < self._next_guess:
            return False
        self._next_guess = node.count + node.count // _GUESS_SPACING + _GUESS_SPACING
        return True

    def _may_cut_again(self, node: Node) -> bool:
        self._rounds = (node.count, self._rounds[1] + 1 if self._rounds[0] == node.count else 1)
        return self._uses_cuts and self._rounds[1] <= _MOST_ROUNDS_A_NODE

    def _branch(self, node: Node, failing: list[Part], whole: Vector, lower: Vector, upper: Vector) -> Verdict:
        """With the linking variables fixed, only rounding can be at fault, and fixing the follower's ends that."""
        for columns in (*(part.follower.linking for part in failing), *(part.follower.own for part in failing)):
            if len(open_ := columns[self._rounding.integer[columns] & (lower[columns] < upper[columns])]):
                j = int(open_[np.argmax(np.abs(whole[open_] - lower[open_]) + 1e-3 * (upper - lower)[open_])])
                node.split(j, whole[j])
                return Verdict.BRANCHED
        # Continuous variables are as close as the LP can place them, and the certificate has the last word.
        is_exact = any(part.follower.is_pure and not part.is_projected for part in failing)
        return Verdict.CUTOFF if is_exact else Verdict.PASS

    def _offer_waiting(self, node: Node) -> bool:
        waiting = list(self.decisions)
        is_over = any(self._offer(node, decision) for decision in waiting)
        self.decisions.clear()
        return is_over

    def _offer(self, node: Node, decision: Vector) -> bool:
        """Hands SCIP the decision with the followers' answers. Says whether that leaves the node nothing to gain."""
        point = self._master.answered(decision, node.best)
        return point is not None and self._submit(node, point)

    def _submit(self, node: Node, point: Vector) -> bool:
        if self._rounding.objective(point) >= node.best or self._rounding.worst_row(point) is not None:
            return False
        return node.offer(self._switches.set_in(point)) and node.is_hopeless
