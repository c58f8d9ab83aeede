"""The strategy itself. It loads the numerical code only for a problem that it takes."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

from bilevel import InputError, Strategy
from bilevel.toolkit import Search, Structure

from .core.recognition import RecognizedModel, read

_THINNEST_MARGIN = 2e-5
_USUAL_MARGINS = (1e-3, 1e-4)
_RECOGNIZED: WeakKeyDictionary[Structure, RecognizedModel] = WeakKeyDictionary()


@dataclass(frozen=True)
class TariffDecomposition(Strategy):
    """For energy pricing: a Lagrangian bound from one problem for each price, and a tariff that meets it."""

    name = "tariff-decomposition"
    serves_pessimistic = True

    max_rounds: int = 200
    """Rounds of bounding and splitting. One is often enough."""
    margin: float | None = None
    """With `pessimistic`: by what share of the price a device's schedule should beat any other.

    By default 0.001, or 0.0001 where the wider one costs too much of the allowed gap.
    """

    def __post_init__(self) -> None:
        if self.max_rounds < 1:
            raise InputError(f"max_rounds must be 1 or more, not {self.max_rounds}.")
        if self.margin is not None and not _THINNEST_MARGIN <= self.margin <= 1:
            raise InputError(f"margin must be from {_THINNEST_MARGIN:g} to 1, not {self.margin}.")

    def assess(self, problem: Structure) -> float:
        _recognized(problem)
        # Far above the general methods, which seldom close a gap here, so that they take little of its time.
        return 150

    def run(self, problem: Structure, search: Search) -> str:
        import numpy as np

        from .branch_and_price.tree import BranchAndPrice
        from .core.arrays import to_arrays
        from .core.incumbent import Incumbent
        from .devices.solver import DeviceSearch
        from .grid.search import solve_on_grid
        from .obstacles import describe_obstacle
        from .sensitivity import marginal_values

        model = _recognized(problem)
        # A price of 0 and a customer who wants nothing give infinities, which the formulas expect.
        with np.errstate(all="ignore"):
            arrays = to_arrays(problem, model)
            incumbent = Incumbent(arrays, search)
            if model.devices:
                margins = _USUAL_MARGINS if self.margin is None else (self.margin,)
                rounds = DeviceSearch(incumbent, model.devices, margins).run(self.max_rounds)
            else:
                rounds = BranchAndPrice(incumbent).run(self.max_rounds)
                if arrays.steps.any() and not search.done:
                    solve_on_grid(incumbent)
        search.note("rounds", rounds)
        if search.best is None and incumbent.conflict:
            search.note(
                "obstacle", describe_obstacle(problem.model, incumbent.conflict, pessimistic=problem.pessimistic)
            )
        if search.solved and search.best is not None and incumbent.tariff is not None:
            multipliers = zip(arrays.row_names, incumbent.tariff.multipliers.tolist(), strict=False)
            binding = {name: multiplier for name, multiplier in multipliers if multiplier}
            for key, value in marginal_values(problem, search.best, binding).items():
                search.note(key, value)
        return f"a gap remains after {rounds} round{'' if rounds == 1 else 's'}"


def _recognized(problem: Structure) -> RecognizedModel:
    if problem not in _RECOGNIZED:
        _RECOGNIZED[problem] = read(problem)
    return _RECOGNIZED[problem]
