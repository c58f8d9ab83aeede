"""Reports the nodes of the branch and bound, for `bilevel.trace`."""

import math

from bilevel.toolkit import Expr, Outcome, Relation, StepReport, Tracer

from .forms.single_level import SingleLevel
from .node_programs import Mask, NodeOptimum


class NodeReporter:
    """Turns nodes, which the tree keeps as masks, into steps. The tree must solve each node with `WholeNodeProgram`."""

    def __init__(self, single: SingleLevel, tracer: Tracer) -> None:
        self._single = single
        self._tracer = tracer
        self._paths: dict[bytes, tuple[int, ...]] = {}

    def infeasible(self, zeros: Mask) -> None:
        """Reports a node without a point."""
        self._tracer(StepReport("infeasible", bound=math.inf, node=self._path(zeros)))

    def pruned(self, zeros: Mask, node: NodeOptimum) -> None:
        """Reports a node that is no better than the incumbent."""
        self._tracer(self._report(zeros, node)._replace(action="prune"))

    def complementary(self, zeros: Mask, node: NodeOptimum) -> None:
        """Reports a node whose optimum is a KKT point."""
        self._tracer(self._report(zeros, node)._replace(action="feasible"))

    def branched(self, zeros: Mask, node: NodeOptimum, pair: int, multiplier: float) -> None:
        """Reports a branching on a pair whose slack and multiplier are both positive."""
        _, _, side, conditions = self._single.pairs[pair]
        slack = node.slacks[pair] * side.scale
        note = f"slack {slack:.4g} and multiplier {multiplier * conditions.objective_scale / side.scale:.4g}"
        self._branch(self._report(zeros, node)._replace(note=note), zeros, pair)

    def branched_blindly(self, zeros: Mask, outcome: Outcome, pair: int) -> None:
        """Reports a branching at a node that has no optimum to choose a pair by."""
        note = "the relaxation is unbounded" if outcome is Outcome.UNBOUNDED else "the relaxation was not solved"
        self._branch(StepReport("branch", node=self._path(zeros), note=note), zeros, pair)

    def _branch(self, report: StepReport, zeros: Mask, position: int) -> None:
        pairs = self._single.pairs
        side = pairs[position].side
        for child, member in enumerate((len(pairs) + position, position)):
            mask = zeros.copy()
            mask[member] = True
            self._paths[mask.tobytes()] = (*report.node, child)
        branches = (Relation(Expr.variable(side.multiplier), "=="), Relation(side.slack, "==", side.name))
        names = {j: variable.name for j, variable in self._single.program.variables.items()}
        self._tracer(report._replace(branches=branches, names=names))

    def _report(self, zeros: Mask, node: NodeOptimum) -> StepReport:
        point = dict(zip(self._single.program.variables, node.values.tolist(), strict=True))
        return StepReport("branch", point, node.objective, self._path(zeros))

    def _path(self, zeros: Mask) -> tuple[int, ...]:
        return self._paths.get(zeros.tobytes(), ())
