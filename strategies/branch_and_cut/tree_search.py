"""Runs SCIP's search tree, and passes its incumbents and bounds on to the search."""

import logging
import math
from collections.abc import Callable

from bilevel.toolkit import Outcome, Point, Search, Structure
from bilevel.toolkit.tree import ConstraintHandler, Milp, Node, Tree, Vector

_log = logging.getLogger(__name__)

_MOST_RECORDED_VERTICES = 100
# A certificate solves the followers afresh, which is too dear for each of many incumbents.
_SECONDS_BEFORE_FIRST_CERTIFICATE = 2.0
_SECONDS_BETWEEN_CERTIFICATES = 0.2
_SHARE_OF_TIME_FOR_CERTIFICATES = 0.15


def as_point(problem: Structure, columns: Vector) -> Point:
    """Returns the problem's variables from an array that starts with them, within their bounds and rounded."""
    values = columns[: len(problem.variables)].tolist()
    return {j: variable.nearest(values[j]) for j, variable in enumerate(problem.variables)}


class TreeSearch:
    """Builds and solves one tree, or several if it restarts. It is each tree's `Listener`.

    Args:
        search: Takes the points and the bounds.
        costs: The objective of the trees' first columns. Further columns cost nothing.
        postsolve: Turns a tree's solution into an array that starts with the problem's variables.
        should_restart: Is asked with each new cutoff.
    """

    def __init__(
        self,
        search: Search,
        costs: Vector,
        postsolve: Callable[[Vector], Vector],
        should_restart: Callable[[float], bool] | None = None,
    ) -> None:
        self._search = search
        self._costs = costs
        self._postsolve = postsolve
        self._should_restart = should_restart
        self._constant = search.problem.leader.objective.constant
        self._tree: Tree | None = None
        self._trees_cutoff = math.inf
        self._is_restarting = False
        self._uncertified: Vector | None = None
        self._seconds_per_certificate = 0.0
        clock = search.clock
        self._next_certificate = clock.elapsed + min(_SECONDS_BEFORE_FIRST_CERTIFICATE, clock.remaining / 10)
        self._path: list[Point] = []
        self.nodes = 0

    @property
    def cutoff(self) -> float:
        """What a solution's cost must beat: that of the best one so far, whether it is certified yet or not."""
        cutoff = self._search.objective - self._constant
        return cutoff if self._uncertified is None else min(cutoff, self._cost(self._uncertified))

    def build_tree(self, milp: Milp, handler: ConstraintHandler) -> Tree:
        """Returns a tree that looks for a solution below the cutoff, for the caller to configure and `solve`."""
        self._tree = tree = Tree(milp, handler, self, self._search.clock, seed=self._search.seed)
        self._is_restarting = False
        self._trees_cutoff = self.cutoff
        tree.reset(cutoff=self.cutoff)
        self._set_gap(self.cutoff)
        return tree

    def solve(self, tree: Tree, node_limit: int = -1) -> Outcome | None:
        """Searches and closes the tree, and reports what is proven. Returns None to ask for a restart.

        If a callback raises an exception, only the bounds from before it count.
        """
        search = self._search
        is_restart = False
        try:
            found = tree.search(nodes=node_limit)
            is_restart = self._is_restarting and found.outcome is Outcome.STOPPED and not search.done
        finally:
            self.nodes += tree.nodes
            self._tree = None
            tree.close()
            if not is_restart:
                self.certify()
        _log.debug("the tree ended after %d nodes in all: %s", self.nodes, "restart" if is_restart else found.outcome)
        if is_restart:
            return None
        if search.best is not None:
            self._record(search.best)
        if found.outcome is Outcome.INFEASIBLE and self._trees_cutoff == math.inf:
            search.prove_infeasible()
        elif found.outcome is Outcome.INFEASIBLE:
            self._prove(self._trees_cutoff)
        elif math.isfinite(found.bound):
            self._prove(found.bound)
        return found.outcome

    def on_vertex(self, node: Node) -> None:
        """Records the LP solutions of a problem in two variables, so that the path to the optimum can be drawn."""
        if self._search.problem.axes and len(self._path) < _MOST_RECORDED_VERTICES:
            self._record(dict(enumerate(node.point.tolist())))

    def on_point(self, point: Vector) -> None:
        """Keeps the tree's new incumbent for the next certificate."""
        self._uncertified = point
        self._is_restarting = self._should_restart is not None and self._should_restart(self.cutoff)
        self._set_gap(self._cost(point))

    def on_bound(self, bound: float) -> None:
        """Passes the bound on, and certifies the tree's incumbent if that is due."""
        self._prove(bound)
        clock = self._search.clock
        if clock.elapsed >= self._next_certificate or clock.remaining < 2 * self._seconds_per_certificate:
            self.certify()

    def should_stop(self) -> bool:
        """True for a restart, and once the search is done."""
        return self._is_restarting or self._search.done

    def certify(self) -> None:
        """Submits the tree's incumbent to the search, unless that is done."""
        search, solution = self._search, self._uncertified
        if solution is None:
            return
        self._uncertified = None
        started = search.clock.elapsed
        point = as_point(search.problem, self._postsolve(solution))
        if not search.propose(point):
            search.try_decision(point)
        self._seconds_per_certificate = search.clock.elapsed - started
        pause = max(self._seconds_per_certificate / _SHARE_OF_TIME_FOR_CERTIFICATES, _SECONDS_BETWEEN_CERTIFICATES)
        self._next_certificate = search.clock.elapsed + pause

    def _record(self, values: Point) -> None:
        problem = self._search.problem
        if not problem.axes:
            return
        point = {j: round(values[j], 6) + 0.0 for j in problem.axes}
        if not self._path or self._path[-1] != point:
            self._path.append(point)
            self._search.record("iteration", iteration=len(self._path), point=problem.named(point))

    def _cost(self, solution: Vector) -> float:
        return float(self._costs @ solution[: len(self._costs)])

    def _prove(self, bound: float) -> None:
        """The tree's bound holds only for the points below its cutoff."""
        self._search.prove_bound(min(bound, self._trees_cutoff) + self._constant)

    def _set_gap(self, cost: float) -> None:
        if self._tree is not None and math.isfinite(cost):
            self._tree.set_absolute_gap(0.9 * self._search.gap * abs(cost + self._constant))
