"""Compass search: move one leader variable at a time, and halve the step when no move helps."""

import math
import random
from dataclasses import dataclass

import bilevel
from bilevel.toolkit import Search, Structure


@dataclass(frozen=True)
class CompassSearch(bilevel.Strategy):
    """Local search over the leader's variables, from random starts."""

    name = "compass-search"

    starts: int = 3
    halvings: int = 10

    def assess(self, problem: Structure) -> float:
        for j in problem.leader.variables:
            if not all(map(math.isfinite, problem.box[j])):
                raise bilevel.Unsupported(f"'{problem.name(j)}' has no finite bounds to search between")
        return 0  # A heuristic: `auto` never picks it.

    def run(self, problem: Structure, search: Search) -> str:
        # The relaxation ignores only the followers' wishes, so its bound holds for the bilevel problem too.
        search.prove_bound(search.optimize(problem.relaxation(), clock=search.clock.portion(0.2)).bound)
        draw = random.Random(search.seed)
        for _ in range(self.starts):
            start = {j: problem.variables[j].nearest(draw.uniform(*problem.box[j])) for j in problem.leader.variables}
            self._descend(problem, search, start)
        return "every start has settled"

    def _descend(self, problem: Structure, search: Search, decision: dict[int, float]) -> None:
        # try_decision lets the followers answer, certifies the point, and keeps it if it is the best so far.
        value, step = search.try_decision(decision), 0.25
        while step > 0.25 / 2**self.halvings:
            before = value
            for j, sign in ((j, sign) for j in problem.leader.variables for sign in (1, -1)):
                if search.done:
                    return
                low, high = problem.box[j]
                trial = {**decision, j: problem.variables[j].nearest(decision[j] + sign * step * (high - low))}
                found = search.try_decision(trial) if trial != decision else None
                if found is not None and (value is None or found < value):
                    decision, value = trial, found
            if value == before:
                step /= 2
