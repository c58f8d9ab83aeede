"""The search where there are devices: relax, find tariffs, then branch where a gap remains. Values are maximised."""

import math

import numpy as np

from bilevel.toolkit import Clock, Outcome, Search, Solution

from ...market import Array
from ..direct import candidate, precision_for, prove
from ..form import ACCEPTED, SHARED, Form
from ..interior import Ascent, ascend
from ..narrowing import narrowed
from ..polish import Candidate
from ..recognition import Reading
from ..regions import whole_regions
from ..relaxation import relaxation_of
from .conditions import Pattern, conditions_of
from .envelope import Envelope
from .patterns import resting, tariffs
from .switches import Switches

_SHARE_OF_GAP, _WORTHWHILE = 0.9, 0.02
_NEARLY = 3
_FIRST_NODES, _MORE_NODES = 300, 5
_MOST_SWITCHES = 6000
_SHARE_OF_TIME = 0.5


class DeviceSearch:
    def __init__(self, form: Form, reading: Reading, search: Search) -> None:
        self._form, self._reading, self._search = form, reading, search
        self._found: Ascent | None = None
        self._value, self._bound = -math.inf, math.inf
        self._limits: list[tuple[int, Array, float]] = []
        """What is proven of a part at some multipliers of the shared rows."""
        self.best: Candidate | None = None
        self.rounds = 0

    def run(self, max_rounds: int) -> str:
        form, search = self._form, self._search
        regions = narrowed(form, whole_regions(form), search.clock)
        if len(regions := narrowed(form, regions, search.clock)) < len(form.parts):
            search.prove_infeasible("no tariff keeps all the rules; look at the price bands, bounds and energy limits")
            return "the rules conflict"
        self._conditions = conditions = conditions_of(form, self._reading.devices, relaxation_of(form, regions))
        self.rounds = 1
        relaxed = ascend(conditions.relaxation, search.clock.portion(_SHARE_OF_TIME))
        self._bound = prove(form, conditions.relaxation, relaxed, search)
        self._explore(relaxed.prices)
        if self._bound > self._value + _NEARLY * self._room:
            self._try_todays_tariff()
            self._explore(relaxed.prices, flows_first=True)
        if not self._done and max_rounds > 1:
            self._branch(relaxed, max_rounds)
        return f"a gap remains after {self.rounds} round{'' if self.rounds == 1 else 's'}"

    @property
    def _room(self) -> float:
        """How far a bound may lie above the best tariff."""
        search = self._search
        size = abs(self._value) if self._found is not None else self._form.money
        return _SHARE_OF_GAP * (search.allowed_gap if search.best is not None else search.gap * size)

    @property
    def _done(self) -> bool:
        return self._search.done or self._bound <= self._value + self._room

    def _explore(self, values: Array, *, flows_first: bool = False) -> None:
        if self._done:
            return
        for found in tariffs(
            self._conditions, values, _WORTHWHILE * self._room, self._search.clock, flows_first=flows_first
        ):
            self._offer(found)
            if self._done:
                return

    def _offer(self, found: Ascent) -> bool:
        """Says whether it is the best so far."""
        relaxation = self._conditions.relaxation
        value = relaxation.value(found.prices)
        if found.breach > ACCEPTED or value <= self._value + 1e-3 * self._room:
            return False
        tariff = candidate(self._form, relaxation, found)
        if not self._search.try_point(self._form.point(tariff.features, self._search)):
            return False
        self._found, self._value, self.best = found, value, tariff
        return True

    def _settle(self, pattern: Pattern) -> Ascent:
        found = ascend(self._conditions.relaxation, self._search.clock, self._conditions.box(pattern))
        if self._offer(found):
            self._explore(found.prices, flows_first=True)
        return found

    def _try_todays_tariff(self) -> None:
        """As it is, if there is no other yet, and then the best tariff at which the devices run as today."""
        form, search, conditions = self._form, self._search, self._conditions
        if self._done:
            return
        values = conditions.relaxation.start.copy()
        today = form.point(form.answer(values[: len(form.start)]), search)
        for device in self._reading.devices:
            today |= search.best_response(device.follower, today).values or {}
        if search.best is None:
            search.try_point(today)
        values[conditions.flows] = [today[j] for device in self._reading.devices for j in device.flows]
        self._settle(resting(conditions, values))

    def _branch(self, relaxed: Ascent, max_rounds: int) -> None:
        """Parts alone are far easier, and suffice unless a shared rule binds. Then the whole market follows."""
        conditions, search = self._conditions, self._search
        sizes = np.bincount(conditions.relaxation.part_of[conditions.flows])
        if 2 * sizes.max() > _MOST_SWITCHES:
            return
        self._envelope = envelope = Envelope(conditions.relaxation, precision_for(search))
        envelope.add_cuts(relaxed, wide=True)
        nodes, centre, tried = _FIRST_NODES, None, set()
        while self.rounds < max_rounds and not self._done:
            self.rounds += 1
            if self._found is not None and centre is not self._found:
                envelope.add_cuts(centre := self._found)
            finished = self._by_parts(relaxed.multipliers, nodes)
            if finished and not self._done and 2 * sizes.sum() <= _MOST_SWITCHES:
                finished, pattern = self._whole(nodes)
                if finished and centre is self._found and (pattern is None or pattern.tobytes() in tried):
                    return
                tried.add(b"" if pattern is None else pattern.tobytes())
            elif finished and centre is self._found:
                return
            nodes *= 1 if finished else _MORE_NODES

    def _by_parts(self, multipliers: Array, nodes: int) -> bool:
        """Says whether each part was solved to the end."""
        conditions, search = self._conditions, self._search
        relaxation = conditions.relaxation
        bounds = relaxation.part_bounds(multipliers, precision_for(search))
        lagrangian = bounds.copy()
        for part, _, most in self._limits:
            bounds[part] = min(bounds[part], most)
        reached = np.full(len(bounds), -np.inf)
        pattern = np.zeros(conditions.reliefs.shape, dtype=bool)
        if self._found is not None:
            terms = relaxation.weights(np.where(relaxation.row_part == SHARED, multipliers, 0.0))
            terms = terms * relaxation.features(self._found.prices)
            reached = np.bincount(relaxation.part_of[relaxation.price_of_feature], terms).astype(float)
            pattern = resting(conditions, self._found.prices)
        parts = sorted(
            set(relaxation.part_of[conditions.flows].tolist()), key=lambda part: reached[part] - bounds[part]
        )
        gaps = (bounds - reached)[parts]
        spare = self._room - (relaxation.bound(multipliers, bounds) - self._value - gaps.sum())
        share = self._room / (2 * len(parts))
        if self._found is not None:
            share = max(
                share, 0.98 * float(np.max((spare - gaps.sum() + np.cumsum(gaps)) / np.arange(1, len(parts) + 1)))
            )
        ranges = relaxation.promising(
            multipliers, (lagrangian - reached - share)[relaxation.part_of], precision_for(search)
        )
        parts = [part for part in parts if bounds[part] > reached[part] + 1.01 * share]
        finished, changed = True, False
        for place, part in enumerate(parts):
            if self._done:
                return False
            switches = Switches(conditions, self._envelope, part, multipliers, ranges)
            solution = self._solve(
                switches, reached[part] + share, share, nodes, search.clock.portion(1 / (len(parts) - place))
            )
            finished &= solution.outcome is not Outcome.STOPPED
            bounds[part] = min(bounds[part], -solution.bound * relaxation.unit)
            self._prove(relaxation.bound(multipliers, bounds) if bounds[part] > -np.inf else -np.inf)
            self._limits = [*(limit for limit in self._limits if limit[0] != part), (part, multipliers, bounds[part])]
            if solution.values is not None and -solution.objective * relaxation.unit > reached[part] + share / 10:
                pattern, changed = switches.pattern(solution.values, pattern), True
                if self._found is not None:
                    self._follow(switches.pattern(solution.values, resting(conditions, self._found.prices)))
        if changed and not self._done:
            self._follow(pattern)
        return finished

    def _whole(self, nodes: int) -> tuple[bool, Pattern | None]:
        conditions, relaxation = self._conditions, self._conditions.relaxation
        switches = Switches(conditions, self._envelope, None, np.zeros(0), relaxation.prices)
        for limit in self._limits:
            switches.limit(*limit)
        enough = self._value + self._room - relaxation.constant
        solution = self._solve(switches, enough, self._room / 2, nodes, self._search.clock)
        self._prove(relaxation.constant - solution.bound * relaxation.unit)
        pattern = None
        if solution.values is not None and not self._done:
            self._follow(pattern := switches.pattern(solution.values, np.zeros(conditions.reliefs.shape, dtype=bool)))
        return solution.outcome is not Outcome.STOPPED, pattern

    def _follow(self, pattern: Pattern) -> None:
        """Finds what a solver's pattern really earns, and cuts off what the envelope promised beyond that."""
        if not self._search.done:
            self._envelope.add_cuts(self._settle(pattern))

    def _solve(self, switches: Switches, enough: float, gap: float, nodes: int, clock: Clock) -> Solution:
        unit = self._conditions.relaxation.unit
        return self._search.optimize(
            switches.program, clock=clock, gap=0.0, absolute_gap=gap / unit, cutoff=-enough / unit, node_limit=nodes
        )

    def _prove(self, bound: float) -> None:
        self._bound = min(self._bound, bound)
        if bound == -math.inf:
            self._search.prove_infeasible("no tariff keeps all the rules once the devices answer it")
        else:
            self._search.prove_bound(-bound)
