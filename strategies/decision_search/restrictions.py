"""Steps that only take options away. One that leaves the followers' answer open cannot help the leader."""

import numpy as np
from scipy import sparse

from bilevel.algebra.vectorised import Array
from bilevel.toolkit import Structure

from .space import Mask, Space, one_sided

_ROUNDING = 1e-9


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
        matrix = sparse.lil_array((len(sides), len(problem.variables)))
        for i, (terms, _) in enumerate(sides):
            for j, coefficient in terms.items():
                matrix[i, j] = coefficient
        self._matrix = matrix.tocsr()
        self._limits = np.array([limit for _, limit in sides]) + _ROUNDING
        self._pushes = abs(self._matrix[:, space.variables])
        self._holders = self._pushes.T.tocsr()

    def harmless(self, decision: Array, free: Mask, witness: Array) -> Mask:
        """Free steps that, alone or together, leave the witness feasible."""
        steps = free & self.steps
        worst = self._matrix @ witness + self._pushes @ (np.abs(self._space.end - decision) * steps)
        harmless: Mask = steps & (self._holders @ (worst > self._limits) == 0)
        return harmless
