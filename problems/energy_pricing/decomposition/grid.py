"""Prices that are multiples of a step.

While no energy limit binds, a price's features depend on that price alone. So with a list of candidates for each price,
the problem is a multiple-choice knapsack problem, which a MILP solver takes exactly. Short lists around the continuous
optimum give a tariff. The lists that reduced-cost fixing leaves give a bound for the whole grid.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from bilevel import numerics
from bilevel.toolkit import Expr, Outcome, Point, Program, Search, Solution, Variable

from ..market import Array
from .arrays import ROW_TOLERANCE, SHARED, ProblemArrays, common_label, rows_of
from .column_generation import lagrangian_bound
from .demand import Indices, Intervals, Mask
from .incumbent import Incumbent
from .interior_point.method import maximize_locally
from .interior_point.relaxation import BoxRelaxation, relaxation_of
from .interior_point.solving import precision_for
from .propagation import greatest_limit_duals, tightened
from .regions import by_first_binding_limit, regions_within, whole_regions

_log = logging.getLogger(__name__)

_RADII = (1, 3, 10, 30, 100)
"""How many steps from the continuous price the candidates lie, in successive attempts."""
_MOST_BINARIES = 30_000
_MOST_CANDIDATE_CELLS = 1_000_000
_MOST_REPAIRS = 4
_MOST_TIGHTENINGS = 4
_ROUNDING_NODES = 500
_MILP_SHARE_OF_GAP = 0.3
_CUTOFF_SHARE_OF_GAP = 0.9

Extension = Callable[[Program, Intervals], object]
"""Adds to the MILP what the relaxation leaves out, given the prices' ranges: the devices' complementarity."""


@dataclass(frozen=True, eq=False)
class _Candidates:
    """Values that prices may take, in the order of the prices."""

    owner: Indices
    values: Array
    features: Any
    """A sparse column for each candidate."""

    def where(self, kept: Mask) -> "_Candidates":
        return _Candidates(self.owner[kept], self.values[kept], self.features[:, kept])


def solve_on_grid(incumbent: Incumbent) -> None:
    """For a market without devices: rounds the best continuous tariff, and then closes the gap on the grid."""
    arrays, search = incumbent.arrays, incumbent.search
    regions = tightened(arrays, whole_regions(arrays), search.clock)
    if len(regions) < len(arrays.parts):
        return
    relaxation, grid, tariff = relaxation_of(arrays, regions), PriceGrid(arrays, search), incumbent.tariff
    if tariff is None:
        multipliers = maximize_locally(relaxation, search.clock).multipliers
    else:
        multipliers = (tariff.multipliers * arrays.row_scales)[relaxation.origin]
        prices = tariff.features[arrays.demand.price_features]
        grid.round(relaxation, prices, relaxation.prices)
        if relaxation.limit_duals[1].any():
            # Rounding down can make an energy limit bind, or bind harder. This attempt has the duals that it gives.
            grid.round(relaxation, grid.rounded_down(relaxation, prices), relaxation.prices)
    if not search.done:
        grid.prove(relaxation, multipliers)


class PriceGrid:
    """Finds tariffs on the grid, and bounds that hold for it."""

    def __init__(self, arrays: ProblemArrays, search: Search) -> None:
        self._arrays, self._search = arrays, search

    def round(self, relaxation: BoxRelaxation, centre: Array, box: Intervals) -> bool:
        """Submits the best tariffs near `centre` within the box. True if one is certified.

        The candidates reach ever further, until that gains nothing.
        """
        search, steps = self._search, self._steps(relaxation)
        limit_duals = self._arrays.demand.limit_duals(centre[: len(self._arrays.start)], self._arrays.limits)
        is_fixed = relaxation.curved & (steps == 0)
        best = -math.inf
        for radius in _RADII:
            reach = np.where(steps > 0, radius * steps, np.where(is_fixed, 0.0, np.inf))
            near = np.maximum(box[0], centre - reach), np.minimum(box[1], centre + reach)
            if search.done or (radius > 1 and _count(steps, near).sum() > _MOST_BINARIES):
                break
            value = self._submit_best(relaxation, near, limit_duals)
            _log.debug("within %d steps of the continuous prices, the best tariff earns %g", radius, value)
            if math.isfinite(best) and value <= best + _MILP_SHARE_OF_GAP * self._allowed_gap:
                break
            best = value
            if np.array_equal(_count(steps, near), _count(steps, box)):
                break
        return math.isfinite(best)

    def rounded_down(self, relaxation: BoxRelaxation, values: Array) -> Array:
        """The values with each price at the next multiple below, or at its lowest if that is out of range."""
        steps = self._steps(relaxation)
        lowest, below = _multiples(steps, (relaxation.prices[0], values))
        return np.where(steps > 0, np.maximum(lowest, below) * steps, values)

    def prove(self, relaxation: BoxRelaxation, multipliers: Array, extend: Extension | None = None) -> Array | None:
        """Solves the problem on the whole grid, if the lists are short enough.

        Args:
            relaxation: It must hold every tariff that beats the incumbent.
            multipliers: Of its rows. Any give a valid bound, and the continuous optimum's leave the fewest candidates.
            extend: For a problem with devices.

        Returns:
            The values of the MILP's best solution, if that beats the incumbent.
        """
        search, steps = self._search, self._steps(relaxation)
        cutoff = -search.objective + _CUTOFF_SHARE_OF_GAP * self._allowed_gap
        box, may_bind = self._improving_box(relaxation, multipliers, cutoff)
        # The lists cover the tariffs above the cutoff at which no energy limit binds. This bounds all others.
        unlisted = cutoff
        if may_bind:
            unlisted = math.inf if extend else max(cutoff, self._bound_where_a_limit_binds(relaxation, box, cutoff))
        if np.any(relaxation.curved & (steps == 0) & (box[0] < box[1])):
            _log.info("no bound for the grid: some price is not on it")
            return None
        cells = float(_count(steps, box) @ np.maximum(relaxation.demand.counts, 1))
        if numerics.exceeds_size_limit("the grid's bound", cells, _MOST_CANDIDATE_CELLS, "candidate consumptions"):
            return None
        candidates = _candidates(relaxation, steps, box, np.zeros(len(self._arrays.limits)))
        if candidates is None:
            self._prove(unlisted)
            return None
        bound, losses = _lagrangian(relaxation, multipliers, candidates, box)
        self._prove(max(bound, unlisted))
        if search.done or bound <= cutoff:
            return None
        candidates = candidates.where(~(losses > bound - cutoff))
        if numerics.exceeds_size_limit("the grid's MILP", len(candidates.owner), _MOST_BINARIES, "candidate prices"):
            return None

        milp = _GridMILP(relaxation, candidates, box)
        if extend is not None:
            extend(milp.program, milp.ranges)
        solution = self._solve(milp, cutoff=milp.objective_at(cutoff))
        values = None if solution.values is None else milp.prices(solution.values)
        if values is not None:
            self._submit(values)
        if solution.outcome is not Outcome.FAILED:
            self._prove(max(milp.value_at(solution.bound), unlisted))
        return values

    @property
    def _allowed_gap(self) -> float:
        search = self._search
        return search.gap * self._arrays.objective_scale if search.best is None else search.allowed_gap

    def _steps(self, relaxation: BoxRelaxation) -> Array:
        """The step of each of the relaxation's variables; 0 for a continuous one."""
        return np.pad(self._arrays.steps, (0, len(relaxation.start) - len(self._arrays.steps)))

    def _improving_box(self, relaxation: BoxRelaxation, multipliers: Array, cutoff: float) -> tuple[Intervals, bool]:
        """A box that holds every tariff on the grid above the cutoff, and whether an energy limit may bind in one."""
        precision, steps = precision_for(self._search), self._steps(relaxation)
        for _ in range(_MOST_TIGHTENINGS):
            low, high = relaxation.prices
            if math.isfinite(cutoff):
                bound = relaxation.bound(multipliers, relaxation.part_bounds(multipliers, precision))
                low, high = relaxation.reduced_cost_ranges(multipliers, max(bound - cutoff, 0.0), precision)
            low = np.where(steps > 0, np.clip(_multiples(steps, (low, high))[0] * steps, low, high), low)
            least, most = relaxation.limit_duals
            if most.any():
                most = greatest_limit_duals(self._arrays, (low, high), (least, most), self._search.clock)
            if not most.any():
                return (low, high), False
            relaxation = replace(relaxation, prices=(low, high), limit_duals=(least, most))
        return relaxation.prices, True

    def _bound_where_a_limit_binds(self, relaxation: BoxRelaxation, box: Intervals, cutoff: float) -> float:
        """The Lagrangian bound, over continuous prices, on the tariffs at which some energy limit binds."""
        arrays, clock = self._arrays, self._search.clock.portion(0.5)
        whole = regions_within(arrays, box, relaxation.limit_duals)
        regions = tightened(arrays, [piece for region in whole for piece in by_first_binding_limit(region)], clock)
        binds = [bool(region.binding.any()) for region in regions]
        if not any(binds) or len({region.part for region in regions}) < len(arrays.parts):
            return -math.inf
        bounds = lagrangian_bound(arrays, regions, precision_for(self._search), cutoff, clock).bounds
        return float(bounds[binds].max())

    def _submit_best(self, relaxation: BoxRelaxation, box: Intervals, limit_duals: Array) -> float:
        """Returns the value of the best tariff in the box, if it is certified, and otherwise -inf.

        Where an energy limit binds, the responses move with its dual. A row that this breaks is tightened for a retry.
        """
        arrays, rows = self._arrays, len(relaxation.origin)
        for _ in range(_MOST_REPAIRS):
            candidates = _candidates(relaxation, self._steps(relaxation), box, limit_duals)
            if candidates is None:
                break
            milp = _GridMILP(relaxation, candidates, box)
            solution = self._solve(milp, clock=self._search.clock.portion(0.5), node_limit=_ROUNDING_NODES)
            if solution.values is None:
                break
            values = milp.prices(solution.values)
            if self._submit(values):
                return milp.value_at(solution.objective)
            violations = arrays.violations(arrays.respond(values[: len(arrays.start)]))[relaxation.origin]
            if violations.max(initial=0.0) <= ROW_TOLERANCE:
                break
            rhs = relaxation.rhs.copy()
            rhs[:rows] -= 2 * violations
            relaxation = replace(relaxation, rhs=rhs)
        return -math.inf

    def _solve(self, milp: "_GridMILP", **request: Any) -> Solution:
        gap = _MILP_SHARE_OF_GAP * self._allowed_gap / milp.unit
        return self._search.optimize(milp.program, absolute_gap=gap, tolerance=numerics.DUAL_TOLERANCE, **request)

    def _submit(self, values: Array) -> bool:
        arrays, search = self._arrays, self._search
        return search.try_point(arrays.point(arrays.respond(values[: len(arrays.start)]), search))

    def _prove(self, bound: float) -> None:
        if bound == -math.inf:
            self._search.prove_infeasible("no prices that are multiples of the step keep all the rules")
        elif bound < math.inf:
            self._search.prove_bound(-bound)


