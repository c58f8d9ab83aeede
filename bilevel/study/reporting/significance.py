"""Tests whether strategies differ, after Demšar (2006): Friedman's test, then Wilcoxon's for each pair, with Holm's
correction. The data are a table with a row for each block (a problem or a seed), in which lower is better.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats

from ...algebra.vectorised import Array

LEVEL = 0.05
_MOST_EXACT = 50
_MOST_ENUMERATED = 10
_DIGITS = 12
"""Differences that agree to this many decimals share a rank, whatever roundoff did to them."""


class SignedRanks(NamedTuple):
    """Wilcoxon's signed-rank test of one strategy against another. Blocks on which they tie are dropped."""

    wins: int
    ties: int
    losses: int
    effect: float
    """The rank-biserial correlation, (R⁺ - R⁻) / (R⁺ + R⁻): 1 if the first wins whenever they differ."""
    p_value: float
    """Two-sided."""


class PairTest(NamedTuple):
    """Two strategies, of which the first has the higher sum of ranks in its favour."""

    first: str
    second: str
    test: SignedRanks
    adjusted: float
    """The p-value after Holm's correction over all pairs."""
    is_significant: bool


class Friedman(NamedTuple):
    statistic: float
    """χ², corrected for ties."""
    p_value: float


@dataclass(frozen=True)
class Tests:
    """All the tests of one table."""

    blocks: int
    mean_ranks: dict[str, float]
    friedman: Friedman | None
    """None for two strategies, where the pair's own test says it all."""
    pairs: Sequence[PairTest]

    def pair(self, one: str, other: str) -> PairTest:
        return next(pair for pair in self.pairs if {pair.first, pair.second} == {one, other})

    def beats(self, one: str, other: str) -> bool:
        """True if the first is significantly better."""
        pair = self.pair(one, other)
        return pair.is_significant and pair.first == one

    @property
    def least_blocks(self) -> int:
        """With fewer blocks, not even winning on all is significant: its adjusted p-value is pairs × 2 / 2ⁿ."""
        return math.floor(math.log2(2 * len(self.pairs) / LEVEL)) + 1


def run_tests(strategies: Sequence[str], table: Array) -> Tests:
    """Tests two or more strategies, one to a column. No pair is significant unless Friedman's test is."""
    ranks = stats.rankdata(table, axis=1)
    omnibus = friedman(table) if len(strategies) > 2 else None
    may_differ = omnibus is None or omnibus.p_value < LEVEL
    tested = []
    for one, other in combinations(range(len(strategies)), 2):
        test = signed_ranks(table[:, other] - table[:, one])
        if test.effect < 0:
            mirrored = test._replace(wins=test.losses, losses=test.wins, effect=-test.effect)
            tested.append((strategies[other], strategies[one], mirrored))
        else:
            tested.append((strategies[one], strategies[other], test))
    corrected = holm([test.p_value for _, _, test in tested])
    pairs = [
        PairTest(first, second, test, adjusted, may_differ and adjusted < LEVEL)
        for (first, second, test), adjusted in zip(tested, corrected, strict=True)
    ]
    return Tests(len(table), dict(zip(strategies, ranks.mean(axis=0).tolist(), strict=True)), omnibus, pairs)


def friedman(table: Array) -> Friedman:
    """Friedman's test that three or more columns have the same mean rank, by the χ² approximation."""
    if len(table) < 2 or (table == table[:, :1]).all():
        return Friedman(0.0, 1.0)
    statistic, p_value = stats.friedmanchisquare(*table.T)
    return Friedman(float(statistic), float(p_value))


def signed_ranks(advantages: Array) -> SignedRanks:
    """Tests whether the differences are centred on 0. A positive one is a win.

    The p-value is exact for up to 50 differences, or up to 10 if some are equal in size. Beyond that it is the normal
    approximation, corrected for ties and continuity.
    """
    differences = np.round(advantages, _DIGITS)
    differences = differences[differences != 0]
    ties = len(advantages) - len(differences)
    if not len(differences):
        return SignedRanks(0, ties, 0, 0.0, 1.0)
    ranks = stats.rankdata(np.abs(differences))
    signed = np.sign(differences) * ranks
    if len(ranks) <= _MOST_EXACT and len(set(ranks.tolist())) == len(ranks):
        p_value = stats.wilcoxon(signed, method="exact").pvalue
    elif len(ranks) <= _MOST_ENUMERATED:
        p_value = stats.permutation_test((signed,), np.sum, permutation_type="samples", vectorized=True).pvalue
    else:
        p_value = stats.wilcoxon(signed, method="approx", correction=True).pvalue
    wins = int((signed > 0).sum())
    return SignedRanks(wins, ties, len(ranks) - wins, float(signed.sum() / ranks.sum()), float(p_value))


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's (1979) adjusted p-values: the i-th smallest of m times m - i + 1, made increasing, up to 1."""
    adjusted = [1.0] * len(p_values)
    highest = 0.0
    for step, position in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        highest = max(highest, (len(p_values) - step) * p_values[position])
        adjusted[position] = min(highest, 1.0)
    return adjusted
