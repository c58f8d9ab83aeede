"""The optional reductions, in the order in which they apply, and the switches that turn them off."""

import logging
from collections.abc import Collection, Mapping

from ..clock import Clock
from ..errors import InputError
from . import level_sets
from .core.step import ReducedProblem
from .rules import (
    complementarity,
    cones,
    dual_fixing,
    epigraph,
    independent_parts,
    monotone_objective,
    objective_limit,
    on_off,
    piecewise_linear,
    ratios,
    singleton_rows,
    substitution,
    total_unimodularity,
)

_log = logging.getLogger(__name__)

RULES = (
    # Bring out each follower's objective, and split it.
    substitution.RULE,
    objective_limit.RULE,
    monotone_objective.RULE,
    independent_parts.RULE,
    # Bring out linearity and convexity.
    piecewise_linear.RULE,
    singleton_rows.RULE,
    on_off.RULE,
    ratios.RULE,
    cones.RULE,
    epigraph.RULE,
    # Relax the integers of followers that are otherwise convex by now.
    complementarity.RULE,
    total_unimodularity.RULE,
    # Bound what is left.
    dual_fixing.RULE,
)

INDEPENDENT_BLOCKS = "independent-blocks"
"""It is `auto` that splits a problem into blocks, but that is switched off like any rule."""
NAMES = (*(rule.name for rule in RULES), level_sets.NAME, INDEPENDENT_BLOCKS)
"""All that can be switched off. The level set comes last and apart, since it needs an incumbent."""


def presolve(reduced: ReducedProblem, clock: Clock, without: Collection[str] = ()) -> ReducedProblem:
    """Applies each rule once, in order, but for those named in `without`."""
    for rule in RULES:
        clock.checkpoint()
        if rule.name in without:
            _log.debug("reduction %s is switched off", rule.name)
        elif clock.expired:
            _log.info("skipping reduction %s: presolve is out of time", rule.name)
        else:
            reduced = reduced.then(rule.apply(reduced.problem, clock))
    return reduced


def switched_off(reductions: object) -> frozenset[str]:
    """Returns the names that the `reductions` argument of `solve` turns off.

    Args:
        reductions: True for all rules, False for none, or a mapping from names to True or False.
            A rule that the mapping does not name is on.

    Raises:
        InputError: For any other value, or an unknown name.
    """
    if not isinstance(reductions, Mapping):
        if not _is_truth_value(reductions):
            raise InputError(
                f"reductions must be True or False, or a mapping such as {{'on-off': False}}, not {reductions!r}."
            )
        return frozenset() if reductions else frozenset(NAMES)
    for name, is_on in reductions.items():
        if name not in NAMES:
            raise InputError(f"There is no optional reduction {name!r}. The names are: {', '.join(NAMES)}.")
        if not _is_truth_value(is_on):
            raise InputError(f"reductions[{name!r}] must be True or False, not {is_on!r}.")
    return frozenset(name for name, is_on in reductions.items() if not is_on)


def _is_truth_value(value: object) -> bool:
    return value in (True, False)
