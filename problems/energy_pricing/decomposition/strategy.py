"""The strategy itself. It loads the numerical code only for a problem that it takes."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

from bilevel import InputError, Strategy
from bilevel.toolkit import Search, Structure

from .recognition import Reading, read

_THINNEST_MARGIN = 2e-5
_USUAL_MARGINS = (1e-3, 1e-4)
_READINGS: WeakKeyDictionary[Structure, Reading] = WeakKeyDictionary()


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
        _reading(problem)
        # Far above the general methods, which seldom close a gap here, so that they take little of its time.
        return 150

    def run(self, problem: Structure, search: Search) -> str:
        import numpy as np

        from .devices.solver import DeviceSearch
        from .form import arrange
        from .tree import Tree
        from .worth import worths

        margins = _USUAL_MARGINS if self.margin is None else (self.margin,)
        # A price of 0 and a customer who wants nothing give infinities, which the formulas expect.
        with np.errstate(all="ignore"):
            form = arrange(problem, reading := _reading(problem))
            tree = (
                DeviceSearch(form, reading, search, margins if problem.pessimistic else ())
                if reading.devices
                else Tree(form, search)
            )
            reason = tree.run(self.max_rounds)
        search.note("rounds", tree.rounds)
        if search.solved and search.best is not None and tree.best is not None:
            rates = zip(form.row_names, tree.best.multipliers.tolist(), strict=False)
            for key, worth in worths(problem, search.best, {name: rate for name, rate in rates if rate}).items():
                search.note(key, worth)
        return reason


def _reading(problem: Structure) -> Reading:
    if problem not in _READINGS:
        _READINGS[problem] = read(problem)
    return _READINGS[problem]
