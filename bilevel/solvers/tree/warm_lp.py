"""A `Milp`'s linear relaxation, which starts each solve from the last one's basis."""

import itertools

import numpy as np
import pyscipopt

from .milp import Milp, Vector

_TOLERANCE = 1e-9


class WarmLp:
    """A `Milp`'s linear relaxation, solved again from the last basis."""

    def __init__(self, milp: Milp) -> None:
        self._lp = lp = pyscipopt.LP()
        self._infinity = lp.infinity()
        self._floors, self._ceilings = self._clipped(milp.floors), milp.ceilings
        lp.addCols([[]] * len(milp.costs), milp.costs.tolist(), self._clipped(milp.lower), self._clipped(milp.upper))
        entries = list(zip(milp.matrix.indices.tolist(), milp.matrix.data.tolist(), strict=True))
        if rows := [entries[start:end] for start, end in itertools.pairwise(milp.matrix.indptr.tolist())]:
            lp.addRows(rows, self._floors, self._clipped(milp.ceilings))
        for tolerance in (pyscipopt.SCIP_LPPARAM.FEASTOL, pyscipopt.SCIP_LPPARAM.DUALFEASTOL):
            lp.setRealParam(tolerance, _TOLERANCE)

    def solve(self, ceilings: Vector | None = None) -> bool:
        """Whether it has found an optimum."""
        if ceilings is not None:
            for i in np.flatnonzero(ceilings != self._ceilings).tolist():
                self._lp.chgSide(i, self._floors[i], min(ceilings[i], self._infinity))
            self._ceilings = ceilings
        try:
            self._lp.solve()
        except Exception:  # PySCIPOpt raises plain Exceptions for numerical trouble.
            return False
        return bool(self._lp.isOptimal())

    def point(self) -> Vector:
        return np.array(self._lp.getPrimal())

    def prices(self) -> Vector:
        """The rows' multipliers at an optimum, which are positive where the floor binds."""
        return np.array(self._lp.getDual(), dtype=float)

    def conflict(self) -> Vector | None:
        """Multipliers under which the rows contradict each other, if the solver has any. The caller checks them."""
        try:
            ray = self._lp.getDualRay()
        except Exception:
            return None
        return None if ray is None else np.array(ray, dtype=float)

    def _clipped(self, ends: Vector) -> list[float]:
        return list(ends.clip(-self._infinity, self._infinity).tolist())
