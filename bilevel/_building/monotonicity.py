"""The monotonicity test of interval analysis: no minimum lies where the objective keeps rising or falling."""

import heapq
import math
from collections.abc import Mapping

from ..algebra.calculus import gradient
from ..algebra.expr import Atom, Expr, Point
from ..algebra.intervals import Interval, interval
from ..algebra.program import Program

_MOST_BISECTIONS = 1000
_RADII = tuple(4.0**k for k in range(12))


def within_reach(program: Program) -> Program:
    """Returns the program with finite bounds that every minimum keeps, where those can be shown.

    It takes the continuous variables that are in no row. Spatial branching need not end on an unbounded one.
    """
    in_rows = {j for row in program.rows for j in row.body.variables}
    bounded = program.copy()
    for j, variable in program.variables.items():
        if variable.integer or j in in_rows or math.isfinite(variable.upper - variable.lower):
            continue
        terms = program.objective.involving({j})
        bounded.restrict(j, _limit(terms, j, bounded.box(), -1), _limit(terms, j, bounded.box(), 1))
    return bounded


def _is_never_zero(expr: Expr) -> bool:
    """True for one product of exponentials and negative powers, whose range may yet come arbitrarily near 0."""
    factors = [factor for monomial in expr.terms for factor in monomial]
    return len(expr.terms) == 1 and all(isinstance(f, Atom) and (f.function == "exp" or f.power < 0) for f in factors)


def _limit(objective: Expr, j: int, box: Mapping[int, Interval], direction: int) -> float:
    """A value of variable j beyond which the objective rises strictly in this direction; infinite if none is found."""
    near, far = box[j] if direction > 0 else box[j][::-1]
    if math.isfinite(far):
        return far
    slope = gradient(objective, {j}).get(j, Expr()) * direction
    for radius in _RADII:
        start = (near if math.isfinite(near) else 0.0) + direction * radius
        beyond = {**box, j: (min(start, far), max(start, far))}
        if all(_is_smooth_on(atom, beyond) for atom in objective.atoms()) and interval(slope, beyond)[0] > 0:
            return start + direction * radius  # The margin covers roundoff in the slope.
    return far


def _is_smooth_on(atom: Atom, box: Mapping[int, Interval]) -> bool:
    """True if the box holds no pole, kink or end of the atom's domain."""
    if atom.function in ("exp", "sin", "cos") or (atom.function == "pow" and atom.power > 0 and not atom.power % 1):
        return True
    lowest = interval(atom.argument, box)[0]
    return lowest > 0 or (lowest == 0 and _is_never_zero(atom.argument))


def minimize_univariate(program: Program, absolute_gap: float) -> tuple[Point, float] | None:
    """Returns the best point found and a dual bound, by interval branch and bound with the mean value form.

        f(X) lies in f(e) + f'(X) (X - e), for either end e of X.

    Returns None unless the program has no rows, and one bounded continuous variable on which f has a derivative.
    """
    if len(program.variables) != 1 or program.rows:
        return None
    ((j, variable),) = program.variables.items()
    objective = program.objective
    if variable.integer or not math.isfinite(variable.upper - variable.lower):
        return None
    if not all(_is_differentiable_on(atom, program.box()) for atom in objective.atoms()):
        return None
    slope = gradient(objective).get(j, Expr())
    values = {x: objective.value({j: x}) for x in (variable.lower, variable.upper)}
    least = min(values.values())
    boxes = [(-math.inf, variable.lower, variable.upper)]
    while boxes and boxes[0][0] < least - absolute_gap and len(values) < _MOST_BISECTIONS:
        _, low, high = heapq.heappop(boxes)
        middle = (low + high) / 2
        values[middle] = objective.value({j: middle})
        least = min(least, values[middle])
        if not low < middle < high:
            return None
        for part in ((low, middle), (middle, high)):
            falling, rising = interval(slope, {j: part})
            if not (falling > 0 or rising < 0):  # Otherwise its minimum is at an end, and the ends are evaluated.
                lowest = max(values[part[0]] + falling * (middle - low), values[part[1]] - rising * (middle - low))
                heapq.heappush(boxes, (lowest, *part))
    if not all(map(math.isfinite, values.values())):
        return None
    return {j: min(values, key=values.__getitem__)}, min(least, boxes[0][0] if boxes else least)


def _is_differentiable_on(atom: Atom, box: Mapping[int, Interval]) -> bool:
    """True if the atom is smooth on the box, or is a power above 1 of something that is never negative there."""
    is_power = atom.function == "pow" and atom.power > 1
    return _is_smooth_on(atom, box) or (is_power and interval(atom.argument, box)[0] >= 0)
