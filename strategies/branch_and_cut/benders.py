"""Benders decomposition for independent followers: the integer L-shaped method (Laporte and Louveaux 1993).

The tree holds the leader's variables and the *gain*: what the followers' responses take off the leader's cost. Each
follower's LP relaxation gives Benders cuts on the gain. A decision that survives them is evaluated exactly, and a
no-good cut records its value.
"""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from bilevel import numerics
from bilevel.toolkit import Structure
from bilevel.toolkit.tree import CallbackResult, Cut, Mask, Milp, Node, Vector

from .arrays import Bounds, linear_rows, lowest_cost
from .intersection_cuts import cleaned_cut
from .lower_level import LowerLevel
from .relaxation import with_integers_in
from .rounding import RoundingCheck
from .scenarios import BendersCut, Scenario
from .separation import add_cuts
from .settings import has_few_values, is_well_scaled, linking_columns
from .subproblems import ModelCache

_FEWEST_SCENARIOS = 3
_FEWEST_SCENARIO_VARIABLES = 100
_MOST_GROUPS = 20
_LEAST_VIOLATION = 1e-4
_FRACTIONAL_ROUNDS_PER_LINKING_VARIABLE = 2
_DEFERRED_DECISIONS_PER_LINKING_VARIABLE = 2
# At a corner, multipliers can be needlessly large. So cuts are made this share of the way towards the box's centre.
_SHIFT_OF_A_FRACTIONAL_POINT = 0.1
_SHIFT_OF_AN_INTEGER_POINT = 1e-3
_LARGEST_COEFFICIENT = 1 / numerics.DUAL_TOLERANCE


@dataclass
class _DecisionRecord:
    """What is known of one integer decision."""

    costs: Vector
    """What each follower's response costs the leader: exact for those with a response, and a lower bound for others."""
    responses: list[Vector] = field(default_factory=list)
    """Of the first followers."""
    has_no_good_cut: bool = False

    @property
    def gain(self) -> float:
        """An upper bound, which is exact once all have responded. It is -inf if a follower is infeasible."""
        return -float(self.costs.sum())


def decompose(
    problem: Structure, columns: Milp, box: Bounds, levels: list[LowerLevel], models: ModelCache, counts: Counter[str]
) -> "BendersHandler | None":
    """Returns the decomposition, or None unless it is valid and likely to pay.

    It is valid if the followers see only the leader's variables, no constraint of the leader's holds a follower's
    variable, and the leader's costs are bounded below. It pays with several large followers and few decisions.
    """
    followers = [level.follower for level in levels]
    if len(levels) < _FEWEST_SCENARIOS or sum(len(f.own) for f in followers) < _FEWEST_SCENARIO_VARIABLES:
        return None
    is_leaders = np.zeros(len(columns.costs), dtype=bool)
    is_leaders[list(problem.leader.variables)] = True
    linking = linking_columns(levels)
    if not is_leaders[linking].all() or not has_few_values(box.of(linking)):
        return None
    if any(level.interdiction for level in levels):
        return None
    imposed = [row for level in problem.followers for row in level.rows if row.body.variables.isdisjoint(level.own)]
    leader = with_integers_in(columns.with_rows(*linear_rows([*problem.leader.rows, *imposed], len(is_leaders))), box)
    if not is_leaders[leader.matrix.indices].all():
        return None
    for milp in (leader, *(follower.milp for follower in followers)):
        if not is_well_scaled(milp) or (milp.lower > milp.upper).any():
            return None
    master = leader.with_only_columns(is_leaders)
    scenarios = [Scenario(level, columns.costs, models) for level in levels]
    lowest = [lowest_cost(master.costs, master.lower, master.upper), *(scenario.lowest_cost for scenario in scenarios)]
    return BendersHandler(master, is_leaders, scenarios, counts) if min(lowest) > -math.inf else None


