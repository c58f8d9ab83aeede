"""A `Milp` that stays loaded in SCIP, to be solved again with other limits."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE as EVENT
from pyscipopt import SCIP_PARAMSETTING as EFFORT

from ...clock import Clock
from ..interface import Outcome
from .milp import Milp, Vector

INFINITY = 1e20
_OUTCOMES = {
    "optimal": Outcome.OPTIMAL,
    "gaplimit": Outcome.OPTIMAL,
    "infeasible": Outcome.INFEASIBLE,
    "unbounded": Outcome.UNBOUNDED,
    "inforunbd": Outcome.FAILED,
    "unknown": Outcome.FAILED,
}
_ALWAYS = {
    "misc/catchctrlc": False,
    "misc/usesymmetry": 0,
    "misc/transsolsorig": False,
    "misc/calcintegral": False,
    "limits/maxorigsol": 0,
    "timing/statistictiming": False,
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
    # A row's multiplier is a cost over a coefficient, and must not pass for 0 when the coefficient is large.
    "numerics/dualfeastol": 1e-9,
}
_STRONG = {
    "separating/maxroundsroot": 15,
    "separating/aggregation/maxroundsroot": 5,
    "separating/aggregation/maxtriesroot": 200,
    "separating/aggregation/freq": 0,
    "separating/gomory/freq": 0,
    "separating/zerohalf/freq": 0,
}


class Found(NamedTuple):
    """INFEASIBLE means that nothing is better than the cutoff."""

    outcome: Outcome
    point: Vector | None = None
    bound: float = -math.inf


class LoadedMilp:
    """A `Milp` that stays in the solver, to be solved again with other limits."""

    def __init__(self, milp: Milp, clock: Clock, settings: Mapping[str, Any], unit: float = 1.0) -> None:
        """SCIP sees the costs in multiples of `unit`."""
        self.unit = unit
        self.milp, self.clock, self._settings = milp, clock, settings
        self.model = model = pyscipopt.Model()
        model.hideOutput()
        self.error: BaseException | None = None
        """What a callback raised. It cannot pass through SCIP, so it ends the search and is raised afterwards."""
        kinds = np.where(milp.integer, np.where((milp.lower >= 0) & (milp.upper <= 1), "B", "I"), "C").tolist()
        bounds = map(_clipped, (milp.lower, milp.upper))
        self.columns = list(map(model.addVar, repeat(""), kinds, *bounds, (milp.costs / unit).tolist()))
        self._ceilings = milp.ceilings
        self._rows = [
            model.addCons(pyscipopt.ExprCons(pyscipopt.Expr(), floor, ceiling))
            for floor, ceiling in zip(_clipped(milp.floors), _clipped(milp.ceilings), strict=True)
        ]
        matrix = milp.matrix
        rows = map(self._rows.__getitem__, np.repeat(np.arange(len(self._rows)), np.diff(matrix.indptr)).tolist())
        columns = map(self.columns.__getitem__, matrix.indices.tolist())
        deque(map(model.addCoefLinear, rows, columns, matrix.data.tolist()), maxlen=0)
        model.includeEventhdlr(_Events(self), "events", "passes events on")
        self.set_effort(strong=False)

    def set_effort(self, *, strong: bool, heuristics: bool = False, trial_branching: bool = True) -> None:
        """Strong means with presolving and cutting planes, which take most of the time of a small search."""
        model = self.model
        for choose, is_on in (
            (model.setPresolve, strong),
            (model.setSeparating, strong),
            (model.setHeuristics, heuristics),
        ):
            choose(EFFORT.DEFAULT)
            choose(EFFORT.FAST if is_on else EFFORT.OFF)
        model.setParam("branching/pscost/priority", 2000 if trial_branching else 100_000)
        model.setParams(_ALWAYS | (_STRONG if strong else {}) | dict(self._settings))

    def reset(self, ceilings: Vector | None = None, cutoff: float = math.inf) -> None:
        """Forgets the search. The next is for points under these limits that are cheaper than the cutoff."""
        self.model.freeTransform()
        if ceilings is not None:
            for i in np.flatnonzero(ceilings != self._ceilings).tolist():
                self.model.chgRhs(self._rows[i], min(ceilings[i], INFINITY))
            self._ceilings = ceilings
        self.model.setObjlimit(min(cutoff / self.unit, INFINITY))

    def search(self, *, nodes: int = -1, points: int = -1) -> Found:
        """Starts or goes on, up to so many nodes or points in all."""
        model = self.model
        model.setParams({"limits/totalnodes": nodes, "limits/bestsol": points})
        model.setParam("limits/time", min(model.getSolvingTime() + self.clock.remaining, INFINITY))
        try:
            model.optimizeNogil()
            outcome = _OUTCOMES.get(model.getStatus(), Outcome.STOPPED)
        except Exception:  # PySCIPOpt raises plain Exceptions for numerical trouble.
            outcome = Outcome.FAILED
        if self.error is not None:
            raise self.error
        if outcome in (Outcome.FAILED, Outcome.UNBOUNDED):
            return Found(outcome)
        has_point = model.getNSols() and model.getSolObjVal(model.getBestSol()) < model.getObjlimit()
        return Found(outcome, self.values(model.getBestSol()) if has_point else None, self.bound)

    @property
    def bound(self) -> float:
        bound = self.model.getDualbound()
        return float(bound) * self.unit if abs(bound) < INFINITY else math.copysign(math.inf, bound)

    def values(self, solution: Any) -> Vector:
        return np.fromiter(map(self.model.getSolVal, repeat(solution), self.columns), float, len(self.columns))

    def close(self) -> None:
        """The plug-ins and the model refer to each other, so the search tree would otherwise linger."""
        self.model.freeProb()

    def guarded(self, work: Callable[[], Any], otherwise: Any) -> Any:
        """Runs a callback. It is also where Python gets to notice Ctrl-C."""
        try:
            if self.error is None:
                otherwise = work()
                self.clock.checkpoint()
                if not self.should_stop():
                    return otherwise
        except BaseException as error:
            self.error = error
        if self.model.getStage() in (pyscipopt.SCIP_STAGE.PRESOLVING, pyscipopt.SCIP_STAGE.SOLVING):
            self.model.interruptSolve()
        return otherwise

    def should_stop(self) -> bool:
        return self.clock.expired

    def on_progress(self, *, has_new_point: bool) -> None:
        """Called for each better point, and now and then."""


class _Events(pyscipopt.Eventhdlr):  # type: ignore[misc]
    def __init__(self, owner: LoadedMilp) -> None:
        self._owner = owner

    def eventinit(self) -> None:
        for kind in (EVENT.BESTSOLFOUND, EVENT.LPSOLVED, EVENT.PRESOLVEROUND):
            self.model.catchEvent(kind, self)

    def eventexec(self, event: Any) -> None:
        self._owner.guarded(lambda: self._owner.on_progress(has_new_point=event.getType() == EVENT.BESTSOLFOUND), None)


def _clipped(ends: Vector) -> list[float]:
    return list(ends.clip(-INFINITY, INFINITY).tolist())
