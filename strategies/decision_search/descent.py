"""Local search: change one variable, or trade one against another, while that helps."""

import math
from collections.abc import Iterator

import numpy as np

from bilevel.toolkit import Expr, Search
from bilevel.toolkit.algebra import Array

from .answers import UNKNOWN, Answer, Oracle
from .space import Space
from .tree import submit

_FIRST_STEP, _LAST_STEP, _SHRINKAGE = 0.5, 1e-4, 3.0
_TRADES_PER_VARIABLE = 6
_RANDOM_STARTS = 8
_MOST_SECONDS_FOR_A_START = 2.0


class Descent:
    def __init__(self, space: Space, oracle: Oracle, search: Search, budget: int) -> None:
        """`budget` is how many decisions may be tried."""
        self._space, self._oracle, self._search, self._left = space, oracle, search, budget
        self._random = np.random.default_rng(search.seed)
        self._seen: set[bytes] = set()
        likely = search.problem.likely_ranges()
        low, high = np.array([likely[j] for j in space.variables], dtype=float).reshape(-1, 2).T
        anchor = np.clip(0.0, low, high)
        reach = 4 * np.maximum(np.abs(anchor), 1.0)
        self._low = np.maximum(np.where(np.isfinite(low), low, anchor - reach), space.lower)
        self._high = np.minimum(np.where(np.isfinite(high), high, anchor + reach), space.upper)

    def run(self) -> None:
        tried: list[tuple[float, int, Array, Answer]] = []
        for start in self._starts():
            answer = self._value(start, math.inf)
            if self._search.best is None:
                submit(self._search, answer)
            if answer.point is not None:
                tried.append((answer.value, len(tried), start, answer))
            if self._is_over or (self._space.is_finite and len(tried) > 2):
                break
        for _, _, start, answer in sorted(tried):
            submit(self._search, answer)
            self._descend(start, answer)

    @property
    def _is_over(self) -> bool:
        return self._left <= 0 or self._search.done

    def _value(self, decision: Array, cutoff: float) -> Answer:
        if self._is_over or decision.tobytes() in self._seen or not self._space.allows(decision):
            return UNKNOWN
        self._seen.add(decision.tobytes())
        self._left -= 1
        return self._oracle(decision, cutoff)

    def _descend(self, decision: Array, answer: Answer) -> None:
        share, rounds = _FIRST_STEP, 0
        while share > _LAST_STEP and not self._is_over:
            steps = (self._high - self._low) * share
            steps = np.where(self._space.whole, np.maximum(np.round(steps), 1.0), steps)
            before = answer
            for moves in (self._single_moves, self._trades):
                for neighbour in moves(decision, steps) if answer is before else ():
                    cutoff = answer.value - 1e-7 * max(abs(answer.value), 1e-3)
                    found = self._value(np.clip(neighbour, self._space.lower, self._space.upper), cutoff)
                    if found.point is not None and found.value < cutoff:
                        best, answer = np.clip(neighbour, self._space.lower, self._space.upper), found
            if answer is not before:
                decision, rounds = best, rounds + 1
                if rounds.bit_count() == 1:
                    submit(self._search, answer)
            elif self._space.is_binary:
                break
            else:
                share /= _SHRINKAGE
        submit(self._search, answer)

    def _single_moves(self, decision: Array, steps: Array) -> Iterator[Array]:
        # Where a full sweep would use up the budget, a sample leaves room for further moves.
        for k in self._random.permutation(len(decision))[: max(self._left // 8, 8)]:
            for sign in (1, -1):
                neighbour = decision.copy()
                neighbour[k] += sign * steps[k]
                yield neighbour

    def _trades(self, decision: Array, steps: Array) -> Iterator[Array]:
        space = self._space
        spent, unspent = np.flatnonzero(decision != space.base), np.flatnonzero(decision != space.end)
        count = min(len(spent) * len(unspent), _TRADES_PER_VARIABLE * len(decision), max(self._left // 3, 8))
        for pick in self._random.choice(len(spent) * len(unspent), count, replace=False) if count else ():
            neighbour, back, on = decision.copy(), spent[pick // len(unspent)], unspent[pick % len(unspent)]
            neighbour[back] -= space.direction[back] * steps[back]
            neighbour[on] += space.direction[on] * steps[on]
            yield neighbour

    def _starts(self) -> Iterator[Array]:
        space, search = self._space, self._search
        middle = (self._low + self._high) / 2
        known = [point for point in (search.best, search.problem.hinted_start()) if point]
        wishes = [np.array([point.get(j, middle[k]) for k, j in enumerate(space.variables)]) for point in known]
        wishes += [space.base, space.end] if space.is_finite else [middle, self._low, self._high]
        wishes += [self._random.uniform(self._low, np.maximum(self._low, self._high)) for _ in range(_RANDOM_STARTS)]
        for wish in wishes:
            start = np.clip(np.where(space.whole, np.round(wish), wish), space.lower, space.upper)
            if space.allows(start):
                yield start
            elif not self._is_over:
                yield from self._nearest(start, answerable=False)
        if search.best is None:
            for wish in wishes[:4]:
                yield from self._nearest(wish, answerable=True)

    def _nearest(self, wish: Array, *, answerable: bool) -> Iterator[Array]:
        """A decision near the wish that keeps its own linear rows, or everyone's."""
        space, search = self._space, self._search
        program = search.problem.relaxation() if answerable else search.problem.program(space.variables, space.rows)
        program.rows = [row for row in program.rows if row.body.degree() <= 1]
        distances = []
        for j, value in space.point(wish).items():
            distances.append(distance := Expr.variable(program.add_variable("distance", 0.0)))
            program.add_row(distance - Expr.variable(j), -value)
            program.add_row(distance + Expr.variable(j), value)
        program.objective = Expr.sum(distances)
        clock = search.clock.portion(0.2, at_most=_MOST_SECONDS_FOR_A_START)
        if (values := search.optimize(program, clock=clock, gap=0.5, node_limit=50).values) is not None:
            yield np.array([program.variables[j].nearest(values[j]) for j in space.variables])
