"""A small program that is solved again and again under other limits."""

import hashlib
import math

import numpy as np

from bilevel._building import cached_property
from bilevel.toolkit import Clock, Outcome
from bilevel.toolkit.tree import Found, LoadedMilp, Milp, Vector, WarmLp

from .arrays import quickest
from .lattice import NOISE

_MOST_LOADED = 60
_HASTY_NODES, _QUICK_NODES = 30, 300
_SETTINGS = {"numerics/feastol": NOISE, "conflict/enable": False, "branching/pscost/priority": 100_000}
_MOST_FRUITLESS_RELAXATIONS = 5


class Unanswered(Exception):
    """A subproblem could not be solved to proof."""


class Solvers:
    """Loaded models. Programs that differ only in their limits, as scenarios often do, share one."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._loaded: dict[bytes, LoadedMilp] = {}
        self.strong: set[bytes] = set()

    def get(self, key: bytes, milp: Milp) -> LoadedMilp:
        if key not in self._loaded:
            if len(self._loaded) >= _MOST_LOADED:
                self._loaded.popitem()[1].close()
            self._loaded[key] = LoadedMilp(milp, self.clock, _SETTINGS)
            self.strong.discard(key)
        return self._loaded[key]

    def close(self) -> None:
        while self._loaded:
            self._loaded.popitem()[1].close()


class Subproblem:
    def __init__(self, milp: Milp, solvers: Solvers, name: str) -> None:
        """The rows have ceilings only. Solvers see the columns that are not fixed."""
        self._solvers, self._name = solvers, name
        self._open = is_open = milp.lower < milp.upper
        self._fixed = np.where(is_open, 0.0, milp.lower)
        self._used, self._paid = milp.matrix @ self._fixed, float(milp.costs @ self._fixed)
        self._milp = milp.with_only_columns(is_open)
        self._matrix = quickest(self._milp.matrix)
        self._fruitless = 0

    def solve(
        self, limits: Vector, cutoff: float = math.inf, *, hastily: bool = False, briefly: bool = False
    ) -> tuple[Vector | None, bool]:
        """The best point found below the cutoff, and whether nothing is better."""
        if self._solvers.clock.expired:
            raise Unanswered(f"{self._name} could not be solved in time")
        limits = limits - self._used
        if not self._open.any():
            return (self._fixed.copy() if (limits >= -NOISE * (1 + np.abs(self._used))).all() else None), True
        if (y := self._from_relaxation(limits)) is not None:
            return self._whole(y), True
        found = self._search(limits, cutoff - self._paid, hastily, briefly)
        is_proven = found.outcome in (Outcome.OPTIMAL, Outcome.INFEASIBLE)
        if not (is_proven or briefly or (hastily and found.point is not None)):
            raise Unanswered(f"{self._name} could not be solved to proof")
        return (None if found.point is None else self._whole(self._rounded(found.point))), is_proven

    def _from_relaxation(self, limits: Vector) -> Vector | None:
        """The linear program's optimum, if it happens to be whole."""
        if self._fruitless >= _MOST_FRUITLESS_RELAXATIONS or not self._lp.solve(limits):
            return None
        whole = self._rounded(y := self._lp.point())
        is_whole = np.abs(whole - y).max() <= NOISE and (self._matrix @ whole <= limits + NOISE).all()
        self._fruitless += -3 if is_whole else 1
        return whole if is_whole else None

    def _search(self, limits: Vector, cutoff: float, hastily: bool, briefly: bool) -> Found:
        model, strong = self._solvers.get(self._key, self._milp), self._solvers.strong
        model.reset(limits, cutoff)
        found = model.search(nodes=_HASTY_NODES if hastily or briefly else _QUICK_NODES)
        if found.outcome is not Outcome.STOPPED or briefly or (hastily and found.point is not None):
            return found
        if self._key not in strong:
            found = model.search(nodes=_QUICK_NODES)
            if found.outcome is not Outcome.STOPPED or (hastily and found.point is not None):
                return found
            # Most followers need so few nodes that presolving and cutting planes would take most of the time.
            strong.add(self._key)
            model.reset(limits, cutoff)
            model.set_effort(strong=True, heuristics=True)
        return model.search(points=1 if hastily else -1)

    def _rounded(self, y: Vector) -> Vector:
        return np.where(self._milp.integer, y.round(), y).clip(self._milp.lower, self._milp.upper)

    def _whole(self, y: Vector) -> Vector:
        whole = self._fixed.copy()
        whole[self._open] = y
        return whole + 0.0

    @cached_property
    def _lp(self) -> WarmLp:
        return WarmLp(self._milp)

    @cached_property
    def _key(self) -> bytes:
        milp, matrix = self._milp, self._milp.matrix
        parts = (milp.costs, milp.lower, milp.upper, milp.integer, matrix.data, matrix.indices, matrix.indptr)
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()
