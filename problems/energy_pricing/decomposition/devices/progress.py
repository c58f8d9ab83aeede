"""The best tariff and the best bound so far. Values are maximised."""

import math

from bilevel.toolkit import Search

from ...market import Array
from ..direct.interior import Ascent, ascend
from ..direct.solving import candidate
from ..form import ACCEPTED, Form
from ..polish import Candidate
from .conditions import Conditions, Pattern
from .patterns import tariffs
from .strict import made_strict

_SHARE_OF_GAP = 0.9
_WORTH_A_TURN, _WORTH_A_CERTIFICATE, _WORTH_A_MARGIN = 0.02, 1e-3, 0.3


class Progress:
    def __init__(self, form: Form, conditions: Conditions, search: Search, margins: tuple[float, ...]) -> None:
        """With margins, the widest first, ties go against the leader."""
        self._form, self.conditions, self.search, self.margins = form, conditions, search, margins
        self.found: Ascent | None = None
        self.best: Candidate | None = None
        self.value, self.bound = -math.inf, math.inf
        self.cutoff = -math.inf
        """The conditions may leave out tariffs that earn less, so no lower bound is proven."""

    @property
    def room(self) -> float:
        """How far a bound may lie above the best tariff."""
        search = self.search
        return _SHARE_OF_GAP * (search.gap * self._form.money if search.best is None else search.allowed_gap)

    @property
    def hoped(self) -> float:
        """What the best tariff would earn if ties that no tariff can break went well. No bound falls below it."""
        return -math.inf if self.found is None else self.conditions.relaxation.value(self.found.prices)

    @property
    def done(self) -> bool:
        return self.search.done

    def prove(self, bound: float) -> None:
        self.bound = min(self.bound, bound := max(bound, self.cutoff))
        if bound == -math.inf:
            self.search.prove_infeasible("no tariff keeps all the rules once the devices answer it")
        else:
            self.search.prove_bound(-bound)

    def explore(self, values: Array, *, flows_first: bool = False) -> None:
        """Looks for tariffs near a point of the relaxation."""
        found = tariffs(self.conditions, values, _WORTH_A_TURN * self.room, self.search.clock, flows_first=flows_first)
        while not self.done and (tariff := next(found, None)) is not None:
            self._offer(tariff)

    def settle(self, pattern: Pattern) -> Ascent:
        """The best tariff with this pattern, or else the point that breaks the rows least."""
        found = ascend(self.conditions.relaxation, self.search.clock, self.conditions.box(pattern))
        if self._offer(found):
            self.explore(found.prices, flows_first=True)
        return found

    def _offer(self, found: Ascent) -> bool:
        """Says whether it is the best so far."""
        relaxation, search = self.conditions.relaxation, self.search
        value, least = relaxation.value(found.prices), self.value + _WORTH_A_CERTIFICATE * self.room
        if found.breach > ACCEPTED or value <= least:
            return False
        if self.margins:
            value, margin, strict = self._strict(found, value)
            if strict is None or value <= least:
                return False
            found = strict
        tariff = candidate(self._form, relaxation, found)
        if not search.try_point(self._form.point(tariff.features, search)):
            return False
        self.found, self.value, self.best = found, value, tariff
        if self.margins:
            search.note("margin", margin)
        return True

    def _strict(self, found: Ascent, hoped: float) -> tuple[float, float, Ascent | None]:
        """The value, margin and tariff for the widest margin that costs little."""
        best: tuple[float, float, Ascent | None] = -math.inf, 0.0, None
        for margin in self.margins:
            if best[0] >= hoped - _WORTH_A_MARGIN * self.room:
                break
            if (strict := made_strict(self.conditions, found.prices, margin, self.search.clock)) is None:
                break
            if strict[1] > best[0] + _WORTH_A_MARGIN * self.room:
                best = strict[1], margin, strict[0]
        return best
