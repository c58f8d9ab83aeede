"""Steps that only take options away. One that leaves the followers' answer open cannot help the leader."""

import numpy as np
from numpy.typing import NDArray

from bilevel.toolkit import Structure
from bilevel.toolkit.algebra import Array

from .space import Mask, Space, one_sided

_ROUNDING = 1e-9
_Entries = tuple[NDArray[np.intp], NDArray[np.intp], Array]


class Restrictions:
    def __init__(self, problem: Structure, space: Space) -> None:
        self._space, position = space, space.position
        self.steps = np.ones(len(position), dtype=bool)
        """Those that give nobody a new option, change no follower's cost, and earn the leader nothing."""
        goal = problem.leader.objective
        coupling = [row for row in problem.leader.rows if not row.body.variables <= position.keys()]
        rows = [row for follower in problem.followers for row in follower.rows]
        excluded = set(goal.nonlinear.variables).union(*(follower.stake.variables for follower in problem.followers))
        excluded.update(j for row in (*rows, *coupling) if row.body.degree() > 1 for j in row.body.variables)
        sides = [side for row in rows if not row.body.variables.isdisjoint(position) for side in one_sided(row)]
        for terms, _ in (*sides, *(side for row in coupling for side in one_sided(row)), (goal.linear, 0.0)):
            excluded.update(j for j, c in terms.items() if j in position and c * space.direction[position[j]] < 0)
        self.steps[[position[j] for j in excluded if j in position]] = False
        sides = [
            (terms, limit) for terms, limit in sides if any(self.steps[position[j]] for j in terms if j in position)
        ]
        # SciPy's sparse matrices would take longer to import than most searches do to run.
        entries = [(i, j, c) for i, (terms, _) in enumerate(sides) for j, c in terms.items()]
        self._entries = _columns(entries)
        self._pushes = _columns([(i, position[j], abs(c)) for i, j, c in entries if j in position])
        self._limits = np.array([limit for _, limit in sides]) + _ROUNDING

    def harmless(self, decision: Array, free: Mask, witness: Array) -> Mask:
        """Free steps that, alone or together, leave the witness feasible."""
        steps = free & self.steps
        reach = np.abs(self._space.end - decision) * steps
        worst = self._product(self._entries, witness) + self._product(self._pushes, reach)
        rows, pushers, _ = self._pushes
        steps[pushers[(worst > self._limits)[rows]]] = False
        return steps

    def _product(self, matrix: _Entries, vector: Array) -> Array:
        rows, columns, values = matrix
        return np.bincount(rows, values * vector[columns], len(self._limits)).astype(float)


def _columns(entries: list[tuple[int, int, float]]) -> _Entries:
    rows, columns, values = np.array(entries, dtype=float).reshape(-1, 3).T
    return rows.astype(np.intp), columns.astype(np.intp), values
