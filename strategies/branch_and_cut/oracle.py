"""One follower's best responses, from as few solves as possible."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bilevel import numerics
from bilevel._building import cached_property
from bilevel.toolkit.tree import Vector

from .follower import LinearFollower
from .pool import VectorPool
from .subproblems import Effort, ModelCache, Subproblem, SubproblemFailure

_MOST_CACHED_NUMBERS = 10_000_000
_NUMBERS_OF_OVERHEAD = 30


class Response(NamedTuple):
    """A feasible response, its cost d·y, and whether it is proven optimal."""

    y: Vector
    cost: float
    is_optimal: bool


class ResponseOracle:
    """Solves a follower, unless a cache or a pool of earlier responses has the answer.

    Args:
        follower: Its data.
        models: Where its SCIP model is kept.
        algorithm: Gives an optimal response to a decision without a solver, if the follower's structure allows it.
    """

    def __init__(
        self, follower: LinearFollower, models: ModelCache, algorithm: Callable[[Vector], Vector] | None = None
    ) -> None:
        self._follower = follower
        self._models = models
        self._algorithm = algorithm
        self._cache: dict[bytes, Response | None] = {}
        self._pool = VectorPool(2 * len(follower.b) + len(follower.own) + 1)
        """A row for each response: B y, a right-hand side at which it is optimal, y, and its cost."""
        self.solves = 0

    def respond(self, x: Vector, start: Vector | None = None, effort: Effort = Effort.PROOF) -> Response | None:
        """Returns an optimal response to integer values of the linking variables; None if the follower is infeasible.

        Args:
            x: The linking variables' values.
            start: A feasible response.
            effort: With `FIRST_POINT`, the first call for a decision may return any response that beats the known ones.
        """
        rhs = None if self._algorithm else self._follower.rhs(x)
        key = ((x if rhs is None else rhs) + 0.0).tobytes()
        if key in self._cache:
            cached = self._cache[key]
            if cached is None or cached.is_optimal:
                return cached
            effort = Effort.PROOF
        if len(self._cache) * (len(key) / 8 + len(self._follower.own) + _NUMBERS_OF_OVERHEAD) > _MOST_CACHED_NUMBERS:
            self._cache.clear()
        if rhs is not None:
            self._cache[key] = self.solve(rhs, start, effort)
        elif self._algorithm:
            self.solves += 1
            self._cache[key] = self._response(self._algorithm(x), is_optimal=True)
        return self._cache[key]

    def best_pooled(self, rhs: Vector) -> Response | None:
        """Returns the best pooled response with B y <= rhs. It is optimal if it was so at a looser right-hand side."""
        pool, height = self._pool.rows, len(rhs)
        activities, optimal_at, costs = pool[:, :height], pool[:, height : 2 * height], pool[:, -1]
        roundoff = numerics.ROUNDOFF * (1 + np.abs(rhs).clip(max=numerics.LARGEST_MEANINGFUL))
        feasible = np.flatnonzero((activities <= rhs + roundoff).all(axis=1))
        if not len(feasible):
            return None
        optimal = feasible[(optimal_at[feasible] >= rhs).all(axis=1)]
        # Without rows, the pool cannot record whether a response was proven.
        is_optimal = height > 0 and len(optimal) > 0
        best = optimal[0] if is_optimal else feasible[costs[feasible].argmin()]
        return Response(pool[best, 2 * height : -1].copy(), float(costs[best]), is_optimal)

    def solve(self, rhs: Vector, start: Vector | None = None, effort: Effort = Effort.PROOF) -> Response | None:
        """Returns the best response with B y <= rhs, or None. After `FEW_NODES`, None proves nothing.

        Raises:
            SubproblemFailure: The solver failed, or contradicted what is known.
        """
        follower = self._follower
        known = self.best_pooled(rhs)
        if known is not None and known.is_optimal:
            return known
        # With continuous variables, a start is only as good as the tolerance of the LP that gave it.
        if start is not None and follower.is_pure_integer and (known is None or follower.d @ start < known.cost):
            known = self._response(start, is_optimal=False)
        self.solves += 1
        if known is not None and follower.has_integer_costs and follower.is_pure_integer:
            better, is_proven = self._subproblem.solve(rhs, known.cost - 0.5, effort)
            y = known.y if better is None else better
        else:
            found, is_proven = self._subproblem.solve(rhs, math.inf, effort)
            if found is None and is_proven and known is not None:
                raise SubproblemFailure(f"the solver calls '{follower.name}' infeasible where a response is known")
            if found is None:
                return None
            y = found
        if follower.is_pure_integer and not follower.is_feasible(y, rhs):
            raise SubproblemFailure(f"the rows of '{follower.name}' turn on more digits than the solver can tell apart")
        response = self._response(y, is_optimal=is_proven)
        optimal_at = rhs if is_proven else np.full(len(rhs), -math.inf)
        self._pool.add(np.concatenate([follower.B @ y, optimal_at, y, [response.cost]]))
        return response

    def _response(self, y: Vector, *, is_optimal: bool) -> Response:
        return Response(y, float(self._follower.d @ y), is_optimal)

    @cached_property
    def _subproblem(self) -> Subproblem:
        return Subproblem(self._follower.milp, self._models, f"follower '{self._follower.name}'")
