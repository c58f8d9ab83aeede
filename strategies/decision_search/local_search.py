"""Multistart pattern search over the decisions. It finds points, and proves nothing."""

import logging
import math
from collections.abc import Iterator

import numpy as np

from bilevel import numerics
from bilevel.toolkit import Expr, Program, Search
from bilevel.toolkit.algebra import Array

from .core.space import DecisionSpace
from .evaluation import UNKNOWN, DecisionOracle, Evaluation, submit

_log = logging.getLogger(__name__)

# Step lengths are shares of each variable's range.
_FIRST_STEP = 0.5
_LAST_STEP = 1e-4
_STEP_DIVISOR = 3.0
_SWAPS_PER_VARIABLE = 6
_SMALLEST_NEIGHBOURHOOD = 8
_EVALUATIONS_OF_A_SLOW_ORACLE = 300
_RANDOM_STARTS = 8
_DISCRETE_STARTS = 3
_MOST_SECONDS_FOR_A_START = 2.0


class LocalSearch:
    """From several starts, moves one variable, or swaps a step in one for a step in another, while that helps.

    Args:
        space: The decisions, which may be continuous or unbounded.
        oracle: Evaluates them.
        search: Takes the points.
        evaluations: The most calls to the oracle.
        persists: Whether that count starts again with each better point. It is for discrete decisions.
    """

    def __init__(
        self, space: DecisionSpace, oracle: DecisionOracle, search: Search, evaluations: int, *, persists: bool = False
    ) -> None:
        self._space = space
        self._oracle = oracle
        self._search = search
        self._evaluations_left = evaluations
        self._patience = evaluations if persists else 0
        self._random = np.random.default_rng(search.seed)
        self._seen: set[bytes] = set()
        # Starts and step lengths need a finite box. An open side ends a few times as far out as the other.
        likely = search.problem.likely_ranges()
        low, high = np.array([likely[j] for j in space.variables], dtype=float).reshape(-1, 2).T
        nearest_zero = np.clip(0.0, low, high)
        reach = 4 * np.maximum(np.abs(nearest_zero), 1.0)
        self._low = np.maximum(np.where(np.isfinite(low), low, nearest_zero - reach), space.lower)
        self._high = np.minimum(np.where(np.isfinite(high), high, nearest_zero + reach), space.upper)

    def run(self) -> None:
        """Evaluates the starts, and descends from each, the best first."""
        starts: list[tuple[Array, Evaluation]] = []
        for start in self._starts():
            evaluation = self._evaluate(start, math.inf)
            if self._search.best is None:
                submit(self._search, evaluation)
            if evaluation.point is not None:
                starts.append((start, evaluation))
            if self._is_over or (self._space.is_finite and len(starts) >= _DISCRETE_STARTS):
                break
        for start, evaluation in sorted(starts, key=lambda pair: pair[1].value):
            submit(self._search, evaluation)
            if self._patience:
                self._walk(start, evaluation)
            else:
                self._descend(start, evaluation)
        _log.debug("local search evaluated %d decisions from %d starts", len(self._seen), len(starts))

    @property
    def _is_over(self) -> bool:
        return self._evaluations_left <= 0 or self._search.done

    def _evaluate(self, decision: Array, cutoff: float) -> Evaluation:
        self._search.clock.checkpoint()
        if self._is_over or decision.tobytes() in self._seen or not self._space.is_feasible(decision):
            return UNKNOWN
        self._seen.add(decision.tobytes())
        self._evaluations_left -= 1
        return self._oracle(decision, cutoff)

    def _descend(self, decision: Array, evaluation: Evaluation) -> None:
        share = _FIRST_STEP
        moves = 0
        while share > _LAST_STEP and not self._is_over:
            steps = (self._high - self._low) * share
            steps = np.where(self._space.integer, np.maximum(np.round(steps), 1.0), steps)
            better = self._best_of(self._single_moves(decision, steps), evaluation.value)
            if better is None:
                better = self._best_of(self._swaps(decision, steps), evaluation.value)
            if better is not None:
                decision, evaluation = better
                moves += 1
                # A certificate is dear, so only moves 1, 2, 4, 8 and so on get one.
                if moves.bit_count() == 1:
                    submit(self._search, evaluation)
            elif self._space.is_binary:
                break
            else:
                share /= _STEP_DIVISOR
        submit(self._search, evaluation)

    def _walk(self, decision: Array, evaluation: Evaluation) -> None:
        """Takes the first neighbour that is no worse, in random order, so that it also crosses plateaus."""
        steps = np.ones(len(decision))
        moves = 0
        while not self._is_over:
            neighbours = [*self._single_moves(decision, steps), *self._swaps(decision, steps)]
            margin = numerics.DUAL_TOLERANCE * max(abs(evaluation.value), 1e-3)
            for k in self._random.permutation(len(neighbours)):
                neighbour = np.clip(neighbours[k], self._space.lower, self._space.upper)
                found = self._evaluate(neighbour, evaluation.value + margin)
                if found.point is not None and found.value < evaluation.value + margin:
                    break
            else:
                break
            if found.value < min(evaluation.value, self._search.objective) - margin:
                self._evaluations_left = self._patience
                moves += 1
                if moves.bit_count() == 1 or self._patience <= _EVALUATIONS_OF_A_SLOW_ORACLE:
                    submit(self._search, found)
            decision, evaluation = neighbour, found
        submit(self._search, evaluation)

    def _best_of(self, neighbours: Iterator[Array], value: float) -> tuple[Array, Evaluation] | None:
        """The best neighbour that improves on the value."""
        best = None
        for neighbour in neighbours:
            decision = np.clip(neighbour, self._space.lower, self._space.upper)
            cutoff = value - numerics.DUAL_TOLERANCE * max(abs(value), 1e-3)
            found = self._evaluate(decision, cutoff)
            if found.point is not None and found.value < cutoff:
                best = decision, found
                value = found.value
        return best

    def _single_moves(self, decision: Array, steps: Array) -> Iterator[Array]:
        # Where a full sweep would use up the evaluations, a sample leaves some for further moves.
        count = max(self._evaluations_left // 8, _SMALLEST_NEIGHBOURHOOD)
        for k in self._random.permutation(len(decision))[:count]:
            for sign in (1, -1):
                neighbour = decision.copy()
                neighbour[k] += sign * steps[k]
                yield neighbour

    def _swaps(self, decision: Array, steps: Array) -> Iterator[Array]:
        space = self._space
        can_retreat = np.flatnonzero(decision != space.start)
        can_advance = np.flatnonzero(decision != space.end)
        pairs = len(can_retreat) * len(can_advance)
        if not pairs:
            return
        affordable = max(self._evaluations_left // 3, _SMALLEST_NEIGHBOURHOOD)
        for pair in self._random.choice(pairs, min(pairs, _SWAPS_PER_VARIABLE * len(decision), affordable), False):
            back = can_retreat[pair // len(can_advance)]
            forward = can_advance[pair % len(can_advance)]
            neighbour = decision.copy()
            neighbour[back] -= space.direction[back] * steps[back]
            neighbour[forward] += space.direction[forward] * steps[forward]
            yield neighbour

    def _starts(self) -> Iterator[Array]:
        """The incumbent, the hinted start, corners of the box and random points, each made feasible."""
        space, search = self._space, self._search
        middle = (self._low + self._high) / 2
        known = [point for point in (search.best, search.problem.hinted_start()) if point]
        targets = [np.array([point.get(j, middle[k]) for k, j in enumerate(space.variables)]) for point in known]
        targets += [space.start, space.end] if space.is_finite else [middle, self._low, self._high]
        targets += [self._random.uniform(self._low, np.maximum(self._low, self._high)) for _ in range(_RANDOM_STARTS)]
        for target in targets:
            start = np.clip(np.where(space.integer, np.round(target), target), space.lower, space.upper)
            if space.is_feasible(start):
                yield start
            elif not self._is_over:
                yield from self._project(start, search.problem.program(space.variables, space.rows))
        if search.best is None:
            # The followers may be infeasible at all of those, so their rows are imposed too.
            for target in targets[:4]:
                yield from self._project(target, search.problem.relaxation())

    def _project(self, target: Array, program: Program) -> Iterator[Array]:
        """Yields a decision near the target, in the 1-norm, that meets the program's linear rows, if one is found."""
        space, search = self._space, self._search
        program.rows = [row for row in program.rows if row.body.degree() <= 1]
        distances = []
        for j, value in space.point(target).items():
            distance = Expr.variable(program.add_variable("distance", 0.0))
            program.add_row(distance - Expr.variable(j), lower=-value)
            program.add_row(distance + Expr.variable(j), lower=value)
            distances.append(distance)
        program.objective = Expr.sum(distances)
        clock = search.clock.portion(0.2, at_most=_MOST_SECONDS_FOR_A_START)
        values = search.optimize(program, clock=clock, gap=0.5, node_limit=50).values
        if values is not None:
            yield np.array([program.variables[j].nearest(values[j]) for j in space.variables])
