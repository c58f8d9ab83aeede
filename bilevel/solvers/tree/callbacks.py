"""A SCIP search tree for a `Milp` with one more constraint, which Python code checks and enforces."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum
from typing import Any, Protocol

import numpy as np
import pyscipopt
from pyscipopt import SCIP_RESULT as RESULT

from ...clock import Clock
from .loaded import LoadedMilp
from .milp import Indices, Milp, Vector
from .node import Node

_LAST = -9_000_000
_SETTINGS = {
    # The extra constraint is not in the rows, so nothing may be concluded from the rows alone.
    "misc/allowstrongdualreds": False,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
    "presolving/implint/maxrounds": 0,
    # Cuts are written in the original columns, so presolving may fix those but not replace them.
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    "separating/maxrounds": 2,
    "separating/maxroundsroot": 20,
}
# Solvers' tolerances are absolute, and meant for costs of about this size.
_COMFORTABLE = (1.0, 1024.0)


class Verdict(Enum):
    """What a callback has done about a node."""

    PASS = RESULT.FEASIBLE
    CUTOFF = RESULT.CUTOFF
    CUT = RESULT.SEPARATED
    TIGHTENED = RESULT.REDUCEDDOM
    BRANCHED = RESULT.BRANCHED


class Rules(Protocol):
    """The constraint that a strategy adds to the tree."""

    watched: Indices
    """The columns that the constraint depends on. With none, only solutions reach Python."""

    def accepts(self, point: Vector) -> bool:
        """Judges a point that meets the rows."""

    def separate(self, node: Node) -> Verdict:
        """May cut off the node's vertex."""

    def before_branching(self, node: Node) -> Verdict:
        """May deal with a fractional vertex in any way."""

    def enforce(self, node: Node) -> Verdict:
        """Must deal with a vertex that SCIP would accept, unless the constraint holds there."""


class Listener(Protocol):
    """Hears of each better point and bound."""

    def on_point(self, point: Vector) -> None: ...

    def on_bound(self, bound: float) -> None: ...

    def should_stop(self) -> bool: ...


class Tree(LoadedMilp):
    """Costs, bounds and gaps are in the units of the caller's program."""

    def __init__(self, milp: Milp, rules: Rules, listener: Listener, clock: Clock, *, seed: int) -> None:
        sizes = np.abs(milp.costs[milp.costs != 0]) if milp.costs.any() else np.ones(1)
        typical = 2.0 ** round(math.log2(sizes.max()) + math.log2(max(sizes.min() / sizes.max(), 1e-9)) / 2)
        unit = typical / min(max(typical, _COMFORTABLE[0]), _COMFORTABLE[1])
        super().__init__(milp, clock, _SETTINGS | {"randomization/randomseedshift": seed % 2**30}, unit)
        self.rules, self._listener = rules, listener
        self.node = Node(self)
        early, late = _Handler(self, rules.before_branching), _Handler(self, None)
        if len(rules.watched):
            self.model.includeConshdlr(early, "early", "", enfopriority=1, chckpriority=_LAST, sepafreq=1)
            self.model.addPyCons(self.model.createCons(early, "early", check=False, propagate=False))
        self.model.includeConshdlr(late, "late", "", enfopriority=_LAST, chckpriority=_LAST)
        self.model.addPyCons(self.model.createCons(late, "late", separate=False, propagate=False))

    def set_separating(self, is_on: bool) -> None:
        """Whether the rules are asked to separate. `set_effort` undoes it."""
        if len(self.rules.watched):
            self.model.setParam("constraints/early/sepafreq", 1 if is_on else -1)

    def take_best_first(self) -> None:
        """Never dives, so that no node is looked at that the optimum would have pruned."""
        for name, value in (("stdpriority", 10**6), ("minplungedepth", 0), ("maxplungedepth", 0)):
            self.model.setParam(f"nodeselection/bfs/{name}", value)

    def prefer(self, columns: Indices, priority: int) -> None:
        """Columns of higher priority are branched on first. The usual one is 0."""
        for j in columns.tolist():
            self.model.chgVarBranchPriority(self.columns[j], priority)

    def allow_gap(self, gap: float) -> None:
        self.model.setParam("limits/absgap", gap / self.unit)

    @property
    def nodes(self) -> int:
        return int(self.model.getNTotalNodes())

    def should_stop(self) -> bool:
        return self._listener.should_stop()

    def on_progress(self, *, has_new_point: bool) -> None:
        model = self.model
        if has_new_point:
            self._listener.on_point(self.values(model.getBestSol()))
        elif model.getStage() == pyscipopt.SCIP_STAGE.SOLVING and math.isfinite(bound := self.bound):
            self._listener.on_bound(bound)


class _Handler(pyscipopt.Conshdlr):  # type: ignore[misc]
    """The early one comes before branching on fractions. The late one has the last word."""

    def __init__(self, tree: Tree, early: Callable[[Node], Verdict] | None) -> None:
        self._tree, self._early = tree, early

    def conslock(self, constraint: Any, locktype: Any, nlockspos: int, nlocksneg: int) -> None:
        """Moving a watched column either way may break the constraint."""
        tree, model, locks = self._tree, self.model, nlockspos + nlocksneg
        for j in () if self._early else tree.rules.watched.tolist():
            model.addVarLocksType(model.getTransformedVar(tree.columns[j]), locktype, locks, locks)

    def conscheck(self, constraints: Any, solution: Any, *_: Any) -> dict[str, Any]:
        tree = self._tree
        is_fine = self._early or tree.guarded(lambda: tree.rules.accepts(tree.values(solution)), False)
        return {"result": RESULT.FEASIBLE if is_fine else RESULT.INFEASIBLE}

    def conssepalp(self, *_: Any) -> dict[str, Any]:
        found = self._ask(self._tree.rules.separate)
        return {"result": RESULT.DIDNOTFIND} if found["result"] == RESULT.FEASIBLE else found

    def consenfolp(self, *_: Any) -> dict[str, Any]:
        return self._ask(self._early or self._tree.rules.enforce)

    def consenfops(self, constraints: Any, useful: int, is_infeasible: bool, is_too_good: bool) -> dict[str, Any]:
        """SCIP comes here when it cannot solve a node's LP."""
        if self._early or is_infeasible or is_too_good:
            return {"result": RESULT.FEASIBLE if self._early else RESULT.INFEASIBLE}
        return self._ask(self._tree.rules.enforce, has_lp=False)

    def _ask(self, rule: Callable[[Node], Verdict], *, has_lp: bool = True) -> dict[str, Any]:
        tree = self._tree
        return {"result": tree.guarded(lambda: rule(tree.node.entered(has_lp=has_lp)), Verdict.CUTOFF).value}
