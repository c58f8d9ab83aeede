"""The constraint handler without its accelerations, which can report each step to `bilevel.trace`.

It branches on the most fractional variable. At an integer vertex it enforces optimality as `OptimalityHandler` always
does: by an intersection cut from the follower's response, or else by branching (Fischetti et al. 2018).
"""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from bilevel import numerics
from bilevel.toolkit import Expr, Outcome, Point, Relation, Search, StepReport, Tracer
from bilevel.toolkit.tree import CallbackResult, Cut, Node, Vector

from .arrays import Bounds, sparse_rows
from .disjunctive_rows import DisjunctiveRows
from .handler import OptimalityHandler
from .pool import Backoff
from .relaxation import HighPointRelaxation
from .tree_search import TreeSearch, as_point


class TextbookHandler(OptimalityHandler):
    """Separates no fractional vertex and rounds none, and solves the followers at every integer one."""

    def __init__(
        self,
        search: Search,
        tree_search: TreeSearch,
        relaxation: HighPointRelaxation,
        counts: Counter[str],
        *,
        cuts: bool,
    ) -> None:
        super().__init__(relaxation, DisjunctiveRows(relaxation.milp, []), counts, tree_search.on_vertex, cuts=cuts)
        self.watched = np.arange(len(relaxation.milp.costs))
        self._heuristic_backoff = Backoff(0)
        self._tree_search = tree_search
        self.reporter = None if search.tracer is None else NodeReporter(search, search.tracer, relaxation)

    def separate(self, node: Node) -> CallbackResult:
        """Does nothing."""
        return CallbackResult.PASS

    def before_branching(self, node: Node) -> CallbackResult:
        """Branches on the most fractional variable."""
        self._on_vertex(node)
        fractions = np.where(self._rounding.integer, np.abs(node.point - node.point.round()), 0.0)
        j = int(fractions.argmax())
        if fractions[j] <= numerics.FEASIBILITY:
            return CallbackResult.PASS
        if self.reporter is None:
            node.branch(j, float(node.point[j]))
        else:
            recording = self.reporter.enter(node)
            recording.branch(j, float(node.point[j]))
            self.reporter.report(recording, note="the point is fractional")
        return CallbackResult.BRANCHED

    def enforce(self, node: Node) -> CallbackResult:
        """Enforces as usual, and reports what that did."""
        if self.reporter is None or not node.has_lp:
            return super().enforce(node)
        recording = self.reporter.enter(node)
        result = super().enforce(cast(Node, recording))
        self._tree_search.certify()
        self.reporter.report(
            recording, is_cut_off=result is CallbackResult.CUTOFF, is_feasible=self.accepts(node.point)
        )
        return result


