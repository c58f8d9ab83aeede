"""Proves convexity by an interval Hessian, with bisection of the box, within a budget of work."""

import logging
import math
from collections.abc import Container, Iterable

import numpy as np

from .. import numerics
from ..clock import Clock
from .calculus import gradient, is_smooth
from .expr import Expr
from .intervals import Box, Interval, interval

_log = logging.getLogger(__name__)

_MOST_BOXES = 200
_MOST_VARIABLES_TO_BISECT = 4
_LARGEST_HESSIAN = 3000
# In factors derived or evaluated: a fixed amount, about a second's worth, and a multiple of the expression's size.
_BUDGET, _BUDGET_PER_FACTOR = 400_000, 40
# Less work than this is done whatever the time, so that a short limit does not change a plain follower's class.
_BUDGET_WITHOUT_CLOCK = 5_000


def has_semidefinite_hessian(expr: Expr, own: Container[int], box: Box, clock: Clock) -> bool:
    """True if the Hessian in `own` is proven positive semidefinite on the box. False also past the budget or time."""
    if not is_smooth(expr, own) or _has_pole(expr, own, box):
        return False
    spent = 0

    def affords(work: Expr) -> bool:
        nonlocal spent
        spent += work.size
        if spent <= _BUDGET_WITHOUT_CLOCK + 4 * expr.size:
            return True
        if clock.expired:
            _log.info("skipping the interval Hessian: out of time")
            return False
        budget = _BUDGET + _BUDGET_PER_FACTOR * expr.size
        return not numerics.exceeds_size_limit("the interval Hessian", spent, budget, "factors")

    entries: dict[tuple[int, int], Expr] = {}
    for i, partial in gradient(expr, own).items():
        if not affords(partial):
            return False
        entries.update(((i, j), entry) for j, entry in gradient(partial, own).items())
    varying = sorted({j for entry in entries.values() for j in entry.variables})
    pending = [{j: box[j] for j in varying}]
    for _ in range(_MOST_BOXES):
        if not pending or not all(map(affords, entries.values())):
            break
        cell = pending.pop()
        if _is_semidefinite({key: interval(entry, cell) for key, entry in entries.items()}):
            continue
        if not 0 < len(varying) <= _MOST_VARIABLES_TO_BISECT:
            return False
        widest = max(varying, key=lambda j: cell[j][1] - cell[j][0])
        low, high = cell[widest]
        if math.isinf(high - low):
            return False
        middle = (low + high) / 2
        pending += [{**cell, widest: (low, middle)}, {**cell, widest: (middle, high)}]
    return not pending


def _has_pole(expr: Expr, own: Container[int], box: Box) -> bool:
    """True if a pole may lie inside the box.

    1/y^2 and log(y^2) curve one way on both sides of zero, yet are neither convex nor concave across it.
    """
    for atom in expr.atoms():
        singular = atom.function == "log" or (atom.function == "pow" and atom.power < 1)
        if singular and atom.argument.degree(own) > 0:
            low, high = interval(atom.argument, box)
            at_an_end = atom.argument.degree(own) == 1 and (low >= 0 or high <= 0)
            if low <= 0 <= high and not at_an_end:
                return True
    return False


def _is_semidefinite(entries: dict[tuple[int, int], Interval]) -> bool:
    """True if every symmetric matrix within the intervals is positive semidefinite.

    It tries diagonal dominance (Gershgorin), then least eigenvalue of the midpoint >= spectral radius of the radii.
    """
    off_diagonal: dict[int, float] = {}
    for (i, j), (low, high) in entries.items():
        off_diagonal[i] = off_diagonal.get(i, 0.0) + (0.0 if i == j else max(abs(low), abs(high)))
    diagonal = {i: entries.get((i, i), (0.0, 0.0))[0] for i in off_diagonal}
    if all(diagonal[i] >= off_diagonal[i] * (1 - numerics.ROUNDOFF) for i in diagonal):
        return True
    if not _finite(off_diagonal.values()) or not _finite(diagonal.values()):
        return False
    if min(diagonal.values()) <= 0:
        return False
    if numerics.exceeds_size_limit("the Hessian's eigenvalues", len(diagonal), _LARGEST_HESSIAN, "variables"):
        return False
    position = {j: k for k, j in enumerate(diagonal)}
    centre = np.eye(len(position))
    radius = np.zeros_like(centre)
    for (i, j), (low, high) in entries.items():
        if i != j:
            # A unit diagonal makes the test blind to the units of the variables.
            scale = 2 * math.sqrt(diagonal[i] * diagonal[j])
            centre[position[i], position[j]] = (low + high) / scale
            radius[position[i], position[j]] = (high - low) / scale
    spread = np.linalg.eigvalsh(radius)[-1] if radius.any() else 0.0
    return bool(np.linalg.eigvalsh(centre)[0] - spread >= -numerics.ROUNDOFF * len(position))


def _finite(numbers: Iterable[float]) -> bool:
    return all(map(math.isfinite, numbers))
