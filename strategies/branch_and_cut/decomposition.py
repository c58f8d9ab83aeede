"""Benders decomposition for followers that have nothing to do with one another (after Laporte and Louveaux 1993).

The tree holds the leader's variables and one more, the *gain*: what the followers' answers take off its cost. Each
follower's linear relaxation bounds the gain at every decision. A decision that survives that is answered exactly.
"""

import math
from collections import Counter

import numpy as np

from bilevel.solvers.tree import Cut, Mask, Milp, Node, Vector, Verdict

from .cone import tidy_cut
from .rounding import Rounding
from .scenarios import Floor, Scenario
from .separation import add_all

_WORTH_A_CUT, _EQUAL = 1e-4, 1e-9
_CUTS_PER_LINKING_VARIABLE = 10
_WIDEST_RANGE = 1e7


class Decomposition:
    """The rules of the tree over `milp`."""

    def __init__(self, leader: Milp, is_leaders: Mask, scenarios: list[Scenario], counts: Counter[str]) -> None:
        """`leader` has every variable, and the rows that hold only the leader's."""
        self._scenarios, self._counts, self._is_leaders = scenarios, counts, is_leaders
        own, places = leader.with_only_columns(is_leaders), np.cumsum(is_leaders) - 1
        self._gain = len(own.costs)
        self._most_gain = -sum(scenario.least for scenario in scenarios)
        self.milp = own.with_columns(np.array([-math.inf]), np.array([self._most_gain]), np.array([False]))
        self.milp.costs[self._gain] = -1.0
        self._places = [places[scenario.follower.linking] for scenario in scenarios]
        self._linking = np.unique(np.concatenate(self._places))
        self.watched = np.append(self._linking, self._gain)
        self._rounding = Rounding(self.milp)
        self._answers: dict[bytes, list[Vector]] = {}
        self._gains: dict[bytes, float] = {}
        """For each decision looked at, the most that it can gain. It is exact once the decision has all its answers."""
        self._costs: dict[bytes, Vector] = {}
        self._cut_off: set[bytes] = set()

    def accepts(self, point: Vector) -> bool:
        whole = self._rounding.whole(point)
        key = self._key(whole)
        if len(self._answers.get(key, ())) < len(self._scenarios) or self._rounding.is_dearer(whole, point):
            return False
        return not _exceeds(point[self._gain], self._gains[key], _EQUAL) and self._rounding.worst_row(whole) is None

    def separate(self, node: Node) -> Verdict:
        """Each cut takes a linear program for each follower, so fractional decisions get them only at first."""
        is_early = self._counts["benders_cuts"] < _CUTS_PER_LINKING_VARIABLE * len(self._linking)
        return self._add(node, self._benders_cuts(node.point)[0]) if is_early else Verdict.PASS

    def before_branching(self, node: Node) -> Verdict:
        return Verdict.PASS

    def enforce(self, node: Node) -> Verdict:
        whole = self._rounding.whole(node.point)
        if (key := self._key(whole)) not in self._gains:
            cuts, self._costs[key] = self._benders_cuts(whole)
            self._gains[key], self._answers[key] = -float(self._costs[key].sum()), []
            if node.has_lp and (verdict := self._add(node, cuts)) is not Verdict.PASS:
                return verdict
        self._answer(node, whole, key)
        if not _exceeds(node.point[self._gain], gain := self._gains[key], _EQUAL):
            return self._rounding.settle(node, whole) if node.has_lp else Verdict.PASS
        if node.has_lp and key not in self._cut_off:
            self._cut_off.add(key)
            if (verdict := self._add(node, self._no_good(whole, gain))) is not Verdict.PASS:
                return verdict
        lower, upper = node.box()
        if len(open_ := self._linking[(lower < upper)[self._linking]]):
            node.split(int(open_[0]), whole[open_[0]])
            return Verdict.BRANCHED
        is_empty, has_moved = (True, False) if gain == -math.inf else node.cap(self._gain, gain)
        if not (is_empty or has_moved):
            is_empty = not self._answer(node, whole, key, fully=True)
        return Verdict.CUTOFF if is_empty else Verdict.TIGHTENED if has_moved else Verdict.PASS

    def completed(self, point: Vector) -> Vector:
        """Values for all the problem's variables, from an accepted point."""
        whole, values = self._rounding.whole(point), np.zeros(len(self._is_leaders))
        values[self._is_leaders] = whole[: self._gain]
        for scenario, y in zip(self._scenarios, self._answers[self._key(whole)], strict=True):
            values[scenario.follower.own] = y
        return values

    def _answer(self, node: Node, whole: Vector, key: bytes, *, fully: bool = False) -> bool:
        """Goes on through the followers until the decision cannot beat the best. Says whether all have answered."""
        answers, costs = self._answers[key], self._costs[key]
        needed = self._rounding.objective(whole) + whole[self._gain] - node.best
        while (k := len(answers)) < len(self._scenarios):
            gain = self._gains[key]
            if gain == -math.inf or (gain < needed and _exceeds(node.point[self._gain], gain, _EQUAL) and not fully):
                return False
            if (y := self._scenarios[k].answer(whole[self._places[k]])) is not None:
                answers.append(y)
            costs[k] = math.inf if y is None else self._scenarios[k].costs @ y
            self._gains[key] = -math.inf if y is None else -float(costs.sum())
        if self._gains[key] > needed:
            node.offer(np.append(whole[: self._gain], self._gains[key]))
        return True

    def _benders_cuts(self, point: Vector) -> tuple[list[Cut], Vector]:
        """Also the least that each answer can cost at the point."""
        cuts, costs, slopes, constant = [], [], np.zeros(self._gain + 1), 0.0
        for scenario, places in zip(self._scenarios, self._places, strict=True):
            floor, is_feasible = scenario.floor(point[places])
            if floor is not None and not is_feasible:
                cuts.append(Cut(places, -floor.slopes, floor.constant, False))
            if floor is None or not is_feasible:
                floor = Floor(scenario.least, np.zeros(len(places)))
            costs.append(floor.constant + floor.slopes @ point[places])
            slopes[places] -= floor.slopes
            constant += floor.constant
        slopes[self._gain] = -1.0
        return [*cuts[:3], Cut(self.watched, slopes[self.watched], constant, False)], np.array(costs)

    def _no_good(self, whole: Vector, gain: float) -> list[Cut]:
        """Among binary decisions, bounds the gain of this one and of no other."""
        lower, upper = self.milp.lower[self._linking], self.milp.upper[self._linking]
        if (upper - lower > 1).any():
            return []
        away = np.where(whole[self._linking] == lower, 1.0, -1.0)
        here = float(away @ whole[self._linking])
        if gain == -math.inf:
            return [Cut(self._linking, away, here + 1, False)]
        loss = self._most_gain - gain
        return [Cut(self.watched, np.append(loss * away, -1.0), loss * here - gain, False)]

    def _add(self, node: Node, cuts: list[Cut]) -> Verdict:
        tidied = (self._tidied(cut) for cut in cuts if math.isfinite(cut.limit))
        violated = [
            cut
            for cut in tidied
            if cut and _exceeds(cut.limit, float(cut.coefficients @ node.point[cut.columns]), _WORTH_A_CUT)
        ]
        self._counts["benders_cuts"] += len(violated)
        return add_all(node, violated)

    def _tidied(self, cut: Cut) -> Cut | None:
        """The gain keeps its coefficient, however large a penalty makes the others."""
        coefficients = np.bincount(cut.columns, cut.coefficients, self._gain + 1).astype(float)
        if not coefficients[self._gain]:
            return tidy_cut(coefficients, cut.limit, self.milp.lower, self.milp.upper, is_local=False)
        is_tiny = (coefficients != 0) & (np.abs(coefficients) < 1 / _WIDEST_RANGE)
        ends = np.where(coefficients > 0, self.milp.upper, self.milp.lower)[is_tiny]
        limit, kept = cut.limit - float(coefficients[is_tiny] @ ends), self.watched[~is_tiny[self.watched]]
        return Cut(kept, coefficients[kept], limit, False) if np.abs(coefficients).max() < _WIDEST_RANGE else None

    def _key(self, whole: Vector) -> bytes:
        return bytes((whole[self._linking] + 0.0).tobytes())


def _exceeds(value: float, limit: float, share: float) -> bool:
    return limit == -math.inf or value > limit + share * max(abs(limit), 1.0)