class _RecordingNode:
    """Passes all calls on to a node, and keeps its cuts and its branching."""

    def __init__(self, node: Node, open_node: "_OpenNode | None") -> None:
        self._node = node
        self.open_node = open_node
        """None if the node's end has been reported."""
        self.point = node.point
        self.cuts: list[Cut] = []
        self.split: tuple[int, float] | None = None
        """A column, and its upper bound in the first child."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._node, name)

    def branch(self, j: int, value: float) -> None:
        lower, upper = self._node.box()
        self.split = j, max(min(math.ceil(value), upper[j]) - 1, lower[j])
        self._node.branch(j, value)

    def tighten_upper(self, j: int, upper: float) -> tuple[bool, bool]:
        self.cuts.append(Cut(np.array([j]), np.array([-1.0]), -upper, True))
        return self._node.tighten_upper(j, upper)

    def add_cut(self, cut: Cut) -> bool:
        self.cuts.append(cut)
        return self._node.add_cut(cut)


@dataclass(eq=False)
class _OpenNode:
    path: tuple[int, ...]
    box: Bounds
    bound: float = -math.inf
    cuts: list[Cut] = field(default_factory=list)

    def child(self, position: int) -> "_OpenNode":
        box = Bounds(self.box.lower.copy(), self.box.upper.copy())
        return _OpenNode((*self.path, position), box, self.bound, list(self.cuts))


class NodeReporter:
    """Follows SCIP's tree, and reports its steps.

    SCIP calls no handler at a node whose LP is infeasible or worse than the incumbent. Such an LP is solved again here,
    to show why the node ended.
    """

    def __init__(self, search: Search, tracer: Tracer, relaxation: HighPointRelaxation) -> None:
        self._search = search
        self._tracer = tracer
        self._milp = relaxation.milp
        self._levels = relaxation.lower_levels
        self._constant = search.problem.leader.objective.constant
        self._open = [_OpenNode((), Bounds(self._milp.lower, self._milp.upper))]
        self._last_cut: _OpenNode | None = None

    def enter(self, node: Node) -> _RecordingNode:
        """Returns a stand-in for the node, on which the callback is to act."""
        return _RecordingNode(node, self._advance_to(Bounds(*node.box())))

    def report(
        self, seen: _RecordingNode, *, is_cut_off: bool = False, is_feasible: bool = False, note: str = ""
    ) -> None:
        """Reports what a callback has done at a node."""
        node = seen.open_node
        if node is None:
            return
        node.bound = float(self._milp.costs @ seen.point) + self._constant
        node.cuts += seen.cuts
        step = StepReport("prune", self._values(seen.point), node.bound, node.path, note=note)
        violated = [cut for cut in seen.cuts if cut.efficacy(seen.point) > numerics.FEASIBILITY]
        if is_feasible:
            self._search.try_point(as_point(self._search.problem, seen.point))
            self._close(node, step._replace(action="feasible"))
        elif seen.split is not None:
            self._branch(node, step._replace(note=note or "no cut removes the point"), *seen.split)
        elif violated:
            self._last_cut = node
            cuts = tuple((self._relation(cut),) for cut in violated)
            self._tracer(step._replace(action="cut", cuts=cuts, response=self._responses(seen.point)))
        elif is_cut_off:
            if node.bound < self._search.objective - self._search.allowed_gap:
                step = step._replace(note="no better point of this node is a response")
            self._close(node, step)

    def finish(self) -> None:
        """Reports the nodes that SCIP has ended since the last callback. The search must be complete."""
        for node in sorted(self._open, key=lambda node: (node is not self._last_cut, node.bound)):
            if node is self._last_cut or node.bound < self._search.objective - self._search.allowed_gap:
                self._close(node, self._solve_again(node))

    def _advance_to(self, box: Bounds) -> _OpenNode | None:
        """Finds the open node with this box, after reporting those that SCIP has ended on the way to it."""
        integer = self._milp.integer
        holding = (n for n in self._open if ((n.box.lower <= box.lower) & (box.upper <= n.box.upper))[integer].all())
        entered = next(holding, None)
        if entered is None or entered is self._last_cut:
            return entered
        if self._last_cut is not None:
            self._close(self._last_cut, self._solve_again(self._last_cut))
        for node in [node for node in self._open if node is not entered and node.bound <= entered.bound]:
            step = self._solve_again(node)
            if step.bound >= self._search.objective:
                self._close(node, step)
        return entered

    def _branch(self, node: _OpenNode, step: StepReport, j: int, upper: float) -> None:
        below, above = node.child(0), node.child(1)
        below.box.upper[j] = upper
        above.box.lower[j] = upper + 1
        self._open += [below, above]
        branches = (Relation(upper - Expr.variable(j)), Relation(Expr.variable(j) - (upper + 1)))
        self._close(node, step._replace(action="branch", branches=branches))

    def _close(self, node: _OpenNode, step: StepReport) -> None:
        self._open.remove(node)
        self._last_cut = None
        self._tracer(step)

    def _solve_again(self, node: _OpenNode) -> StepReport:
        milp = replace(self._milp, lower=node.box.lower, upper=node.box.upper)
        rows = [dict(zip(cut.columns.tolist(), cut.coefficients.tolist(), strict=True)) for cut in node.cuts]
        limits = np.array([cut.limit for cut in node.cuts])
        milp = milp.with_rows(sparse_rows(rows, len(milp.costs)), limits, np.full(len(rows), math.inf))
        lp = milp.relaxation(self._search.state.clock)
        outcome = lp.solve()
        if outcome is Outcome.INFEASIBLE:
            return StepReport("infeasible", bound=math.inf, node=node.path)
        if outcome is not Outcome.OPTIMAL:
            return StepReport("prune", bound=node.bound, node=node.path)
        bound = lp.objective + self._constant
        is_below = bound < self._search.objective - self._search.allowed_gap
        note = "no integer point of this node beats the incumbent" if is_below else ""
        return StepReport("prune", self._values(lp.values()), bound, node.path, note=note)

    def _values(self, columns: Vector) -> Point:
        return dict(enumerate(columns[: len(self._search.problem.variables)].tolist()))

    def _responses(self, columns: Vector) -> Point:
        point = self._values(columns)
        for level in self._levels:
            response = level.oracle.respond(columns[level.follower.linking].round())
            if response is not None:
                point.update(zip(level.follower.own.tolist(), response.y.tolist(), strict=True))
        return point

    def _relation(self, cut: Cut) -> Relation:
        """The cut over the problem's variables, with each follower's cost written out."""
        costs = {
            follower.cost_column: Expr.affine(dict(zip(follower.own.tolist(), follower.d.tolist(), strict=True)))
            for follower in (level.follower for level in self._levels)
        }
        body = Expr.affine(dict(zip(cut.columns.tolist(), cut.coefficients.tolist(), strict=True)), -cut.limit)
        return Relation(body.replace(costs))
