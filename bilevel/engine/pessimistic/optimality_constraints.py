"""Constraints f(x, y') <= f(x, y) that make a copy y' of a follower's variables as good a response as y."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

from ... import numerics
from ..._building.networks import is_totally_unimodular
from ..._building.steps import common_step
from ...algebra.calculus import is_smooth
from ...algebra.expr import Expr
from ...algebra.intervals import interval
from ...certification.curvature import LinearForm, curved_forms, independent, is_always_strictly_curved, linear_forms
from ...model.classification import box_seen_by
from ...model.structure import Kind, Level, Structure


class TieClass(IntEnum):
    """Which ties a copy may use. Any subset of them gives a valid bound, and a smaller one an easier problem."""

    STRUCTURAL = 0
    """Those that hold whatever the decision. Their constraints are linear."""
    PARAMETRIC = 1
    """Also those that some decisions bring about, such as equal prices."""
    ALL = 2
    """Also those between separate optima of a curved objective."""


class OptimalityConstraint(NamedTuple):
    """What makes a copy of a follower's variables as good as the follower's own."""

    copied: tuple[int, ...]
    """The variables that may differ."""
    equal: list[Expr]
    """Each has the same value for the copy and for the follower."""
    cost: Expr
    """It is no higher for the copy."""
    is_exact: bool
    """The copy may use every tie."""


def optimality_constraint(problem: Structure, follower: Level, ties: TieClass) -> OptimalityConstraint:
    """Returns the constraint for a copy that may use the given class of ties."""
    is_exact = is_always_strictly_curved(problem, follower)
    if ties is TieClass.ALL and not is_exact:
        return OptimalityConstraint(follower.variables, [], follower.own_objective, is_exact=True)
    # A nonsmooth term is flat on either side, so it counts with the cost, and holds no form constant.
    nonsmooth = _nonsmooth_terms(follower)
    forms = independent(curved_forms(follower.own_objective - nonsmooth, follower.own))
    if nonsmooth.terms and not forms:
        is_exact = True
    costs = {
        m: form for m, form in linear_forms(follower.own_objective, follower.own).items() if not _spans(forms, form)
    }
    parametric = [form for factors, form in costs.items() if factors]
    if ties is TieClass.STRUCTURAL and parametric:
        is_exact = False
        forms = independent([*forms, *parametric])
        costs = {factors: form for factors, form in costs.items() if not factors and not _spans(forms, form)}
    held = {j for form in forms if len(form) == 1 for j in form}
    cost = Expr.sum(
        Expr({factors: 1.0}) * Expr.affine({j: c for j, c in form.items() if j not in held})
        for factors, form in costs.items()
    )
    return OptimalityConstraint(
        copied=tuple(j for j in follower.variables if j not in held),
        equal=[Expr.affine(form) for form in forms if len(form) > 1],
        cost=cost + nonsmooth,
        is_exact=is_exact,
    )


def _nonsmooth_terms(follower: Level) -> Expr:
    if not follower.is_convex:
        return Expr()
    return Expr({m: c for m, c in follower.own_objective.terms.items() if not is_smooth(Expr({m: c}), follower.own)})


def _spans(forms: list[LinearForm], form: LinearForm) -> bool:
    return bool(forms) and len(independent([*forms, form])) == len(forms)


def lexicographic_objective(problem: Structure, follower: Level, harm: Expr) -> Expr | None:
    """Returns W * cost - harm, which ranks responses by the follower's cost first, and by the largest harm second.

    A weight W exists if the cost moves in steps and the harm of one step is bounded: over integer variables, or along
    the edges of a totally unimodular polyhedron. Otherwise, or if W would be too large for a solver, it returns None.
    """
    costs = follower.own_objective.linear
    if not costs or follower.own_objective.degree() > 1 or (step := common_step(costs.values())) is None:
        return None
    harm /= min(map(abs, harm.terms.values()))
    if all(problem.variables[j].integer for j in costs):
        low, high = interval(harm, problem.box | dict(box_seen_by(follower, problem)))
        largest_harm = high - low
    elif harm.degree() <= 1 and follower.kind is Kind.LINEAR and is_totally_unimodular(follower):
        largest_harm = sum(map(abs, harm.linear.values()))
    else:
        return None
    if not largest_harm * max(map(abs, costs.values())) / step <= numerics.LARGEST_WELL_SCALED:
        return None
    weight = math.ceil(largest_harm) + 1
    return Expr.affine({j: weight * round(cost / step) for j, cost in costs.items()}) - harm
