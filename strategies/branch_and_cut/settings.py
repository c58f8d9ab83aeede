"""Chooses the techniques from the shape of the relaxation. No choice here affects what is proven."""

from dataclasses import dataclass

import numpy as np

from bilevel import numerics
from bilevel.toolkit.tree import Indices, Milp

from .arrays import Bounds
from .lower_level import LowerLevel
from .relaxation import HighPointRelaxation

_FEWEST_BINARIES = 25
_LEAST_SHARE_OF_BINARIES = 0.8
_MOST_NONZEROS_PER_COLUMN = 30
_SMALLEST_WELL_SCALED = 1e-4
_MOST_BITS_TO_BRANCH_ON = 32


@dataclass(frozen=True)
class TreeSettings:
    """The techniques that suit one relaxation."""

    strengthen: bool
    """Use SCIP's presolve, cutting planes and heuristics, and write bilevel-free sets as rows."""
    generate_rows: bool
    """Run row generation before the tree."""
    is_dense: bool
    """Each LP is dear, so do without strong branching, and restart when reduced-cost fixing shrinks the matrix."""


def choose_settings(relaxation: HighPointRelaxation) -> TreeSettings:
    """Strengthens sparse, mostly binary relaxations that have too many decisions to branch through."""
    milp, levels = relaxation.milp, relaxation.lower_levels
    is_free = milp.lower < milp.upper
    is_dense = bool(is_free[milp.matrix.indices].sum() > _MOST_NONZEROS_PER_COLUMN * is_free.sum())
    integers = is_free & milp.integer
    binaries = integers & (milp.upper - milp.lower == 1)
    is_mostly_binary = binaries.sum() >= max(_FEWEST_BINARIES, _LEAST_SHARE_OF_BINARIES * integers.sum())
    linking = linking_columns(levels)
    has_few_decisions = (
        has_few_values(Bounds(milp.lower, milp.upper).of(linking)) and 0 < 2 * len(linking) <= is_free.sum()
    )
    has_interdiction = any(level.interdiction for level in levels)
    strengthen = bool(
        is_mostly_binary and is_well_scaled(milp) and not (is_dense or has_few_decisions or has_interdiction)
    )
    has_directions = bool(levels) and all(level.free_sets and level.follower.is_pure_integer for level in levels)
    return TreeSettings(strengthen, strengthen and has_directions, is_dense)


def linking_columns(levels: list[LowerLevel]) -> Indices:
    """Returns the linking variables of all the followers."""
    return np.unique(np.concatenate([np.zeros(0, dtype=int), *(level.follower.linking for level in levels)]))


def has_few_values(box: Bounds) -> bool:
    """True if a box of integers is small enough to branch through."""
    return bool(np.log2(np.maximum(box.upper - box.lower, 0.0) + 1).sum() <= _MOST_BITS_TO_BRANCH_ON)


def is_well_scaled(milp: Milp) -> bool:
    """True if solvers' presolve and cutting planes can be trusted with the rows' numbers."""
    coefficients = np.abs(milp.matrix.data)
    sides = np.abs(np.concatenate([milp.row_lower, milp.row_upper]))
    largest = max(coefficients.max(initial=1.0), sides[np.isfinite(sides)].max(initial=1.0))
    return bool(coefficients.min(initial=1.0) >= _SMALLEST_WELL_SCALED and largest <= numerics.LARGEST_WELL_SCALED)
