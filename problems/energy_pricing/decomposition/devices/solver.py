"""The search where there are devices: relax, find tariffs, then branch where a gap remains."""

from bilevel.toolkit import Point, Search

from ...market import Array
from ..direct.interior import ascend
from ..direct.relaxation import relaxation_of
from ..direct.solving import prove
from ..form import Form
from ..narrowing import narrowed
from ..polish import Candidate
from ..recognition import Reading
from ..regions import whole_regions
from .conditions import Conditions, conditions_of
from .patterns import resting
from .premiums import narrow_premiums
from .progress import Progress
from .rounds import Rounds

_SHARE_OF_TIME = 0.5
# Within so many allowed gaps, branching is quicker than looking for a better tariff first.
_NEARLY = 3
_MANY_FLOWS = 3000
_MOST_NARROWINGS = 4


class DeviceSearch:
    def __init__(self, form: Form, reading: Reading, search: Search, margins: tuple[float, ...]) -> None:
        self._form, self._reading, self._search, self._margins = form, reading, search, margins
        self.best: Candidate | None = None
        self.rounds = 1

    def run(self, max_rounds: int) -> str:
        form, search, devices = self._form, self._search, self._reading.devices
        # The ranges stand in for the bands when branching, so they are narrowed twice as finely.
        regions = narrowed(form, narrowed(form, whole_regions(form), search.clock), search.clock)
        if len(regions) < len(form.parts):
            search.prove_infeasible("no tariff keeps all the rules; look at the price bands, bounds and energy limits")
            return "the rules conflict"
        conditions = conditions_of(form, devices, relaxation_of(form, regions))
        progress = Progress(form, conditions, search, self._margins)
        # Over many days, each step of the usual search for a first tariff takes seconds.
        if is_large := len(conditions.flows) > _MANY_FLOWS:
            self._try_todays_tariff(conditions)
        relaxed = ascend(conditions.relaxation, search.clock.portion(_SHARE_OF_TIME))
        progress.bound = prove(form, conditions.relaxation, relaxed, search)
        if is_large:
            self._keep_schedules(progress, relaxed.prices)
        progress.explore(relaxed.prices)
        if progress.bound > progress.value + _NEARLY * progress.room and not search.solved:
            self._try_todays_tariff(conditions)
            self._keep_schedules(progress, conditions.relaxation.start)
            progress.explore(relaxed.prices, flows_first=True)
        for _ in range(min(max_rounds - 1, _MOST_NARROWINGS)):
            if progress.done or not narrow_premiums(form, regions, progress, relaxed.multipliers):
                break
        if max_rounds > 1 and not progress.done:
            self.rounds += Rounds(progress, relaxed).run(max_rounds - 1)
        self.best = progress.best
        return f"a gap remains after {self.rounds} round{'' if self.rounds == 1 else 's'}"

    def _answered(self, prices: Array) -> Point:
        """The prices with every customer's and every device's answer."""
        form, search = self._form, self._search
        point = form.point(form.answer(prices[: len(form.start)]), search)
        for device in self._reading.devices:
            point |= search.best_response(device.follower, point).values or {}
        return point

    def _try_todays_tariff(self, conditions: Conditions) -> None:
        """So that a time limit still leaves a tariff."""
        if self._search.best is None:
            self._search.try_point(self._answered(conditions.relaxation.start))

    def _keep_schedules(self, progress: Progress, prices: Array) -> None:
        """Finds the best tariff at which the devices run as they do at these prices."""
        if not progress.done:
            point, values = self._answered(prices), prices.copy()
            values[progress.conditions.flows] = [point[j] for device in self._reading.devices for j in device.flows]
            progress.settle(resting(progress.conditions, values))