def _multiples(steps: Array, box: Intervals) -> tuple[Array, Array]:
    """The least and the greatest multiple of its step within each range, counted in steps; 0 without a step."""
    stepped = steps > 0
    low, high = (np.divide(end, steps, out=np.zeros(len(steps)), where=stepped) for end in box)
    return np.ceil(low * (1 - numerics.EPSILON)), np.floor(high * (1 + numerics.EPSILON))


def _count(steps: Array, box: Intervals) -> Array:
    first, last = _multiples(steps, box)
    return np.where(steps > 0, np.maximum(last - first + 1, 0), 0.0)


def _candidates(relaxation: BoxRelaxation, steps: Array, box: Intervals, limit_duals: Array) -> _Candidates | None:
    """The grid points in the box that keep the rows in their price alone; None if some price has none.

    A price that has customers but no step must be fixed by the box, and has that one candidate.
    """
    is_listed = (steps > 0) | relaxation.curved
    counts = np.where(steps > 0, _count(steps, box), is_listed).astype(np.intp)
    owner = np.repeat(np.arange(len(steps)), counts)
    rank = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    values = np.where(steps[owner] > 0, (_multiples(steps, box)[0][owner] + rank) * steps[owner], box[0][owner])
    copies = relaxation.demand.select(owner)[0]
    entries = copies.features(values, copies.consumption(values, limit_duals))
    starts = np.append(copies.price_features, copies.size)
    shape = (relaxation.demand.size, len(owner))
    features = sparse.csc_array((entries, relaxation.demand.features_of(owner), starts), shape=shape)

    row_price = common_label(relaxation.matrix, relaxation.price_of_feature)
    rows = np.flatnonzero((row_price != SHARED) & is_listed[row_price] & ~relaxation.equal)
    activities = (relaxation.matrix[rows] @ features).tocoo()
    kept = np.ones(len(owner), dtype=bool)
    kept[activities.col[activities.data > relaxation.rhs[rows][activities.row] + ROW_TOLERANCE]] = False
    if np.any(is_listed & (np.bincount(owner[kept], minlength=len(steps)) == 0)):
        return None
    return _Candidates(owner, values, features).where(kept)


