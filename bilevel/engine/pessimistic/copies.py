"""What holds a copy of a follower's variables to answers that are as good as the follower's own."""

from __future__ import annotations

import math
from enum import IntEnum
from fractions import Fraction
from typing import NamedTuple

from ...algebra.calculus import is_smooth
from ...algebra.expr import Expr
from ...algebra.intervals import interval
from ...certification.ties.curvature import (
    LinearForm,
    curved_forms,
    independent,
    is_always_strictly_curved,
    linear_forms,
)
from ...model.classification import box_seen_by
from ...model.structure import Kind, Level, Structure

_WIDEST_SPREAD = 1e6
_LARGEST_DENOMINATOR = 1000


class Depth(IntEnum):
    """Which ties a copy may use. Any part of them gives a valid bound, and a smaller part an easier problem."""

    LASTING = 0
    """Those that no change of prices would break. Their rows are linear."""
    PRICED = 1
    """Also those that prices bring about."""
    ALL = 2
    """Also those between separate optima of a curved objective."""


class Leash(NamedTuple):
    free: tuple[int, ...]
    """The variables that are copied."""
    pins: list[Expr]
    """Each has the same value for the copy and the follower."""
    cost: Expr
    """It is no higher for the copy."""
    is_exact: bool
    """The copy may use every tie."""


def leash(problem: Structure, follower: Level, depth: Depth) -> Leash:
    is_exact = is_always_strictly_curved(problem, follower)
    if depth is Depth.ALL and not is_exact:
        return Leash(follower.variables, [], follower.stake, True)
    # A kink is flat on either side, so it counts with the cost, and holds nothing in place.
    kinks = _kinks(follower)
    versions = independent(curved_forms(follower.stake - kinks, follower.own))
    is_exact |= bool(kinks.terms) and not versions
    costs = {m: form for m, form in linear_forms(follower.stake, follower.own).items() if not _spans(versions, form)}
    if depth is Depth.LASTING and (priced := [form for factors, form in costs.items() if factors]):
        versions, is_exact = independent([*versions, *priced]), False
        costs = {(): costs[()]} if () in costs and not _spans(versions, costs[()]) else {}
    held = {j for form in versions if len(form) == 1 for j in form}
    cost = Expr.sum(
        Expr({factors: 1.0}) * Expr.affine({j: c for j, c in form.items() if j not in held})
        for factors, form in costs.items()
    )
    pins = [Expr.affine(form) for form in versions if len(form) > 1]
    return Leash(tuple(j for j in follower.variables if j not in held), pins, cost + kinks, is_exact)


def _kinks(follower: Level) -> Expr:
    terms = follower.stake.terms.items() if follower.is_convex else ()
    return Expr({monomial: c for monomial, c in terms if not is_smooth(Expr({monomial: c}), follower.own)})


def _spans(versions: list[LinearForm], form: LinearForm) -> bool:
    return bool(versions) and len(independent([*versions, form])) == len(versions)


def exact_blend(problem: Structure, follower: Level, harm: Expr) -> Expr | None:
    """An objective that ranks answers by the follower's own first, and by the harm that they do second.

    It exists where the follower's objective moves in steps, and the harm of a step is bounded.
    """
    stake, slopes = follower.stake, follower.stake.linear
    if not slopes or stake.degree() > 1 or (step := _common_step(list(slopes.values()))) is None:
        return None
    harm /= min(map(abs, harm.terms.values()))
    if all(problem.variables[j].integer for j in slopes):
        low, high = interval(harm, problem.box | dict(box_seen_by(follower, problem)))
        reach = high - low
    elif harm.degree() <= 1 and _is_network(follower):
        reach = sum(map(abs, harm.linear.values()))
    else:
        return None
    if not reach * max(map(abs, slopes.values())) / step <= _WIDEST_SPREAD:
        return None
    return Expr.affine({j: round(c / step) * (math.ceil(reach) + 1) for j, c in slopes.items()}) - harm


def _common_step(numbers: list[float]) -> float | None:
    least = min(map(abs, numbers))
    ratios = {number / least: Fraction(number / least).limit_denominator(_LARGEST_DENOMINATOR) for number in numbers}
    if not all(math.isclose(ratio, fraction, rel_tol=1e-13) for ratio, fraction in ratios.items()):
        return None
    parts = math.lcm(*(fraction.denominator for fraction in ratios.values()))
    return least / parts if parts <= _WIDEST_SPREAD else None


def _is_network(follower: Level) -> bool:
    """Along each edge of such a feasible set, all variables that move do so at the same rate."""
    if follower.kind is not Kind.LINEAR:
        return False
    ends: set[tuple[int, bool]] = set()
    for row in follower.rows:
        part = row.body.involving(follower.own)
        if len(part.variables & follower.own) <= 1:
            continue
        own = {(j, c > 0) for j, c in part.linear.items()}
        if part.degree() > 1 or len(set(map(abs, part.linear.values()))) > 1 or own & ends:
            return False
        ends |= own
    return True
