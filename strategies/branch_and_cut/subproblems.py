"""A small MILP that is solved again and again with other right-hand sides."""

import hashlib
import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from bilevel import numerics
from bilevel._building import cached_property
from bilevel.toolkit import Clock, Outcome
from bilevel.toolkit.solvers import IncrementalLP
from bilevel.toolkit.tree import LoadedMilp, Milp, MilpSolution, Vector

from .arrays import dense_if_small

_MOST_LOADED_MODELS = 60
_FEW_NODES = 30
_NODES_WITHOUT_PRESOLVE = 300
_SETTINGS = {
    "numerics/feastol": numerics.TIGHT_TOLERANCE,
    "conflict/enable": False,
    "branching/pscost/priority": 100_000,
}
# The LP relaxation is tried first while it has credit: a fractional optimum costs 1, and an integer one earns more.
_FIRST_CREDIT = 5
_CREDIT_FOR_AN_INTEGER_OPTIMUM = 3


class Effort(Enum):
    """How long a subproblem is searched."""

    PROOF = auto()
    """Until it is solved."""
    FIRST_POINT = auto()
    """Until it is solved or, after a few nodes, has a point below the cutoff."""
    FEW_NODES = auto()
    """For a few nodes, whatever comes of them."""


class SubproblemFailure(Exception):
    """A subproblem could not be solved to proof."""


class SubproblemResult(NamedTuple):
    """The best point found below the cutoff, and whether no point is better."""

    point: Vector | None
    is_proven: bool


class ModelCache:
    """Loaded SCIP models. Programs that differ only in their right-hand sides, as scenarios often do, share one."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._loaded: dict[bytes, LoadedMilp] = {}
        self.with_presolve: set[bytes] = set()
        """The keys of the models that have proven hard enough for presolve and cutting planes."""

    def get(self, key: bytes, milp: Milp) -> LoadedMilp:
        """Returns the model under the key, and loads the program if there is none."""
        if key not in self._loaded:
            if len(self._loaded) >= _MOST_LOADED_MODELS:
                self._close_newest()
            self._loaded[key] = LoadedMilp(milp, self.clock, _SETTINGS)
            self.with_presolve.discard(key)
        return self._loaded[key]

    def close(self) -> None:
        """Frees all models."""
        while self._loaded:
            self._close_newest()

    def _close_newest(self) -> None:
        _, model = self._loaded.popitem()
        model.close()


class Subproblem:
    """A MILP whose rows have upper bounds only. Solvers see only its columns that are not fixed.

    Args:
        milp: The program, with any right-hand side.
        models: Where its SCIP model is kept.
        name: For messages.
    """

    def __init__(self, milp: Milp, models: ModelCache, name: str) -> None:
        self._models = models
        self._name = name
        self._is_free = milp.lower < milp.upper
        self._fixed_values = np.where(self._is_free, 0.0, milp.lower)
        self._fixed_activity = milp.matrix @ self._fixed_values
        self._fixed_cost = float(milp.costs @ self._fixed_values)
        self._milp = milp.with_only_columns(self._is_free)
        self._matrix = dense_if_small(self._milp.matrix)
        self._credit = _FIRST_CREDIT

    def solve(self, rhs: Vector, cutoff: float = math.inf, effort: Effort = Effort.PROOF) -> SubproblemResult:
        """Solves with these upper bounds on the rows.

        Raises:
            SubproblemFailure: The time is up, or the solver failed before it had done what `effort` asks.
        """
        if self._models.clock.expired:
            raise SubproblemFailure(f"{self._name} could not be solved in time")
        rhs = rhs - self._fixed_activity
        if not self._is_free.any():
            is_feasible = (rhs >= -numerics.TIGHT_TOLERANCE * (1 + np.abs(self._fixed_activity))).all()
            return SubproblemResult(self._fixed_values.copy() if is_feasible else None, is_proven=True)
        y = self._integer_lp_optimum(rhs)
        if y is not None:
            return SubproblemResult(self._with_fixed_columns(y), is_proven=True)
        found = self._branch_and_bound(rhs, cutoff - self._fixed_cost, effort)
        is_proven = found.outcome in (Outcome.OPTIMAL, Outcome.INFEASIBLE)
        if not (is_proven or _suffices(found, effort)):
            raise SubproblemFailure(f"{self._name} could not be solved to proof")
        if found.point is None:
            return SubproblemResult(None, is_proven)
        return SubproblemResult(self._with_fixed_columns(self._rounded(found.point)), is_proven)

    def _integer_lp_optimum(self, rhs: Vector) -> Vector | None:
        """The LP relaxation's optimum, if it happens to be integer."""
        if self._credit <= 0:
            return None
        self._lp.set_row_bounds(self._milp.row_lower, rhs)
        if self._lp.solve() is not Outcome.OPTIMAL:
            return None
        y = self._lp.values()
        rounded = self._rounded(y)
        tolerance = numerics.TIGHT_TOLERANCE
        if np.abs(rounded - y).max() > tolerance or (self._matrix @ rounded > rhs + tolerance).any():
            self._credit -= 1
            return None
        self._credit += _CREDIT_FOR_AN_INTEGER_OPTIMUM
        return rounded

    def _branch_and_bound(self, rhs: Vector, cutoff: float, effort: Effort) -> MilpSolution:
        """Most followers need so few nodes that presolve and cutting planes would take most of the time."""
        model = self._models.get(self._key, self._milp)
        model.reset(rhs, cutoff)
        found = model.search(nodes=_NODES_WITHOUT_PRESOLVE if effort is Effort.PROOF else _FEW_NODES)
        if found.outcome is not Outcome.STOPPED or _suffices(found, effort):
            return found
        if self._key not in self._models.with_presolve:
            found = model.search(nodes=_NODES_WITHOUT_PRESOLVE)
            if found.outcome is not Outcome.STOPPED or _suffices(found, effort):
                return found
            self._models.with_presolve.add(self._key)
            model.reset(rhs, cutoff)
            model.set_effort(strong=True, heuristics=True)
        return model.search(points=1 if effort is Effort.FIRST_POINT else -1)

    def _rounded(self, y: Vector) -> Vector:
        return np.where(self._milp.integer, y.round(), y).clip(self._milp.lower, self._milp.upper)

    def _with_fixed_columns(self, y: Vector) -> Vector:
        values = self._fixed_values.copy()
        values[self._is_free] = y
        return values + 0.0  # No -0, so that equal points have equal bytes.

    @cached_property
    def _lp(self) -> IncrementalLP:
        return self._milp.relaxation(self._models.clock)

    @cached_property
    def _key(self) -> bytes:
        milp, matrix = self._milp, self._milp.matrix
        arrays = (milp.costs, milp.lower, milp.upper, milp.integer, matrix.data, matrix.indices, matrix.indptr)
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()


def _suffices(found: MilpSolution, effort: Effort) -> bool:
    """True if an unfinished search has done what the effort asks."""
    return effort is Effort.FEW_NODES or (effort is Effort.FIRST_POINT and found.point is not None)