def _lagrangian(
    relaxation: BoxRelaxation, multipliers: Array, candidates: _Candidates, box: Intervals
) -> tuple[float, Array]:
    """The Lagrangian's maximum over the candidates, and how much of it each candidate gives up."""
    weights = relaxation.weights(multipliers)
    values = weights @ candidates.features
    linear = weights[relaxation.demand.price_features]
    best = np.maximum(linear * box[0], linear * box[1])
    best[candidates.owner] = -np.inf
    np.maximum.at(best, candidates.owner, values)
    paid = multipliers * relaxation.rhs
    roundoff = numerics.ROUNDOFF * (np.abs(best).sum() + np.abs(paid).sum())
    bound = relaxation.constant + float(best.sum() + paid.sum() + roundoff)
    return (bound if math.isfinite(bound) else math.inf), best[candidates.owner] - values


class _GridMILP:
    """Chooses one candidate for each listed price. The other variables are continuous, and keep their numbers.

    Each price starts at its lowest candidate, and a binary moves it to another. So the coefficients are differences,
    and the solver's tolerance is a share of those.
    """

    def __init__(self, relaxation: BoxRelaxation, candidates: _Candidates, box: Intervals) -> None:
        self._relaxation, self._candidates = relaxation, candidates
        count, sizes = len(relaxation.start), relaxation.sizes
        listed, firsts, position = np.unique(candidates.owner, return_index=True, return_inverse=True)
        self._listed, self._firsts = listed, firsts
        self._others = others = np.setdiff1d(np.arange(len(candidates.owner)), firsts)
        self._continuous = continuous = np.setdiff1d(np.arange(count), listed)
        low, high = box[0].copy(), box[1].copy()
        low[listed] = candidates.values[firsts]
        high[listed] = np.maximum.reduceat(candidates.values, firsts)
        self.ranges = low, high

        lowest = np.asarray(candidates.features[:, firsts].sum(axis=1))
        moves = candidates.features[:, others] - candidates.features[:, firsts[position[others]]]
        places = relaxation.demand.price_features[continuous], np.arange(len(continuous))
        scaled = sparse.csc_array((sizes[continuous], places), shape=(relaxation.demand.size, len(continuous)))
        features = sparse.hstack([scaled, moves], format="csc")
        numbers = np.concatenate([continuous, count + np.arange(len(others))])
        lower = np.concatenate([low[continuous] / sizes[continuous], np.zeros(len(others))])
        upper = np.concatenate([high[continuous] / sizes[continuous], np.ones(len(others))])

        gains = relaxation.objective @ features
        self._offset = relaxation.constant + float(relaxation.objective @ lowest)
        self.unit = float(np.abs(gains).max(initial=0.0)) or 1.0
        variables = {
            j: Variable(f"x{j}", least, most, integer=j >= count)
            for j, least, most in zip(numbers.tolist(), lower.tolist(), upper.tolist(), strict=True)
        }
        objective = Expr.affine(dict(zip(numbers.tolist(), (-gains / self.unit).tolist(), strict=True)))
        self.program = Program(variables, [], objective, next_index=count + len(others))
        self._add_rows(sparse.csr_array(relaxation.matrix @ features), lowest, numbers, (lower, upper))
        members = position[others], count + np.arange(len(others))
        choices = sparse.csr_array((np.ones(len(others)), members), shape=(len(listed), count + len(others)))
        choices = choices[np.diff(choices.indptr) > 1]
        self.program.rows += rows_of(choices, np.full(choices.shape[0], -np.inf), np.ones(choices.shape[0]))

    def _add_rows(self, matrix: Any, lowest: Array, numbers: Indices, bounds: Intervals) -> None:
        """Adds the relaxation's rows, each divided by its largest coefficient, but for those that always hold."""
        relaxation = self._relaxation
        matrix.eliminate_zeros()
        slack = relaxation.rhs - relaxation.matrix @ lowest
        most = matrix.maximum(0) @ bounds[1] + matrix.minimum(0) @ bounds[0]
        needed = relaxation.equal | (most > slack + ROW_TOLERANCE)
        upper = slack + np.where(relaxation.equal, 0.0, numerics.ROUNDOFF)
        lower = np.where(relaxation.equal, slack, -np.inf)
        entries = matrix[needed].tocoo()
        scales = np.zeros(entries.shape[0])
        np.maximum.at(scales, entries.row, np.abs(entries.data))
        scales[scales == 0] = 1.0
        renumbered = (entries.data / scales[entries.row], (entries.row, numbers[entries.col]))
        shape = (len(scales), self.program.next_index)
        self.program.rows += rows_of(
            sparse.csr_array(renumbered, shape), lower[needed] / scales, upper[needed] / scales
        )

    def objective_at(self, value: float) -> float:
        """The MILP's objective, which is minimized, for a tariff of this value."""
        return (self._offset - value) / self.unit

    def value_at(self, objective: float) -> float:
        return self._offset - objective * self.unit

    def prices(self, solution: Point) -> Array:
        """The relaxation's variables at a solution."""
        candidates, sizes = self._candidates, self._relaxation.sizes
        values = np.empty(len(sizes))
        values[self._continuous] = sizes[self._continuous] * [solution[j] for j in self._continuous.tolist()]
        values[self._listed] = candidates.values[self._firsts]
        chosen = self._others[[solution[len(sizes) + k] > 0.5 for k in range(len(self._others))]]
        values[candidates.owner[chosen]] = candidates.values[chosen]
        return values
