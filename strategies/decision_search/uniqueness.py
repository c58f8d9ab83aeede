"""The variables on which all of a convex follower's optimal responses agree."""

import numpy as np

from bilevel import numerics
from bilevel.toolkit import Expr, Kind, Level
from bilevel.toolkit.algebra import gradient, separate

_SAMPLE_POINTS = (-1.3, 0.3, 1.7, 41.0)


def strictly_convex_variables(follower: Level, cost: Expr) -> set[int]:
    """Returns variables along which a convex cost is strictly convex, so that their optimal values are unique.

    Args:
        follower: Nothing is returned unless it is proven convex.
        cost: Its objective at one decision, since the leader may switch curvature off.
    """
    if follower.kind is not Kind.CONVEX or follower.convexity_assumed:
        return set()
    found: set[int] = set()
    for part in separate(cost, follower.own):
        if part.degree() == 2:
            found |= _outside_the_null_space(part)
        elif len(part.variables) == 1 and _is_nowhere_linear(part):
            found |= part.variables
    return found


def _outside_the_null_space(quadratic: Expr) -> set[int]:
    """The variables that no direction of zero curvature moves."""
    position = {j: k for k, j in enumerate(quadratic.variables)}
    hessian = np.zeros((len(position), len(position)))
    for i, partial in gradient(quadratic).items():
        for j, entry in partial.linear.items():
            hessian[position[i], position[j]] = entry
    values, vectors = np.linalg.eigh(hessian)
    null_space = vectors[:, values <= numerics.NONLINEAR_TOLERANCE * values[-1]]
    movement = np.abs(null_space).sum(axis=1)
    return {j for j, k in position.items() if movement[k] < numerics.ROUNDOFF}


def _is_nowhere_linear(function: Expr) -> bool:
    """True for an analytic function of one variable that is curved somewhere: it is then linear on no interval."""
    atoms = list(function.atoms())
    if not atoms:
        return True
    if not all(atom.function in ("exp", "log", "pow") and atom.argument.degree() == 1 for atom in atoms):
        return False
    (j,) = function.variables
    second = gradient(gradient(function).get(j, Expr())).get(j, Expr())
    for x in _SAMPLE_POINTS:
        terms = [Expr({monomial: c}).value({j: x}) for monomial, c in second.terms.items()]
        if abs(sum(terms)) > numerics.FEASIBILITY * sum(map(abs, terms)):
            return True
    return False
