"""The search where there are devices: relax, find tariffs, then branch where a gap remains."""

from bilevel.toolkit import Search

from ..direct.interior import ascend
from ..direct.relaxation import relaxation_of
from ..direct.solving import prove
from ..form import Form
from ..narrowing import narrowed
from ..polish import Candidate
from ..recognition import Reading
from ..regions import whole_regions
from .conditions import conditions_of
from .patterns import resting
from .premiums import narrow_premiums
from .progress import Progress
from .rounds import Rounds

_SHARE_OF_TIME = 0.5
# Within so many allowed gaps, branching is quicker than looking for a better tariff first.
_NEARLY = 3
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
        relaxed = ascend(conditions.relaxation, search.clock.portion(_SHARE_OF_TIME))
        progress.bound = prove(form, conditions.relaxation, relaxed, search)
        progress.explore(relaxed.prices)
        if progress.bound > progress.value + _NEARLY * progress.room and not search.solved:
            self._try_todays_tariff(progress)
            progress.explore(relaxed.prices, flows_first=True)
        for _ in range(min(max_rounds - 1, _MOST_NARROWINGS)):
            if progress.done or not narrow_premiums(form, regions, progress, relaxed.multipliers):
                break
        if max_rounds > 1 and not progress.done:
            self.rounds += Rounds(progress, relaxed).run(max_rounds - 1)
        self.best = progress.best
        return f"a gap remains after {self.rounds} round{'' if self.rounds == 1 else 's'}"

    def _try_todays_tariff(self, progress: Progress) -> None:
        """As it is, if there is no other yet, and then the best tariff at which the devices run as today."""
        form, search, conditions, devices = self._form, self._search, progress.conditions, self._reading.devices
        if search.done and search.best is not None:
            return
        values = conditions.relaxation.start.copy()
        today = form.point(form.answer(values[: len(form.start)]), search)
        for device in devices:
            today |= search.best_response(device.follower, today).values or {}
        if search.best is None:
            search.try_point(today)
        values[conditions.flows] = [today[j] for device in devices for j in device.flows]
        if not search.done:
            progress.settle(resting(conditions, values))
