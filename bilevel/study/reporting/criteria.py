"""The criteria on which a study's strategies are tested, and the blocks over which they are.

Seeds on one problem are not independent evidence about problems in general. So with several problems, a block is a
problem, with the mean over its seeds. With one problem, a block is a seed.
"""

import math
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from .aggregates import SHORTEST_SECONDS
from .scores import ProblemScore, RunScore, Scores
from .significance import Tests, run_tests

MOST_STRATEGIES_TESTED = 30
_LEAST_TIME_RATIO = 1.1
_LEAST_TIME_DIFFERENCE = 0.05

Block = dict[str, list[RunScore]]
"""Each strategy's runs."""


class Evidence(NamedTuple):
    """The tests of a study, for each criterion."""

    unit: str
    """What a block is: "problem" or "seed"."""
    gap: Tests
    primal_integral: Tests
    time_to_proof: Tests | None
    """None if no run has a proof."""

    def by_criterion(self) -> dict[str, Tests]:
        named = {"Final gap": self.gap, "Primal integral": self.primal_integral, "Time to proof": self.time_to_proof}
        return {criterion: tests for criterion, tests in named.items() if tests is not None}


def evidence(scores: Scores, problems: Sequence[ProblemScore] | None = None) -> Evidence | None:
    """Tests the strategies that apply, on these problems or all. None without two strategies and a complete block."""
    problems = [scored for scored in problems or scores.problems if not scored.problem.failure]
    applying = {strategy.strategy for scored in problems for strategy in scored.strategies if strategy.applies}
    strategies = [strategy.strategy for strategy in scores.strategies if strategy.strategy in applying]
    if not 2 <= len(strategies) <= MOST_STRATEGIES_TESTED:
        return None
    unit, blocks = _blocks(problems, strategies, scores.seeds)
    if not blocks:
        return None

    def means(value: Callable[[RunScore], float]) -> list[list[float]]:
        return [[fmean(map(value, block[strategy])) for strategy in strategies] for block in blocks]

    def test_times(seconds: Callable[[RunScore], float]) -> Tests:
        table = np.array([_with_ties(row, _is_same_time) for row in means(seconds)])
        return run_tests(strategies, np.log(table + SHORTEST_SECONDS))

    gaps = [_with_ties(row, lambda low, high: high - low <= scores.tolerance) for row in means(lambda one: one.gap)]
    proofs = None
    if any(one.proved for block in blocks for runs in block.values() for one in runs):
        proofs = test_times(lambda one: min(one.run.seconds, scores.horizon) if one.proved else scores.horizon)
    return Evidence(unit, run_tests(strategies, np.array(gaps)), test_times(lambda one: one.primal_integral), proofs)


def _blocks(
    problems: Sequence[ProblemScore], strategies: Sequence[str], seeds: Sequence[int]
) -> tuple[str, list[Block]]:
    """The blocks in which every strategy has finished every run. One problem under two names counts once."""
    distinct: dict[frozenset[str], Block] = {}
    for scored in problems:
        block = {strategy.strategy: list(strategy.runs) for strategy in scored.strategies}
        distinct[frozenset(one.slot.key for runs in block.values() for one in runs)] = block
    blocks = list(distinct.values())
    if len(blocks) > 1:
        complete = [block for block in blocks if all(len(block.get(name, ())) == len(seeds) for name in strategies)]
        return "problem", complete
    by_seed: dict[int, Block] = {}
    for strategy, runs in blocks[0].items():
        for one in runs:
            by_seed.setdefault(one.slot.seed, {})[strategy] = [one]
    return "seed", [block for block in by_seed.values() if block.keys() >= set(strategies)]


def _with_ties(values: Sequence[float], is_same: Callable[[float, float], bool]) -> list[float]:
    """Going upwards, gives each value that is as good as the first of a group that first one's value."""
    replacements = {}
    first = -math.inf
    for value in sorted(values):
        if not is_same(first, value):
            first = value
        replacements[value] = first
    return [replacements[value] for value in values]


def _is_same_time(shorter: float, longer: float) -> bool:
    return longer <= max(_LEAST_TIME_RATIO * shorter, shorter + _LEAST_TIME_DIFFERENCE)
