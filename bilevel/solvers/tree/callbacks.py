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
from ..scaling import objective_scale
from ..scip.model import NO_DUAL_REDUCTIONS, NO_SUBSTITUTION
from .loaded import LoadedMilp
from .milp import Indices, Milp, Vector
from .node import Node

# SCIP enforces integrality at priority 0, and its own constraints above this.
_BEFORE_INTEGRALITY = 1
_LAST = -9_000_000
_SETTINGS = {
    # The extra constraint is not in the rows, so nothing may be concluded from the rows alone.
    **NO_DUAL_REDUCTIONS,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
    "presolving/implint/maxrounds": 0,
    # Cuts are written in the original columns.
    **NO_SUBSTITUTION,
    "separating/maxrounds": 2,
    "separating/maxroundsroot": 20,
}


class CallbackResult(Enum):
    """What a callback has done about a node."""

    PASS = RESULT.FEASIBLE
    """Nothing."""
    CUTOFF = RESULT.CUTOFF
    """Shown that the node holds no better feasible point."""
    CUT = RESULT.SEPARATED
    """Added a cut."""
    TIGHTENED = RESULT.REDUCEDDOM
    """Tightened a bound."""
    BRANCHED = RESULT.BRANCHED
    """Branched."""


class ConstraintHandler(Protocol):
    """The constraint that a strategy adds to the tree."""

    watched: Indices
    """The columns that the constraint depends on. With none, only integer solutions reach Python."""

    def accepts(self, point: Vector) -> bool:
        """Returns whether a point that meets the rows also meets the constraint."""

    def separate(self, node: Node) -> CallbackResult:
        """May cut off the node's LP solution."""

    def before_branching(self, node: Node) -> CallbackResult:
        """May cut, tighten, prune or branch, before SCIP branches on a fractional column."""

    def enforce(self, node: Node) -> CallbackResult:
        """Must cut, tighten, prune or branch at a solution that SCIP would accept, unless the constraint holds."""


class Listener(Protocol):
    """Receives the tree's progress."""

    def on_point(self, point: Vector) -> None:
        """Receives each new incumbent."""

    def on_bound(self, bound: float) -> None:
        """Receives the dual bound after each LP."""

    def should_stop(self) -> bool:
        """Returns whether to interrupt the search."""


class Tree(LoadedMilp):
    """Branch-and-cut on a `Milp` with one more constraint. Costs, bounds and gaps are in the caller's units.

    Args:
        milp: The program without that constraint.
        rules: The constraint's handler.
        listener: Receives incumbents and dual bounds, and may stop the search.
        clock: The deadline.
        seed: For SCIP's random choices.
    """

    def __init__(self, milp: Milp, rules: ConstraintHandler, listener: Listener, clock: Clock, *, seed: int) -> None:
        sizes = np.abs(milp.costs[milp.costs != 0])
        unit = objective_scale(sizes.min(), sizes.max()) if len(sizes) else 1.0
        super().__init__(milp, clock, _SETTINGS | {"randomization/randomseedshift": seed % 2**30}, unit)
        self.rules = rules
        self.node = Node(self)
        self._listener = listener
        model = self.model
        if len(rules.watched):
            early = _EarlyHandler(self)
            model.includeConshdlr(early, "early", "", enfopriority=_BEFORE_INTEGRALITY, chckpriority=_LAST, sepafreq=1)
            model.addPyCons(model.createCons(early, "early", check=False, propagate=False))
        late = _LateHandler(self)
        model.includeConshdlr(late, "late", "", enfopriority=_LAST, chckpriority=_LAST)
        model.addPyCons(model.createCons(late, "late", separate=False, propagate=False))

    def set_separating(self, is_on: bool) -> None:
        """Turns the handler's `separate` on or off. `set_effort` undoes it."""
        if len(self.rules.watched):
            self.model.setParam("constraints/early/sepafreq", 1 if is_on else -1)

    def take_best_first(self) -> None:
        """Selects nodes by their bound and never dives, so that none is solved that the optimum would prune."""
        for name, value in (("stdpriority", 10**6), ("minplungedepth", 0), ("maxplungedepth", 0)):
            self.model.setParam(f"nodeselection/bfs/{name}", value)

    def turn_off_propagation(self) -> None:
        """Leaves each node's bounds to branching alone: no domain propagation, and no conflict analysis."""
        self.model.setParams({"propagating/maxrounds": 0, "propagating/maxroundsroot": 0, "conflict/enable": False})

    def set_branching_priority(self, columns: Indices, priority: int) -> None:
        """Sets the columns' priority. Those with a higher one are branched on first, and the default is 0."""
        for j in columns.tolist():
            self.model.chgVarBranchPriority(self.columns[j], priority)

    def set_absolute_gap(self, gap: float) -> None:
        """Ends the search once the dual bound is this close to the incumbent."""
        self.model.setParam("limits/absgap", gap / self.unit)

    prefer = set_branching_priority
    allow_gap = set_absolute_gap

    @property
    def nodes(self) -> int:
        """The number of nodes solved so far."""
        return int(self.model.getNTotalNodes())

    def should_stop(self) -> bool:
        """Returns whether the listener asks to stop."""
        return self._listener.should_stop()

    def on_progress(self, *, has_new_point: bool) -> None:
        """Passes the new incumbent, or else the dual bound, to the listener."""
        model = self.model
        if has_new_point:
            self._listener.on_point(self.values(model.getBestSol()))
        elif model.getStage() == pyscipopt.SCIP_STAGE.SOLVING and math.isfinite(bound := self.bound):
            self._listener.on_bound(bound)


