"""Narrows the premiums to those of the tariffs that could beat the best one.

A premium that is known only to a range loosens every bound. But it takes low prices to use up an energy limit, and a
good tariff has none so low.
"""

from dataclasses import replace

import numpy as np

from ...market import Array
from ..direct.solving import precision_for
from ..form import Form
from ..narrowing import narrowed
from ..regions import Region
from .progress import Progress

_WORTH_ANOTHER_PASS = 0.8


def narrow_premiums(form: Form, regions: list[Region], progress: Progress, multipliers: Array) -> bool:
    """Proves the bound that follows, and says whether another pass may gain more."""
    relaxation, precision = progress.conditions.relaxation, precision_for(progress.search)
    least, most = relaxation.premiums
    if progress.found is None or not most.any():
        return False
    bound = relaxation.bound(multipliers, relaxation.part_bounds(multipliers, precision))
    low, high = relaxation.promising(multipliers, max(bound - progress.value, 0.0), precision)
    boxes = [
        replace(region, prices=(low[p.prices], high[p.prices]), premiums=(least[p.customers], most[p.customers]))
        for region, p in zip(regions, form.parts, strict=True)
    ]
    fewer = most.copy()
    for box in narrowed(form, boxes, progress.search.clock):
        fewer[form.parts[box.part].customers] = box.premiums[1]
    relaxation = replace(relaxation, premiums=(least, fewer))
    progress.conditions, progress.cutoff = replace(progress.conditions, relaxation=relaxation), progress.value
    progress.prove(relaxation.bound(multipliers, relaxation.part_bounds(multipliers, precision)))
    return bool(np.any(fewer < _WORTH_ANOTHER_PASS * most))
