"""The leader's decisions, and the constraints that hold nothing else.

A *decision* is a value for each of the leader's variables that a follower sees, and for its other integers
unless many of them depend on the responses. The rest are its *recourse*, chosen once the responses are known.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bilevel import numerics
from bilevel.toolkit import Level, Point, Row, Structure
from bilevel.toolkit.algebra import Array
from bilevel.toolkit.tolerances import row_allowance

Mask: TypeAlias = NDArray[np.bool_]

_MOST_DEPENDENT_INTEGERS = 6
_RANDOM_WALKS = 6
_LONGEST_WALK = 48
_MOST_ENTRIES_TO_WALK = 100_000
_LARGEST_EXPONENT = 700


class Inequality(NamedTuple):
    """terms · z <= limit."""

    terms: dict[int, float]
    limit: float


def decision_variables(problem: Structure) -> list[int]:
    """Returns the leader's variables that a follower sees, and its other integers.

    If more than a few of those share a row with a follower's variable, they are left to a MILP at each decision.
    """
    leader = problem.leader
    seen = {j for follower in problem.followers for j in follower.parameters}
    integers = {j for j in leader.variables if problem.variables[j].integer} - seen
    if len(integers) > _MOST_DEPENDENT_INTEGERS and not problem.pessimistic:
        coupled = {j for row in leader.rows if not row.body.variables <= leader.own for j in row.body.variables}
        if len(integers & coupled) > _MOST_DEPENDENT_INTEGERS:
            integers -= coupled
    return [j for j in leader.variables if j in seen or j in integers]


def has_independent_followers(problem: Structure) -> bool:
    """True if the followers see the leader's variables only, and their shadow prices are not in use."""
    return all(not f.duals and problem.leader.own.issuperset(f.parameters) for f in problem.followers)


def own_rows(follower: Level) -> list[Row]:
    """Returns the follower's rows that hold at least one of its variables."""
    return [row for row in follower.rows if not row.body.variables.isdisjoint(follower.own)]


def inequalities(row: Row) -> Iterator[Inequality]:
    """Yields a linear row once for each of its finite sides."""
    for sign, side in ((1, row.upper), (-1, row.lower)):
        if math.isfinite(side):
            yield Inequality({j: sign * c for j, c in row.body.linear.items()}, sign * (side - row.body.constant))


