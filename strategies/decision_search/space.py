"""The leader's decisions, and the constraints that they alone must keep."""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from bilevel.toolkit import Point, Row, Structure
from bilevel.toolkit.algebra import Array

Mask: TypeAlias = NDArray[np.bool_]
_ROUNDING = 1e-9
_PROBES, _DEEPEST_PROBE = 6, 48
_MOST_ENTRIES_TO_COUNT = 100_000


def decisions_of(problem: Structure) -> list[int]:
    """The leader's variables that are integer or that a follower sees. The rest are chosen after the answers."""
    seen = {j for follower in problem.followers for j in follower.parameters}
    return [j for j in problem.leader.variables if j in seen or problem.variables[j].integer]


def one_sided(row: Row) -> Iterator[tuple[dict[int, float], float]]:
    """A linear row as terms <= limit, once for each finite end."""
    for sign, end in ((1, row.upper), (-1, row.lower)):
        if math.isfinite(end):
            yield {j: sign * c for j, c in row.body.linear.items()}, sign * (end - row.body.constant)


class Space:
    """A decision is an array. The discrete ones are reached from `base` by unit steps in `direction`."""

    def __init__(self, problem: Structure) -> None:
        self.variables = decisions_of(problem)
        self.position = {j: k for k, j in enumerate(self.variables)}
        self.whole = np.array([problem.variables[j].integer for j in self.variables], dtype=bool)
        low, high = np.array([problem.box[j] for j in self.variables], dtype=float).reshape(-1, 2).T
        self.lower = np.where(self.whole, np.ceil(low - 1e-6), low) + 0.0
        self.upper = np.where(self.whole, np.floor(high + 1e-6), high) + 0.0
        self.is_finite = bool(np.all((self.whole & np.isfinite(high - low)) | (low == high)))
        self.is_binary = self.is_finite and bool(np.all(self.upper - self.lower <= 1))
        self.rows = [row for row in problem.leader.rows if row.body.variables <= self.position.keys()]
        self._curved = [row for row in self.rows if row.body.degree() > 1]
        sides = [side for row in self.rows if row.body.degree() <= 1 for side in one_sided(row)]
        self._matrix = np.zeros((len(sides), len(self.variables)))
        for i, (terms, _) in enumerate(sides):
            self._matrix[i, [self.position[j] for j in terms]] = list(terms.values())
        limits = np.array([limit for _, limit in sides])
        self._limits = limits + _ROUNDING * (np.abs(limits) + np.abs(self._matrix).max(axis=1, initial=0.0))
        self.direction = self._directions(problem) if self.is_finite else np.ones(len(self.variables))
        self.base = np.where(self.direction > 0, self.lower, self.upper)
        self.end = np.where(self.direction > 0, self.upper, self.lower)
        steps = self._matrix * self.direction
        self._uses, self._refunds = np.maximum(steps, 0.0), np.minimum(steps, 0.0) if (steps < 0).any() else None

    def point(self, decision: Array) -> Point:
        return dict(zip(self.variables, decision.tolist(), strict=True))

    def allows(self, decision: Array) -> bool:
        if (self._matrix @ decision > self._limits).any():
            return False
        point = self.point(decision) if self._curved else {}
        return all(row.excess(point) <= 1e3 * _ROUNDING for row in self._curved)

    def affordable(self, decision: Array, free: Mask) -> Mask:
        """The free variables whose next step may lead to an allowed decision."""
        free = free.copy()
        free &= decision != self.end
        room = self._limits - self._matrix @ decision
        if self._refunds is not None:
            room -= self._refunds @ (np.abs(self.end - decision) * free)
        free &= (self._uses <= room[:, None]).all(axis=0)
        return free

    def count(self) -> float:
        """An estimate of how many decisions there are, from a few random walks (after Knuth 1975)."""
        if not self.is_finite:
            return math.inf
        every = math.exp(min(float(np.log(np.maximum(self.upper - self.lower, 0) + 1).sum()), 700))
        if not 0 < self._matrix.size <= _MOST_ENTRIES_TO_COUNT:
            return every
        random, total = np.random.default_rng(0), 0.0
        for _ in range(_PROBES):
            decision, weight = self.base.copy(), 1.0
            for depth in range(1, _DEEPEST_PROBE + 1):
                total += weight / _PROBES
                steps = np.flatnonzero(self.affordable(decision, np.ones(len(decision), dtype=bool)))
                if not len(steps):
                    break
                k = random.choice(steps)
                decision[k] += self.direction[k]
                weight *= len(steps) * abs(decision[k] - self.base[k]) / depth
            else:
                return every
        return min(total, every)

    def _directions(self, problem: Structure) -> Array:
        """Steps use up the leader's budgets. Failing that, they take options away from the followers."""
        least, most = (
            pick(self._matrix * self.lower, self._matrix * self.upper).sum(axis=1) for pick in (np.minimum, np.maximum)
        )
        # Of an equation's two sides, the one that leaves the less room counts the more.
        tightness = np.clip((most - self._limits) / np.maximum(most - least, _ROUNDING), 0.0, 1.0)
        votes = tightness @ np.sign(self._matrix)
        pushes = np.zeros(len(self.variables))
        for row in (row for follower in problem.followers for row in follower.rows):
            for terms, _ in one_sided(row) if not row.body.variables.isdisjoint(self.position) else ():
                for j in terms.keys() & self.position.keys():
                    pushes[self.position[j]] += math.copysign(1.0, terms[j])
        return np.where(np.where(np.abs(votes) > 1e-6, votes, pushes) < 0, -1.0, 1.0)
