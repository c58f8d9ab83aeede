"""A large market in one pass: a local optimum, and the bound that its multipliers give."""

import math

import numpy as np

from bilevel.toolkit import Search

from ..form import ACCEPTED, Form
from ..polish import Candidate
from ..regions import Region
from .interior import Ascent, ascend
from .relaxation import Relaxation, relaxation_of

_SHARE_OF_GAP = 0.01
_FINEST_PRECISION = 1e-10
_SHARE_OF_TIME = 0.7
# A proof of infeasibility must survive loosening each row by this share of its terms.
_CLEAR_CONFLICT = 1e-9


def solve_directly(form: Form, regions: list[Region], search: Search) -> tuple[Candidate | None, float]:
    """The tariff, if it is certified, and a bound. They meet unless revenue is not concave or an energy limit binds."""
    relaxation = relaxation_of(form, regions)
    found = ascend(relaxation, search.clock.portion(_SHARE_OF_TIME))
    bound = prove(form, relaxation, found, search)
    tariff = candidate(form, relaxation, found)
    certified = form.keeps_rows(tariff.features) and search.try_point(form.point(tariff.features, search))
    return tariff if certified else None, bound


def precision_for(search: Search) -> float:
    """How finely to work out a bound, as a share of the objective's terms."""
    return max(search.gap * _SHARE_OF_GAP, _FINEST_PRECISION)


def prove(form: Form, relaxation: Relaxation, found: Ascent, search: Search) -> float:
    """Gives the search the bound of these multipliers, which is -inf if they show that the rules conflict."""
    multipliers = found.multipliers
    if found.breach > ACCEPTED:
        most = relaxation.part_bounds(multipliers, precision_for(search), gains=False)
        if relaxation.bound(multipliers, most) - relaxation.constant < -_CLEAR_CONFLICT * np.abs(multipliers).sum():
            names = form.weightiest(relaxation.origin, multipliers[: len(relaxation.origin)])
            search.prove_infeasible(f"no tariff keeps all the rules; look at {', '.join(names)}")
            return -math.inf
    bound = relaxation.bound(multipliers, relaxation.part_bounds(multipliers, precision_for(search)))
    search.prove_bound(-bound)
    return bound


def candidate(form: Form, relaxation: Relaxation, found: Ascent) -> Candidate:
    features, multipliers = form.answer(found.prices[: len(form.start)]), np.zeros(len(form.rhs))
    slack = (form.rhs - form.matrix @ features)[relaxation.origin]
    # An interior point leaves a trace of a multiplier on every row.
    multipliers[relaxation.origin] = np.where(slack < math.sqrt(ACCEPTED), found.multipliers[: len(slack)], 0.0)
    return Candidate(features, float(form.objective @ features) + form.constant, multipliers / form.row_scales)