class DecisionSpace:
    """The set of decisions, each an array in the order of `variables`.

    Every discrete decision is reached from the corner `start` by unit steps in `direction`, which lead to `end`.

    Attributes:
        rows: The rows, of any level, that hold only decision variables.
        coupling_rows: The leader's other rows.
        recourse: The leader's variables that are no decision variables.
        is_finite: Every decision variable is a bounded integer, or fixed.
    """

    def __init__(self, problem: Structure) -> None:
        self._problem = problem
        self.variables = decision_variables(problem)
        self.position = {j: k for k, j in enumerate(self.variables)}
        self.variable_set = frozenset(self.variables)
        self.recourse = sorted(problem.leader.own - self.position.keys())
        self.integer = np.array([problem.variables[j].integer for j in self.variables], dtype=bool)
        low, high = np.array([problem.box[j] for j in self.variables], dtype=float).reshape(-1, 2).T
        # Adding 0 turns -0 into 0, so that equal decisions have equal bytes.
        self.lower = np.where(self.integer, np.ceil(low - numerics.FEASIBILITY), low) + 0.0
        self.upper = np.where(self.integer, np.floor(high + numerics.FEASIBILITY), high) + 0.0
        self.is_finite = bool(np.all((self.integer & np.isfinite(high - low)) | (low == high)))
        self.is_binary = self.is_finite and bool(np.all(self.upper - self.lower <= 1))

        self.rows = [row for level in problem.levels for row in level.rows if self._holds_only_decisions(row)]
        self.coupling_rows = [row for row in problem.leader.rows if not self._holds_only_decisions(row)]
        self._nonlinear_rows = [row for row in self.rows if row.body.degree() > 1]
        self._matrix, self._limits = self._linear_system()

        self.direction = self._choose_directions() if self.is_finite else np.ones(len(self.variables))
        self.start = np.where(self.direction > 0, self.lower, self.upper)
        self.end = np.where(self.direction > 0, self.upper, self.lower)
        effects = self._matrix * self.direction
        self._slack_used = np.maximum(effects, 0.0)
        self._slack_freed = np.maximum(-effects, 0.0) if (effects < 0).any() else None

    def point(self, decision: Array) -> Point:
        """Returns the decision by variable."""
        return dict(zip(self.variables, decision.tolist(), strict=True))

    def is_feasible(self, decision: Array) -> bool:
        """True if the decision meets `rows`, to a tolerance."""
        if (self._matrix @ decision > self._limits).any():
            return False
        if not self._nonlinear_rows:
            return True
        point = self.point(decision)
        for row in self._nonlinear_rows:
            excess = row.excess(point)
            if math.isinf(excess) or excess > max(numerics.FEASIBILITY, row_allowance(self._problem, row, point)):
                return False
        return True

    def open_steps(self, decision: Array, free: Mask) -> Mask:
        """Returns those of the free variables whose next step may lead to a feasible decision."""
        free = free & (decision != self.end)
        slack = self._limits - self._matrix @ decision
        if self._slack_freed is not None:
            slack += self._slack_freed @ (np.abs(self.end - decision) * free)
        return np.asarray(free & (self._slack_used <= slack[:, None]).all(axis=0))

    def estimated_size(self) -> float:
        """Estimates the number of feasible decisions from a few random walks (Knuth 1975)."""
        if not self.is_finite:
            return math.inf
        logarithm = float(np.log(np.maximum(self.upper - self.lower, 0) + 1).sum())
        size_of_box = math.exp(min(logarithm, _LARGEST_EXPONENT))
        if not 0 < self._matrix.size <= _MOST_ENTRIES_TO_WALK:
            return size_of_box
        random = np.random.default_rng(0)
        total = 0.0
        for _ in range(_RANDOM_WALKS):
            total += self._walk(random) / _RANDOM_WALKS
            if total >= size_of_box:
                return size_of_box
        return total

    def _walk(self, random: np.random.Generator) -> float:
        """One estimate. Each decision counts once, in however many orders its steps can be taken."""
        decision = self.start.copy()
        everything = np.ones(len(decision), dtype=bool)
        total, at_this_depth = 0.0, 1.0
        for depth in range(1, _LONGEST_WALK + 1):
            total += at_this_depth
            steps = np.flatnonzero(self.open_steps(decision, everything))
            if not len(steps):
                return total
            k = random.choice(steps)
            decision[k] += self.direction[k]
            at_this_depth *= len(steps) * abs(decision[k] - self.start[k]) / depth
        return math.inf

    def _holds_only_decisions(self, row: Row) -> bool:
        return row.body.variables <= self.position.keys()

    def _linear_system(self) -> tuple[Array, Array]:
        """The linear `rows` as matrix @ decision <= limits, with the tolerance in the limits."""
        sides = [side for row in self.rows if row.body.degree() <= 1 for side in inequalities(row)]
        matrix = np.zeros((len(sides), len(self.variables)))
        for i, side in enumerate(sides):
            matrix[i, [self.position[j] for j in side.terms]] = list(side.terms.values())
        limits = np.array([side.limit for side in sides])
        sizes = np.abs(limits) + np.abs(matrix).max(axis=1, initial=0.0)
        return matrix, limits + numerics.EPSILON * sizes

    def _choose_directions(self) -> Array:
        """Steps should use up the leader's budgets or, failing that, tighten the followers' rows."""
        at_lower, at_upper = self._matrix * self.lower, self._matrix * self.upper
        least = np.minimum(at_lower, at_upper).sum(axis=1)
        most = np.maximum(at_lower, at_upper).sum(axis=1)
        # Of an equation's two sides, the one that leaves less room counts more.
        tightness = np.clip((most - self._limits) / np.maximum(most - least, numerics.EPSILON), 0.0, 1.0)
        budget_votes = tightness @ np.sign(self._matrix)

        follower_votes = np.zeros(len(self.variables))
        rows = (row for follower in self._problem.followers for row in own_rows(follower))
        linked = (row for row in rows if not row.body.variables.isdisjoint(self.variable_set))
        for side in (side for row in linked for side in inequalities(row)):
            for j in side.terms.keys() & self.position.keys():
                follower_votes[self.position[j]] += math.copysign(1.0, side.terms[j])
        votes = np.where(np.abs(budget_votes) > numerics.FEASIBILITY, budget_votes, follower_votes)
        return np.where(votes < 0, -1.0, 1.0)