class _Handler(pyscipopt.Conshdlr):  # type: ignore[misc]
    def __init__(self, tree: Tree) -> None:
        self._tree = tree

    def _ask(self, callback: Callable[[Node], CallbackResult], *, has_lp: bool = True) -> dict[str, Any]:
        tree = self._tree
        result = tree.guarded(lambda: callback(tree.node.entered(has_lp=has_lp)), CallbackResult.CUTOFF)
        return {"result": result.value}


class _EarlyHandler(_Handler):
    """Separates, and runs before SCIP branches on a fractional column. It rejects no point."""

    def conslock(self, *_: Any) -> None:
        pass

    def conscheck(self, *_: Any) -> dict[str, Any]:
        return {"result": RESULT.FEASIBLE}

    def conssepalp(self, *_: Any) -> dict[str, Any]:
        found = self._ask(self._tree.rules.separate)
        return {"result": RESULT.DIDNOTFIND} if found["result"] == RESULT.FEASIBLE else found

    def consenfolp(self, *_: Any) -> dict[str, Any]:
        return self._ask(self._tree.rules.before_branching)

    def consenfops(self, *_: Any) -> dict[str, Any]:
        return {"result": RESULT.FEASIBLE}


class _LateHandler(_Handler):
    """Checks and enforces the constraint, after all of SCIP's own."""

    def conslock(self, constraint: Any, locktype: Any, nlockspos: int, nlocksneg: int) -> None:
        """Moving a watched column either way may break the constraint."""
        locks = nlockspos + nlocksneg
        for j in self._tree.rules.watched.tolist():
            self.model.addVarLocksType(self.model.getTransformedVar(self._tree.columns[j]), locktype, locks, locks)

    def conscheck(self, constraints: Any, solution: Any, *_: Any) -> dict[str, Any]:
        tree = self._tree
        is_feasible = tree.guarded(lambda: tree.rules.accepts(tree.values(solution)), False)
        return {"result": RESULT.FEASIBLE if is_feasible else RESULT.INFEASIBLE}

    def consenfolp(self, *_: Any) -> dict[str, Any]:
        return self._ask(self._tree.rules.enforce)

    def consenfops(self, constraints: Any, useful: int, is_infeasible: bool, is_below_bound: bool) -> dict[str, Any]:
        """SCIP calls this with a pseudo solution when it cannot solve a node's LP."""
        if is_infeasible or is_below_bound:
            return {"result": RESULT.INFEASIBLE}
        return self._ask(self._tree.rules.enforce, has_lp=False)
