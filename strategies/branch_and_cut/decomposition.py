"""Benders decomposition for followers that have nothing to do with one another (after Laporte and Louveaux 1993).

The tree holds the leader's variables and one more, the *gain*: what the followers' answers take off its cost. Each
follower's linear relaxation bounds the gain at every decision. A decision that survives that is answered exactly.
"""

import math
from collections import Counter

import numpy as np
from scipy.sparse import csr_array

from bilevel.toolkit.tree import Cut, Mask, Milp, Node, Vector, Verdict

from .cone import tidy_cut
from .rounding import Rounding
from .scenarios import Floor, Scenario
from .separation import add_all

_WORTH_A_CUT, _EQUAL = 1e-4, 1e-9
_ROUNDS_PER_LINKING_VARIABLE, _PATIENCE = 2, 2
_MOST_GROUPS = 20
_PULL, _SLIGHT_PULL = 0.1, 1e-3
_WIDEST_RANGE = 1e7


class Decomposition:
    """The rules of the tree over `milp`."""

    def __init__(self, leader: Milp, is_leaders: Mask, scenarios: list[Scenario], counts: Counter[str]) -> None:
        """`leader` has every variable, and the rows that hold only the leader's."""
        self._scenarios, self._counts, self._is_leaders = scenarios, counts, is_leaders
        own, places = leader.with_only_columns(is_leaders), np.cumsum(is_leaders) - 1
        self._gain = len(own.costs)
        # After the gain come its shares, one for each group of followers, which the cuts bound one by one.
        self._groups = np.arange(len(scenarios)) % _MOST_GROUPS
        shares = -np.bincount(self._groups, [scenario.least for scenario in scenarios])
        most = np.append(shares.sum(), shares)
        wider = own.with_columns(np.full(len(most), -math.inf), most, np.zeros(len(most), dtype=bool))
        total = csr_array(np.concatenate([np.zeros(self._gain), [-1.0], np.ones(len(shares))])[None, :])
        self.milp = wider.with_rows(total, np.zeros(1), np.array([math.inf]))
        self.milp.costs[self._gain] = -1.0
        self._places = [places[scenario.follower.linking] for scenario in scenarios]
        self._linking = np.unique(np.concatenate(self._places))
        self.watched = np.append(self._linking, self._gain + np.arange(len(most)))
        self._centre = (own.lower[self._linking] + own.upper[self._linking]) / 2
        self._fractional_rounds = _ROUNDS_PER_LINKING_VARIABLE * len(self._linking)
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
        return not _exceeds(point[self._gain], self._gains[key]) and self._rounding.worst_row(whole) is None

    def separate(self, node: Node) -> Verdict:
        """Each cut takes a linear program for each follower, so fractional decisions get them only at first."""
        if self._fractional_rounds <= 0:
            return Verdict.PASS
        self._fractional_rounds -= 1
        return self._add(node, self._benders_cuts(node.point, _PULL)[0])

    def before_branching(self, node: Node) -> Verdict:
        return Verdict.PASS

    def enforce(self, node: Node) -> Verdict:
        whole = self._rounding.whole(node.point)
        if (key := self._key(whole)) not in self._gains:
            cuts, self._costs[key] = self._benders_cuts(whole, _SLIGHT_PULL)
            self._gains[key], self._answers[key] = -float(self._costs[key].sum()), []
            if node.has_lp and (verdict := self._add(node, cuts)) is not Verdict.PASS:
                return verdict
        if self._can_wait(node) and self._split(node, whole):
            return Verdict.BRANCHED
        self._answer(node, whole, key)
        if not _exceeds(node.point[self._gain], gain := self._gains[key]):
            return self._rounding.settle(node, whole) if node.has_lp else Verdict.PASS
        if node.has_lp and key not in self._cut_off:
            self._cut_off.add(key)
            if (verdict := self._add(node, self._no_good(whole, gain))) is not Verdict.PASS:
                return verdict
        if self._split(node, whole):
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

    def _can_wait(self, node: Node) -> bool:
        """Exact answers are dear, so the most promising decision gets them first. A first point must not take long."""
        is_patient = node.best < math.inf or len(self._gains) < _PATIENCE * len(self._linking)
        return is_patient and node.objective > node.lowest + _WORTH_A_CUT * max(abs(node.objective), 1.0)

    def _split(self, node: Node, whole: Vector) -> bool:
        lower, upper = node.box()
        if len(open_ := self._linking[(lower < upper)[self._linking]]):
            node.split(j := int(open_[0]), whole[j])
        return bool(len(open_))

    def _answer(self, node: Node, whole: Vector, key: bytes, *, fully: bool = False) -> bool:
        """Goes on through the followers until the decision cannot beat the best. Says whether all have answered."""
        answers, costs = self._answers[key], self._costs[key]
        needed = self._rounding.objective(whole) + whole[self._gain] - node.best
        while (k := len(answers)) < len(self._scenarios):
            gain = self._gains[key]
            if gain == -math.inf or (gain < needed and _exceeds(node.point[self._gain], gain) and not fully):
                return False
            if (y := self._scenarios[k].answer(whole[self._places[k]])) is not None:
                answers.append(y)
            costs[k] = math.inf if y is None else self._scenarios[k].costs @ y
            self._gains[key] = -math.inf if y is None else -float(costs.sum())
        if self._gains[key] > needed:
            node.offer(np.concatenate([whole[: self._gain], [self._gains[key]], -np.bincount(self._groups, costs)]))
        return True

    def _benders_cuts(self, point: Vector, pull: float) -> tuple[list[Cut], Vector]:
        """Also the least that each answer can cost at the point.

        At a corner, multipliers can be needlessly large. So the programs are solved with the point pulled inwards.
        """
        inner = point.copy()
        inner[self._linking] += pull * (self._centre - point[self._linking])
        cuts: list[Cut | None] = []
        costs, groups = [], len(point) - self._gain - 1
        slopes, constants = np.hstack([np.zeros((groups, self._gain + 1)), -np.eye(groups)]), np.zeros(groups)
        for scenario, places, group in zip(self._scenarios, self._places, self._groups, strict=True):
            floor, is_feasible = scenario.floor(inner[places])
            if not is_feasible:
                floor, is_feasible = scenario.floor(point[places])
            if floor is not None and not is_feasible and len(cuts) < _MOST_GROUPS:
                cuts.append(self._tidied(np.bincount(places, -floor.slopes, len(point)).astype(float), floor.constant))
            if floor is None or not is_feasible:
                floor = Floor(scenario.least, np.zeros(len(places)))
            costs.append(floor.constant + floor.slopes @ point[places])
            slopes[group, places] -= floor.slopes
            constants[group] += floor.constant
        cuts += map(self._tidied, slopes, constants.tolist())
        return [cut for cut in cuts if cut], np.array(costs)

    def _no_good(self, whole: Vector, gain: float) -> list[Cut]:
        """Among binary decisions, bounds the gain of this one and of no other."""
        lower, upper = self.milp.lower[self._linking], self.milp.upper[self._linking]
        if (upper - lower > 1).any():
            return []
        away = np.where(whole[self._linking] == lower, 1.0, -1.0)
        here = float(away @ whole[self._linking])
        if gain == -math.inf:
            return [Cut(self._linking, away, here + 1, False)]
        coefficients, loss = np.zeros(len(whole)), self.milp.upper[self._gain] - gain
        coefficients[self._linking], coefficients[self._gain] = loss * away, -1.0
        return [cut] if (cut := self._tidied(coefficients, loss * here - gain)) else []

    def _add(self, node: Node, cuts: list[Cut]) -> Verdict:
        point = node.point
        violated = [
            cut
            for cut in cuts
            if cut.limit - cut.coefficients @ point[cut.columns]
            > _WORTH_A_CUT * np.abs(point[cut.columns]).max(initial=1.0) + _EQUAL * abs(cut.limit)
        ]
        self._counts["benders_cuts"] += len(violated)
        return add_all(node, violated)

    def _tidied(self, coefficients: Vector, limit: float) -> Cut | None:
        """A gain keeps its coefficient of 1, however large a penalty makes the others."""
        if not coefficients[self._gain :].any():
            return tidy_cut(coefficients, limit, self.milp.lower, self.milp.upper, is_local=False)
        sizes = np.abs(coefficients)
        kept, tiny = np.flatnonzero(sizes >= 1 / _WIDEST_RANGE), (sizes > 0) & (sizes < 1 / _WIDEST_RANGE)
        limit -= float(coefficients[tiny] @ np.where(coefficients > 0, self.milp.upper, self.milp.lower)[tiny])
        return Cut(kept, coefficients[kept], limit, False) if sizes.max() < _WIDEST_RANGE else None

    def _key(self, whole: Vector) -> bytes:
        return bytes((whole[self._linking] + 0.0).tobytes())


def _exceeds(value: float, limit: float) -> bool:
    return limit == -math.inf or value > limit + _EQUAL * max(abs(limit), 1.0)
