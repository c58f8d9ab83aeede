"""A `Milp` that stays loaded in SCIP, to be solved again with other right-hand sides."""

import math
from collections import deque
from collections.abc import Mapping
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE as EVENT
from pyscipopt import SCIP_PARAMSETTING as EFFORT

from ...clock import Clock
from ...numerics import SOLVER_INFINITY, TIGHT_TOLERANCE
from ..interface import Outcome
from ..scip.model import NO_RESTARTS, ScipModel, variable_type
from .milp import Milp, Vector

_ALWAYS = {
    **NO_RESTARTS,
    "misc/usesymmetry": 0,
    "misc/transsolsorig": False,
    "misc/calcintegral": False,
    "limits/maxorigsol": 0,
    "timing/statistictiming": False,
    # A row's multiplier is a cost over a coefficient, and must not pass for 0 when the coefficient is large.
    "numerics/dualfeastol": TIGHT_TOLERANCE,
}
_CUTS_AT_THE_ROOT = {
    "separating/maxroundsroot": 15,
    "separating/aggregation/maxroundsroot": 5,
    "separating/aggregation/maxtriesroot": 200,
    "separating/aggregation/freq": 0,
    "separating/gomory/freq": 0,
    "separating/zerohalf/freq": 0,
}
# Pseudocost branching takes over from reliability branching if its priority is above 10,000.
_PSEUDOCOSTS_SECOND = 2000
_PSEUDOCOSTS_FIRST = 100_000


class MilpSolution(NamedTuple):
    """The result of a search.

    Attributes:
        outcome: Why it stopped. `INFEASIBLE` means that no point is better than the cutoff.
        point: The incumbent, if it is better than the cutoff.
        bound: The dual bound.
    """

    outcome: Outcome
    point: Vector | None = None
    bound: float = -math.inf


class LoadedMilp(ScipModel):
    """A `Milp` that stays in SCIP, to be solved again with other right-hand sides. Call `close` when done.

    Args:
        milp: The program.
        clock: The deadline of every search.
        settings: SCIP's parameters, which override those of `set_effort`.
        unit: SCIP sees the costs divided by this. Bounds and cutoffs stay in the caller's units.
    """

    def __init__(self, milp: Milp, clock: Clock, settings: Mapping[str, Any], unit: float = 1.0) -> None:
        super().__init__(clock)
        self.milp = milp
        self.unit = unit
        self._settings = settings
        self._row_upper = milp.row_upper
        model = self.model
        lower, upper = _clipped(milp.lower), _clipped(milp.upper)
        types = map(variable_type, milp.integer.tolist(), lower, upper)
        self.columns = list(map(model.addVar, repeat(""), types, lower, upper, (milp.costs / unit).tolist()))
        self._rows = [
            model.addCons(pyscipopt.ExprCons(pyscipopt.Expr(), low, high))
            for low, high in zip(_clipped(milp.row_lower), _clipped(milp.row_upper), strict=True)
        ]
        matrix = milp.matrix
        rows = map(self._rows.__getitem__, np.repeat(np.arange(len(self._rows)), np.diff(matrix.indptr)).tolist())
        columns = map(self.columns.__getitem__, matrix.indices.tolist())
        deque(map(model.addCoefLinear, rows, columns, matrix.data.tolist()), maxlen=0)  # A loop that runs in C.
        self._listen(
            [EVENT.BESTSOLFOUND, EVENT.LPSOLVED, EVENT.PRESOLVEROUND],
            lambda kind: self.on_progress(has_new_point=kind == EVENT.BESTSOLFOUND),
        )
        self.set_effort(strong=False)

    def set_effort(
        self,
        *,
        strong: bool,
        heuristics: bool = False,
        strong_branching: bool = True,
        trial_branching: bool | None = None,
    ) -> None:
        """Chooses which of SCIP's techniques run.

        Args:
            strong: Presolve and cutting planes, which take most of the time of a small search.
            heuristics: SCIP's fast primal heuristics.
            strong_branching: Reliability branching, and otherwise pseudocosts alone.
            trial_branching: Another name for `strong_branching`.
        """
        model = self.model
        for set_emphasis, is_on in (
            (model.setPresolve, strong),
            (model.setSeparating, strong),
            (model.setHeuristics, heuristics),
        ):
            set_emphasis(EFFORT.DEFAULT)
            set_emphasis(EFFORT.FAST if is_on else EFFORT.OFF)
        if trial_branching is not None:
            strong_branching = trial_branching
        model.setParam("branching/pscost/priority", _PSEUDOCOSTS_SECOND if strong_branching else _PSEUDOCOSTS_FIRST)
        self._set_parameters({**_ALWAYS, **(_CUTS_AT_THE_ROOT if strong else {}), **self._settings})

    def reset(self, ceilings: Vector | None = None, cutoff: float = math.inf) -> None:
        """Discards the search tree.

        Args:
            ceilings: New upper bounds for the rows.
            cutoff: The next search looks only for points that cost less.
        """
        self.model.freeTransform()
        if ceilings is not None:
            for i in np.flatnonzero(ceilings != self._row_upper).tolist():
                self.model.chgRhs(self._rows[i], min(ceilings[i], SOLVER_INFINITY))
            self._row_upper = np.array(ceilings)
        self.model.setObjlimit(min(cutoff / self.unit, SOLVER_INFINITY))

    def search(self, *, nodes: int = -1, points: int = -1) -> MilpSolution:
        """Starts or resumes the search, up to so many nodes or improving points in all. -1 sets no limit."""
        model = self.model
        model.setParams({"limits/totalnodes": nodes, "limits/bestsol": points})
        outcome = self._optimize()
        if outcome is Outcome.UNBOUNDED and not model.getNSols():
            outcome = Outcome.FAILED
            self.message = "the program is unbounded or infeasible"
        if outcome in (Outcome.FAILED, Outcome.UNBOUNDED):
            return MilpSolution(outcome)
        has_point = model.getNSols() and model.getSolObjVal(model.getBestSol()) < model.getObjlimit()
        return MilpSolution(outcome, self.values(model.getBestSol()) if has_point else None, self.bound)

    @property
    def bound(self) -> float:
        """The dual bound of the whole tree."""
        return self._dual_bound() * self.unit

    def values(self, solution: Any) -> Vector:
        """Returns the columns' values in a solution of SCIP's, or with None at the current node."""
        return np.fromiter(map(self.model.getSolVal, repeat(solution), self.columns), float, len(self.columns))

    def on_progress(self, *, has_new_point: bool) -> None:
        """Does nothing here. It is called for each new incumbent, each LP and each round of presolve."""


def _clipped(bounds: Vector) -> list[float]:
    return list(bounds.clip(-SOLVER_INFINITY, SOLVER_INFINITY).tolist())
