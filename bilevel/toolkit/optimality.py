"""A follower's optimality conditions, its dual, and proven limits on its multipliers."""

from .._building.duality.break_even import multiplier_ranges
from .._building.duality.gap import duality_gap, has_dual
from .._building.duality.merit_order import merit_order_cuts
from .._building.duality.multiplier_bounds import restrict_multipliers
from .._building.duality.routes import Arc, Routes, routes_of, routes_of_parts
from ..engine.pessimistic.worst import worst_answers
from ..model.classification import box_seen_by
from ..model.conditions import Conditions, Side, impose, kink, optimality_conditions
from ..reformulation.smoothing import smoothed

__all__ = [
    "Arc",
    "Conditions",
    "Routes",
    "Side",
    "box_seen_by",
    "duality_gap",
    "has_dual",
    "impose",
    "kink",
    "merit_order_cuts",
    "multiplier_ranges",
    "optimality_conditions",
    "restrict_multipliers",
    "routes_of",
    "routes_of_parts",
    "smoothed",
    "worst_answers",
]
