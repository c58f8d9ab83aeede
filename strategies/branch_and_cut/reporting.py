"""Passes a tree's points and bounds on to the search."""

import math
from collections.abc import Callable

from bilevel.toolkit import Outcome, Point, Search
from bilevel.toolkit.tree import Milp, Node, Rules, Tree, Vector

_MOST_DRAWN_VERTICES = 100
_FIRST_CERTIFICATE, _SECONDS_BETWEEN_CERTIFICATES, _CERTIFYING_SHARE = 2.0, 0.2, 0.15


class Reporter:
    def __init__(self, search: Search, costs: Vector, complete: Callable[[Vector], Vector]) -> None:
        """`complete` turns a tree's point into one that starts with a value for each of the problem's variables."""
        self._search, self._complete, problem = search, complete, search.problem
        self._constant = problem.leader.objective.constant
        self._costs = costs
        self._tree: Tree | None = None
        self._waiting: Vector | None = None
        self._cutoff = math.inf
        self._certifying_seconds = 0.0
        self._next_certificate = search.clock.elapsed + min(_FIRST_CERTIFICATE, search.clock.remaining / 10)
        self._drawn = problem.axes or ()
        self._path: list[dict[int, float]] = []
        self.nodes = 0
        self.wants_restart: Callable[[float], bool] | None = None
        """Asked with each new cutoff."""
        self._is_restarting = False

    @property
    def cutoff(self) -> float:
        """What a point's costs must beat: those of the best one, whether it is certified yet or not."""
        waiting = math.inf if self._waiting is None else float(self._costs @ self._waiting[: len(self._costs)])
        return min(self._search.objective - self._constant, waiting)

    def plant(self, milp: Milp, rules: Rules) -> Tree:
        """A tree that looks for something better than the cutoff."""
        self._tree = tree = Tree(milp, rules, self, self._search.clock, seed=self._search.seed)
        self._cutoff, self._is_restarting = self.cutoff + self._constant, False
        tree.reset(cutoff=self.cutoff)
        self._allow_gap(self._cutoff)
        return tree

    def grow(self, tree: Tree, nodes: int = -1) -> Outcome | None:
        """Searches, and reports what is proven; None asks for a new tree.

        After an error in a callback, only the earlier bounds count.
        """
        is_restart = False
        try:
            found = tree.search(nodes=nodes)
            is_restart = self._is_restarting and found.outcome is Outcome.STOPPED and not self._search.done
        finally:
            self.nodes += tree.nodes
            self._tree = None
            tree.close()
            if not is_restart:
                self.certify()
        if is_restart:
            return None
        self._draw(self._search.best)
        if found.outcome is Outcome.INFEASIBLE and self._cutoff == math.inf:
            self._search.prove_infeasible(
                "no decision has optimal answers from the followers that meet all constraints"
            )
        elif found.outcome is Outcome.INFEASIBLE:
            self._search.prove_bound(self._cutoff)
        elif math.isfinite(found.bound):
            self._prove(found.bound)
        return found.outcome

    def on_vertex(self, node: Node) -> None:
        """A problem in two variables can be drawn, with the path from the relaxations' optima to the best point."""
        if self._drawn and len(self._path) < _MOST_DRAWN_VERTICES:
            self._draw(dict(enumerate(node.point.tolist())))

    def _draw(self, values: Point | None) -> None:
        if self._drawn and values is not None:
            point = {j: round(values[j], 6) + 0.0 for j in self._drawn}
            if self._path[-1:] != [point]:
                self._path.append(point)
                self._search.record("iteration", iteration=len(self._path), point=self._search.problem.named(point))

    def on_point(self, point: Vector) -> None:
        self._waiting = point
        self._is_restarting = self.wants_restart is not None and self.wants_restart(self.cutoff)
        self._allow_gap(float(self._costs @ point[: len(self._costs)]) + self._constant)

    def on_bound(self, bound: float) -> None:
        self._prove(bound)
        # A certificate solves the followers afresh, which is too dear for each of many incumbents.
        clock = self._search.clock
        if clock.elapsed >= self._next_certificate or clock.remaining < 2 * self._certifying_seconds:
            self.certify()

    def should_stop(self) -> bool:
        return self._is_restarting or self._search.done

    def certify(self) -> None:
        search, found, self._waiting = self._search, self._waiting, None
        if found is None:
            return
        started, variables = search.clock.elapsed, search.problem.variables
        point = {
            j: v.nearest(value)
            for j, (v, value) in enumerate(zip(variables, self._complete(found).tolist(), strict=False))
        }
        if not search.propose(point):
            search.try_decision(point)
        self._certifying_seconds = search.clock.elapsed - started
        pause = max(self._certifying_seconds / _CERTIFYING_SHARE, _SECONDS_BETWEEN_CERTIFICATES)
        self._next_certificate = search.clock.elapsed + pause

    def _prove(self, bound: float) -> None:
        self._search.prove_bound(min(bound + self._constant, self._cutoff))

    def _allow_gap(self, objective: float) -> None:
        if self._tree is not None and math.isfinite(objective):
            self._tree.allow_gap(0.9 * self._search.gap * abs(objective))
