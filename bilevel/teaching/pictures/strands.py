"""Joins the slices of a plane into curves, bands and dots, with more slices wherever something jumps."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ... import numerics
from ...algebra.intervals import Interval
from ...algebra.vectorised import Array
from .plane import Plane, Slice

SETS = ("allowed", "joint", "responses", "inducible")
"""Fields of a `Slice`."""
NEAR = 2e-3
"""As a share of the view, or of the leader's objective."""

_SLICES = 400
_MOST_SLICES = 6000
_SUBDIVISIONS = 16
# As shares of the view.
_JUMP = 0.012
_THIN = 0.004
# With more values in view than this, an integer variable is drawn as if it were continuous.
_MOST_DISTINCT = 60


@dataclass(eq=False)
class Strand:
    """One connected piece of a set: for each x, an interval of y."""

    xs: list[float] = field(default_factory=list)
    lows: list[float] = field(default_factory=list)
    highs: list[float] = field(default_factory=list)
    open_ends: list[tuple[float, float]] = field(default_factory=list)
    """Ends that the set comes ever closer to, but does not hold."""


class SlicedSets:
    """The sets in `SETS`, sampled on vertical slices of the view.

    Args:
        plane: The problem and the view.
        landmarks: Decisions at which there must be a slice.
    """

    def __init__(self, plane: Plane, landmarks: Iterable[float] = ()) -> None:
        self.plane = plane
        self.width = plane.xlim[1] - plane.xlim[0]
        self.height = plane.ylim[1] - plane.ylim[0]
        self.shows_integers_x = plane.is_integer_x and self.width <= _MOST_DISTINCT
        self.shows_integers_y = plane.is_integer_y and self.height <= _MOST_DISTINCT
        self._jump = 0.5 if self.shows_integers_y else max(_JUMP * self.height, 1.5 if plane.is_integer_y else 0.0)
        self.slices = plane.slices(self._first_decisions(landmarks))
        if not self.shows_integers_x:
            self._refine()

    def strands(self, name: str) -> list[Strand]:
        """Returns the connected pieces of one of the sets."""
        found: list[Strand] = []
        growing: list[Strand] = []
        for before, here in pairwise([None, *self.slices]):
            assert here is not None
            ended = [] if self.shows_integers_x else growing
            growing = []
            for low, high in self._pieces(here, name):
                strand = next((s for s in ended if self._close((s.lows[-1], s.highs[-1]), (low, high))), None)
                if strand is None:
                    strand = Strand()
                    found.append(strand)
                    if self._is_dearer(here, before):
                        strand.open_ends.append((here.x, low))
                else:
                    ended = [other for other in ended if other is not strand]
                strand.xs.append(here.x)
                strand.lows.append(low)
                strand.highs.append(high)
                growing.append(strand)
            for strand in ended:
                if before is not None and self._is_dearer(before, here):
                    strand.open_ends.append((before.x, strand.lows[-1]))
        lasting = [strand for strand in found if not (self.is_narrow(strand) and self.is_flat(strand))]
        return [strand for strand in found if strand in lasting or not any(self._covers(s, strand) for s in lasting)]

    def _covers(self, strand: Strand, dot: Strand) -> bool:
        """True if the dot lies on the strand. Around a tie or a corner, rounding leaves such specks."""
        first = bisect_left(strand.xs, dot.xs[0] - _THIN * self.width)
        last = bisect_right(strand.xs, dot.xs[-1] + _THIN * self.width)
        near, y = _THIN * self.height, dot.lows[0]
        return any(strand.lows[k] - near <= y <= strand.highs[k] + near for k in range(first, last))

    def is_narrow(self, strand: Strand) -> bool:
        """True if the strand has no visible width."""
        return strand.xs[-1] - strand.xs[0] < _THIN * self.width

    def is_flat(self, strand: Strand) -> bool:
        """True if the strand has no visible thickness."""
        return max(high - low for low, high in zip(strand.lows, strand.highs, strict=True)) < _THIN * self.height

    def jumps_at(self, strand: Strand, end: Interval, curves: list[Strand], uprights: list[Strand]) -> bool:
        """Whether another curve ends above or below this end, with no tie between them."""

        def meets(other: Strand) -> bool:
            return min(abs(other.xs[0] - end[0]), abs(other.xs[-1] - end[0])) < numerics.FEASIBILITY * self.width

        return any(other is not strand and meets(other) for other in curves) and not any(map(meets, uprights))

    def _first_decisions(self, landmarks: Iterable[float]) -> Array:
        """Round numbers, because that is where people put the special cases of their examples."""
        variable = self.plane.problem.variables[self.plane.x]
        low, high = max(self.plane.xlim[0], variable.lower), min(self.plane.xlim[1], variable.upper)
        if low > high:
            return np.empty(0)
        digits = -math.floor(math.log10(self.width / _SLICES))
        step = max(k for k in (1, 2, 5) if k == 1 or k * 10.0**-digits <= self.width / _SLICES) * 10.0**-digits
        xs = np.round(np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step, digits)
        xs = np.concatenate([xs, [low, high, *landmarks]])
        xs = np.round(xs) if self.plane.is_integer_x else xs
        return np.unique(xs[(low <= xs) & (xs <= high)])

    def _refine(self) -> None:
        """Adds slices between neighbours that differ, until each jump is located."""
        narrowest = max(numerics.ROUNDOFF * self.width, 64 * math.ulp(max(map(abs, self.plane.xlim))))
        if self.plane.is_integer_x:
            narrowest = max(narrowest, 1.0)
        unsettled = list(pairwise(self.slices))
        while unsettled := [(a, b) for a, b in unsettled if b.x - a.x > narrowest and self._differ(a, b)]:
            if len(self.slices) + _SUBDIVISIONS * len(unsettled) > _MOST_SLICES:
                break
            xs = np.linspace([a.x for a, _ in unsettled], [b.x for _, b in unsettled], _SUBDIVISIONS + 1).T[:, 1:-1]
            new = self.plane.slices((np.round(xs) if self.plane.is_integer_x else xs).ravel())
            self.slices += new
            parts = (new[start : start + _SUBDIVISIONS - 1] for start in range(0, len(new), _SUBDIVISIONS - 1))
            unsettled = [
                pair for (a, b), part in zip(unsettled, parts, strict=True) for pair in pairwise([a, *part, b])
            ]
        self.slices.sort(key=lambda found: found.x)

    def _pieces(self, found: Slice, name: str) -> list[Interval]:
        """The set's intervals, cut off just outside the view."""
        bottom, top = self.plane.ylim[0] - self.height / 20, self.plane.ylim[1] + self.height / 20
        pieces = [
            (max(low, bottom), min(high, top)) for low, high in getattr(found, name) if low < top and high > bottom
        ]
        if self.shows_integers_y:
            return [(y, y) for low, high in pieces for y in range(math.ceil(low), math.floor(high) + 1)]
        return pieces

    def _close(self, a: Interval, b: Interval) -> bool:
        return max(abs(a[0] - b[0]), abs(a[1] - b[1])) < self._jump

    def _differ(self, a: Slice, b: Slice) -> bool:
        pairs = ((self._pieces(a, name), self._pieces(b, name)) for name in SETS)
        return any(len(p) != len(q) or not all(map(self._close, p, q)) for p, q in pairs)

    def _is_dearer(self, one: Slice, neighbour: Slice | None) -> bool:
        """True if the follower's optimum jumps down to the neighbour's. The point of a jump belongs to that side."""
        if (
            neighbour is None
            or self.plane.is_integer_x
            or abs(one.x - neighbour.x) > numerics.NONLINEAR_TOLERANCE * self.width
        ):
            return False
        if not math.isfinite(neighbour.cost):
            return False
        typical = self.plane.typical(self.plane.problem.followers[0].own_objective)
        return one.cost - neighbour.cost > 10 * numerics.FEASIBILITY * max(abs(one.cost), abs(neighbour.cost), typical)
