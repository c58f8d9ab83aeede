"""Presolves the KKT system: bounds its multipliers and slacks, drops the pairs that this settles, and adds cuts."""

import logging
import math

from bilevel import numerics
from bilevel._building.duality.multiplier_bounds import structural_bounds
from bilevel.toolkit import Clock
from bilevel.toolkit.algebra import Interval
from bilevel.toolkit.optimality import merit_order_cuts

from .forms.single_level import SingleLevel
from .probing import Prober

_log = logging.getLogger(__name__)

# A larger bound does a solver's numerics more harm than its relaxation good.
_LARGEST_USEFUL_BOUND = 10 * numerics.LARGEST_WELL_SCALED


def presolve(single: SingleLevel, clock: Clock, *, needs_bounds: bool = False) -> dict[int, Interval]:
    """Changes `single` in place, and returns bounds on all its variables.

    Each bilevel-feasible point keeps some of its multipliers, and all those that the model uses as shadow prices. So
    it must be called only once.

    Args:
        single: The KKT system.
        clock: When it runs out, the bounds are valid but wider.
        needs_bounds: The complementarity form rests on bounds, so derive them even where the relaxation gains nothing.
    """
    program = single.program
    box = program.box() | single.problem.box
    followers = single.problem.followers
    multipliers_matter = any(f.duals or not f.own.issuperset(f.own_objective.variables) for f in followers)
    # With fixed costs and a linear program, the multipliers have no part in the relaxation's bound.
    if program.is_linear and not (multipliers_matter or needs_bounds):
        return box
    for conditions in single.conditions:
        if clock.expired:
            break
        needed = [side.multiplier for side in conditions.sides]
        for j, (low, high) in structural_bounds(conditions, needed, box, clock).items():
            box[j] = (max(low, box[j][0]), min(high, box[j][1]))
    if not Prober(single, clock).run(box):
        return program.box() | single.problem.box
    multipliers = (side.multiplier for conditions in single.conditions for side in conditions.sides)
    for j in (*multipliers, *(j for pair in single.pairs for j in (pair.slack, pair.multiplier))):
        low, high = box[j]
        program.restrict(j, -usable_upper(-low), usable_upper(high))
    before = len(single.pairs)
    single.pairs = [pair for pair in single.pairs if box[pair.slack][1] > 0 and box[pair.multiplier][1] > 0]
    if multipliers_matter:
        cuts = [cut for conditions in single.conditions for cut in merit_order_cuts(conditions, box)]
        program.rows += cuts
        single.merit_order_cuts = len(cuts)
    _log.info("presolve: %d of %d pairs left, %d merit-order cuts", len(single.pairs), before, single.merit_order_cuts)
    return box


def usable_upper(bound: float) -> float:
    """Widens an upper bound to one that is no trouble to a solver: neither huge, nor all but zero."""
    if bound > _LARGEST_USEFUL_BOUND:
        return math.inf
    return max(bound, numerics.PRESOLVE_MARGIN) if bound > 0 else 0.0
