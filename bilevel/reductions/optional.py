"""The reductions that `reductions=False` turns off, in the order in which they apply."""

from collections.abc import Callable

from ..clock import Clock
from ..model.structure import Structure
from .convex.cones import with_plain_cones
from .convex.gates import with_gates_as_limits
from .convex.maxima import without_kinks
from .convex.monotone import with_plainer_objectives
from .convex.ratios import without_ratios
from .integers.curves import with_curves_as_lines
from .integers.exclusions import without_idle_exclusions
from .integers.networks import with_networks_relaxed
from .smaller.bounds import with_tighter_bounds
from .smaller.definitions import without_defined_variables
from .smaller.limits import without_limits_on_objectives
from .smaller.parts import with_followers_split
from .smaller.singletons import with_singletons_as_bounds
from .step import Step

Reduction = Callable[[Structure, Clock], Step | None]
"""Returns None where it has nothing to do, or no time to do it."""

OPTIONAL: tuple[Reduction, ...] = (
    without_defined_variables,
    without_limits_on_objectives,
    with_plainer_objectives,
    with_followers_split,
    with_curves_as_lines,
    with_singletons_as_bounds,
    with_gates_as_limits,
    without_ratios,
    with_plain_cones,
    without_kinks,
    without_idle_exclusions,
    with_networks_relaxed,
    with_tighter_bounds,
)