class BendersHandler:
    """Implements the tree's `ConstraintHandler` for the master problem `milp`.

    Its columns are the leader's variables, the gain, and the gain's share from each group of followers (multi-cut).

    Args:
        leader: The leader's own variables and rows.
        is_leaders: Which of the problem's variables those are.
        scenarios: The followers.
        counts: Of the cuts, by kind.
    """

    def __init__(self, leader: Milp, is_leaders: Mask, scenarios: list[Scenario], counts: Counter[str]) -> None:
        self._is_leaders = is_leaders
        self._scenarios = scenarios
        self._counts = counts
        self._gain = len(leader.costs)
        self._group_of = np.arange(len(scenarios)) % _MOST_GROUPS
        highest_shares = -np.bincount(self._group_of, [scenario.lowest_cost for scenario in scenarios])
        highest = np.append(highest_shares.sum(), highest_shares)
        wider = leader.with_columns(np.full(len(highest), -math.inf), highest, np.zeros(len(highest), dtype=bool))
        shares_less_gain = np.concatenate([np.zeros(self._gain), [-1.0], np.ones(len(highest_shares))])
        self.milp = wider.with_rows(csr_array(shares_less_gain[None, :]), np.zeros(1), np.array([math.inf]))
        self.milp.costs[self._gain] = -1.0

        column_of = np.cumsum(is_leaders) - 1
        self._linking_of = [column_of[scenario.follower.linking] for scenario in scenarios]
        self._linking = np.unique(np.concatenate(self._linking_of))
        self.watched = np.append(self._linking, self._gain + np.arange(len(highest)))
        self._centre = (leader.lower[self._linking] + leader.upper[self._linking]) / 2
        self._fractional_rounds_left = _FRACTIONAL_ROUNDS_PER_LINKING_VARIABLE * len(self._linking)
        self._rounding = RoundingCheck(self.milp)
        self._records: dict[bytes, _DecisionRecord] = {}

    def accepts(self, point: Vector) -> bool:
        """True if the point's decision is fully evaluated, and gains what the point claims."""
        rounded = self._rounding.rounded(point)
        record = self._records.get(self._key(rounded))
        if record is None or len(record.responses) < len(self._scenarios) or _exceeds(point[self._gain], record.gain):
            return False
        return (
            not self._rounding.worsens_objective(rounded, point) and self._rounding.most_violated_row(rounded) is None
        )

    def separate(self, node: Node) -> CallbackResult:
        """Adds Benders cuts at the first few fractional points only, since each round takes an LP for each follower."""
        if self._fractional_rounds_left <= 0:
            return CallbackResult.PASS
        self._fractional_rounds_left -= 1
        cuts, _ = self._benders_cuts(node.point, _SHIFT_OF_A_FRACTIONAL_POINT)
        return self._add_violated(node, cuts)

    def before_branching(self, node: Node) -> CallbackResult:
        """Leaves fractional points to SCIP."""
        return CallbackResult.PASS

    def enforce(self, node: Node) -> CallbackResult:
        """At an integer decision: adds Benders cuts, and then evaluates it exactly."""
        rounded = self._rounding.rounded(node.point)
        key = self._key(rounded)
        if key not in self._records:
            cuts, costs = self._benders_cuts(rounded, _SHIFT_OF_AN_INTEGER_POINT)
            self._records[key] = _DecisionRecord(costs)
            result = self._add_violated(node, cuts)
            if result is not CallbackResult.PASS:
                return result
        if self._can_defer(node) and self._branch(node, rounded):
            return CallbackResult.BRANCHED
        record = self._records[key]
        self._evaluate(node, rounded, record)
        if _exceeds(node.point[self._gain], record.gain):
            return self._enforce_gain(node, rounded, record)
        return self._rounding.enforce(node, rounded) if node.has_lp else CallbackResult.PASS

    def postsolve(self, solution: Vector) -> Vector:
        """Returns values for all the problem's variables, from a solution that the tree has accepted."""
        rounded = self._rounding.rounded(solution)
        values = np.zeros(len(self._is_leaders))
        values[self._is_leaders] = rounded[: self._gain]
        for scenario, y in zip(self._scenarios, self._records[self._key(rounded)].responses, strict=True):
            values[scenario.follower.own] = y
        return values

    def _enforce_gain(self, node: Node, rounded: Vector, record: _DecisionRecord) -> CallbackResult:
        """Removes a point that claims too much: by a no-good cut, by branching, or at a leaf by a bound."""
        if node.has_lp and not record.has_no_good_cut:
            record.has_no_good_cut = True
            result = self._add_violated(node, self._no_good_cuts(rounded, record.gain))
            if result is not CallbackResult.PASS:
                return result
        if self._branch(node, rounded):
            return CallbackResult.BRANCHED
        if record.gain == -math.inf:
            return CallbackResult.CUTOFF
        is_infeasible, has_moved = node.tighten_upper(self._gain, record.gain)
        if is_infeasible:
            return CallbackResult.CUTOFF
        if has_moved:
            return CallbackResult.TIGHTENED
        # The excess is within SCIP's tolerance, so it will take the point, which then needs all its responses.
        self._evaluate(node, rounded, record, fully=True)
        return CallbackResult.CUTOFF if record.gain == -math.inf else CallbackResult.PASS

    def _can_defer(self, node: Node) -> bool:
        """Exact evaluations are dear, so the node with the best bound goes first, unless an incumbent is overdue."""
        has_incumbent = node.primal_bound < math.inf
        if not has_incumbent and len(self._records) >= _DEFERRED_DECISIONS_PER_LINKING_VARIABLE * len(self._linking):
            return False
        return node.objective > node.dual_bound + _LEAST_VIOLATION * max(abs(node.objective), 1.0)

    def _branch(self, node: Node, rounded: Vector) -> bool:
        """Branches on a linking variable. Returns False if all are fixed."""
        lower, upper = node.box()
        free = self._linking[(lower < upper)[self._linking]]
        if not len(free):
            return False
        node.branch(int(free[0]), rounded[free[0]])
        return True

    def _evaluate(self, node: Node, rounded: Vector, record: _DecisionRecord, *, fully: bool = False) -> None:
        """Solves further followers until the decision cannot beat the incumbent. If it does, it is submitted."""
        gain_to_beat = self._rounding.objective(rounded) + rounded[self._gain] - node.primal_bound
        for k in range(len(record.responses), len(self._scenarios)):
            is_beaten = record.gain < gain_to_beat and _exceeds(node.point[self._gain], record.gain)
            if record.gain == -math.inf or (is_beaten and not fully):
                return
            y = self._scenarios[k].optimistic_response(rounded[self._linking_of[k]])
            if y is None:
                record.costs[k] = math.inf
                return
            record.responses.append(y)
            record.costs[k] = self._scenarios[k].costs @ y
        if record.gain > gain_to_beat:
            shares = -np.bincount(self._group_of, record.costs)
            node.offer(np.concatenate([rounded[: self._gain], [record.gain], shares]))

    def _benders_cuts(self, point: Vector, shift: float) -> tuple[list[Cut], Vector]:
        """Returns feasibility cuts and each group's optimality cut, and a lower bound on each scenario's cost."""
        shifted = point.copy()
        shifted[self._linking] += shift * (self._centre - point[self._linking])
        groups = len(point) - self._gain - 1
        # A group's cut is: -share - slopes · x >= constant.
        coefficients = np.hstack([np.zeros((groups, self._gain + 1)), -np.eye(groups)])
        limits = np.zeros(groups)
        cuts: list[Cut | None] = []
        costs = []
        for scenario, linking, group in zip(self._scenarios, self._linking_of, self._group_of, strict=True):
            cut = scenario.benders_cut(shifted[linking])
            if cut is None or cut.is_feasibility_cut:
                cut = scenario.benders_cut(point[linking])
            if cut is not None and cut.is_feasibility_cut and len(cuts) < _MOST_GROUPS:
                cuts.append(self._cleaned(np.bincount(linking, -cut.slopes, len(point)).astype(float), cut.constant))
            if cut is None or cut.is_feasibility_cut:
                cut = BendersCut(scenario.lowest_cost, np.zeros(len(linking)))
            costs.append(cut.constant + cut.slopes @ point[linking])
            coefficients[group, linking] -= cut.slopes
            limits[group] += cut.constant
        cuts += map(self._cleaned, coefficients, limits.tolist())
        return [cut for cut in cuts if cut is not None], np.array(costs)

    def _no_good_cuts(self, rounded: Vector, gain: float) -> list[Cut]:
        """For binary decisions: the gain is at most `gain` + (its upper bound - `gain`) * the Hamming distance."""
        lower, upper = self.milp.lower[self._linking], self.milp.upper[self._linking]
        if (upper - lower > 1).any():
            return []
        # The distance is signs · x - offset.
        signs = np.where(rounded[self._linking] == lower, 1.0, -1.0)
        offset = float(signs @ rounded[self._linking])
        if gain == -math.inf:
            return [Cut(self._linking, signs, offset + 1, is_local=False)]
        big_m = max(self.milp.upper[self._gain] - gain, 0.0)
        coefficients = np.zeros(len(rounded))
        coefficients[self._linking] = big_m * signs
        coefficients[self._gain] = -1.0
        cut = self._cleaned(coefficients, big_m * offset - gain)
        return [] if cut is None else [cut]

    def _add_violated(self, node: Node, cuts: list[Cut]) -> CallbackResult:
        if not node.has_lp:
            return CallbackResult.PASS
        violated = []
        for cut in cuts:
            values = node.point[cut.columns]
            least = _LEAST_VIOLATION * np.abs(values).max(initial=1.0) + numerics.EPSILON * abs(cut.limit)
            if cut.limit - cut.coefficients @ values > least:
                violated.append(cut)
        self._counts["benders_cuts"] += len(violated)
        return add_cuts(node, violated)

    def _cleaned(self, coefficients: Vector, limit: float) -> Cut | None:
        """Like `cleaned_cut`, but a gain keeps its coefficient of 1, however large a penalty makes the others."""
        box = Bounds(self.milp.lower, self.milp.upper)
        if not coefficients[self._gain :].any():
            return cleaned_cut(coefficients, limit, box, is_local=False)
        sizes = np.abs(coefficients)
        if sizes.max() >= _LARGEST_COEFFICIENT:
            return None
        is_tiny = (sizes > 0) & (sizes < 1 / _LARGEST_COEFFICIENT)
        limit -= float(coefficients[is_tiny] @ np.where(coefficients > 0, box.upper, box.lower)[is_tiny])
        kept = np.flatnonzero((sizes > 0) & ~is_tiny)
        return Cut(kept, coefficients[kept], limit, is_local=False)

    def _key(self, rounded: Vector) -> bytes:
        return bytes((rounded[self._linking] + 0.0).tobytes())


def _exceeds(value: float, limit: float) -> bool:
    return limit == -math.inf or value > limit + numerics.EPSILON * max(abs(limit), 1.0)
