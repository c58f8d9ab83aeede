"""The search: bound, polish, and split where a gap remains. Values here are maximised."""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np

from bilevel.toolkit import Search

from ..market import Array
from .branching import branches
from .direct.solving import solve_directly
from .dual import Relaxed, relax
from .form import Form
from .narrowing import narrowed
from .polish import Candidate, polish
from .regions import Region, by_first_binding_limit, whole_regions

# The first bound is worked out far beyond the gap, which makes the prices and multipliers sharp too.
_FIRST_SHARE_OF_GAP, _LATER_SHARE_OF_GAP = 1e-3, 0.05
_FINEST_PRECISION = 1e-10
_FIRST_SHARE_OF_TIME = 0.5
_MANY_CELLS = 1000
_MOST_COPIED_CELLS = 1_000_000
_LEAST_RADIUS, _MOST_RADIUS = 1e-4, 0.2
_ROUNDS_ALWAYS_POLISHED, _POLISH_EVERY = 4, 4


class Tree:
    def __init__(self, form: Form, search: Search) -> None:
        self._form, self._search = form, search
        self._open: list[tuple[float, int, list[Region]]] = []
        self._order = itertools.count()
        self._set_aside = -math.inf
        """The greatest bound of all that is no longer searched."""
        self._conflict = "the price bands, bounds and energy limits"
        self._other_starts = _starts(form, search.seed)
        self.best: Candidate | None = None
        self.rounds = 0

    def run(self, max_rounds: int) -> str:
        form, search = self._form, self._search
        regions, bound = narrowed(form, whole_regions(form), search.clock), math.inf
        # The master problem's simplex steps grow with the square of the market, and these do not.
        if len(form.demand.customer) > _MANY_CELLS and len(regions) == len(form.parts):
            self.best, bound = solve_directly(form, regions, search)
            self.rounds += search.solved
        self._try_todays_tariff()
        self._push(regions, bound)
        while self._open and self.rounds < max_rounds and not search.done:
            self.rounds += 1
            negated, _, regions = heapq.heappop(self._open)
            self._explore(regions, -negated)
            if math.isfinite(bound := self._bound):
                search.prove_bound(-bound)
        if self._bound == -math.inf and not search.solved:
            search.prove_infeasible(f"no tariff keeps all the rules; look at {self._conflict}")
        return f"a gap remains after {self.rounds} round{'' if self.rounds == 1 else 's'}"

    @property
    def _bound(self) -> float:
        return max(self._set_aside, -self._open[0][0] if self._open else -math.inf)

    @property
    def _enough(self) -> float:
        """Nothing with a bound below this needs searching."""
        search = self._search
        return -math.inf if search.best is None else -search.objective + 0.9 * search.allowed_gap

    def _push(self, regions: list[Region], bound: float) -> None:
        if len({region.part for region in regions}) == len(self._form.parts):
            heapq.heappush(self._open, (-bound, next(self._order), regions))

    def _explore(self, regions: list[Region], bound: float) -> None:
        form, search, first = self._form, self._search, self.rounds == 1
        precision = max(search.gap * (_FIRST_SHARE_OF_GAP if first else _LATER_SHARE_OF_GAP), _FINEST_PRECISION)
        relaxed = relax(form, regions, precision, self._enough, search.clock.portion(_FIRST_SHARE_OF_TIME))
        bound = min(bound, relaxed.bound)
        if relaxed.conflict:
            self._conflict = ", ".join(relaxed.conflict)
        if relaxed.mixture is None or bound <= self._enough:
            self._set_aside = max(self._set_aside, bound)
            return
        if due := self.rounds <= _ROUNDS_ALWAYS_POLISHED or self.rounds % _POLISH_EVERY == 0:
            self._try_tariff(relaxed)
        regions = relaxed.regions()
        kept = [min(region.bound, bound) > self._enough for region in regions]
        dropped = (min(region.bound, bound) for region, keep in zip(regions, kept, strict=True) if not keep)
        self._set_aside = max(self._set_aside, *dropped, -math.inf)
        children = self._children(relaxed, regions, kept) if any(kept) else []
        for child in children:
            self._push(child, bound)
        if not children:
            self._set_aside = max(self._set_aside, bound)
            if not due:
                self._try_tariff(relaxed)

    def _children(self, relaxed: Relaxed, regions: list[Region], kept: list[bool]) -> list[list[Region]]:
        """Whether an energy limit binds is settled first, as no other split tightens the bound as much."""
        clock = self._search.clock
        if len(relaxed.stack.demand.customer) >= _MOST_COPIED_CELLS:
            return []
        if self.rounds == 1 and all(kept):
            pieces = [by_first_binding_limit(region) for region in regions]
            if doubtful := [region for own in pieces if len(own) > 1 for region in own]:
                return [[own[0] for own in pieces if len(own) == 1] + narrowed(self._form, doubtful, clock)]
        return branches(relaxed, regions, kept, clock)

    def _try_todays_tariff(self) -> None:
        """So that a time limit or Ctrl-C during the first bound still leaves a tariff."""
        form, search = self._form, self._search
        if search.best is None and not search.done and form.keeps_rows(features := form.answer(form.start)):
            search.try_point(form.point(features, search))

    def _try_tariff(self, relaxed: Relaxed) -> None:
        """Starts from the heaviest region of each part."""
        form, search, stack, mixture = self._form, self._search, relaxed.stack, relaxed.mixture
        assert mixture is not None
        order = np.argsort(mixture.weights, kind="stable")
        heaviest = list(dict(zip(stack.part_of[order], order, strict=True)).values())
        own_prices, own_customers = np.isin(stack.price_region, heaviest), np.isin(stack.customer_region, heaviest)
        prices, binding = np.empty(len(form.start)), np.zeros(len(form.limits), dtype=bool)
        prices[stack.price_origin[own_prices]] = mixture.prices[own_prices]
        binding[stack.customer_origin[own_customers]] = stack.binding[own_customers]

        sizes = np.maximum(prices, 0.1 * form.start) + np.finfo(float).tiny
        spread = np.sqrt(mixture.variances[own_prices]) / sizes[stack.price_origin[own_prices]]
        breach = np.where(form.when_binding, 0.0, form.matrix @ form.answer(prices) - form.rhs).max(initial=0.0)
        radius = float(np.clip(max(spread.max(), 10 * breach), _LEAST_RADIUS, _MOST_RADIUS))
        found = polish(form, prices, binding, radius, search.clock)
        if found is None and self.best is None:
            found = polish(form, next(self._other_starts), np.zeros_like(binding), _MOST_RADIUS, search.clock)
        worthwhile = -math.inf if search.best is None else -search.objective + 1e-3 * search.allowed_gap
        if found is not None and found.value > worthwhile and search.propose(form.point(found.features, search)):
            self.best = found


def _starts(form: Form, seed: int) -> Iterator[Array]:
    """Today's prices, and then prices scattered around them."""
    random = np.random.default_rng(seed)
    yield form.start
    while True:
        yield np.clip(form.start * random.lognormal(0.0, 0.5, len(form.start)), *form.implied)
