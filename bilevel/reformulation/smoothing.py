"""Rewrites followers so that first-order conditions describe them well, without changing their optimal responses."""

from ..algebra.expr import Expr
from ..clock import Clock
from ..model.structure import Structure
from ..reductions.core.editing import Edit
from ..reductions.rules import monotone_objective
from ..reductions.rules.epigraph import lift_followers
from .cones import dualise_cones


def smoothed(
    problem: Structure, *, cones: bool = True, clock: Clock | None = None
) -> tuple[Structure, dict[int, Expr], dict[str, Expr]]:
    """Puts followers' nonsmooth terms in epigraph form, and dualises their second-order cones.

    The reductions remove most kinks too, but they may be switched off, and an exported model has none.

    Args:
        problem: The bilevel problem.
        cones: Whether to dualise the cones.
        clock: When it runs out, the remaining followers stay as they are.

    Returns:
        The new problem; a starting value for each new variable, in terms of the old ones; and by follower's name, the
        terms that its cones added to its objective. The caller must require each of those to be zero.
    """
    clock = clock or Clock()
    step = monotone_objective.RULE.apply(problem, clock)
    if step is not None:
        problem = step.after
    edit = Edit(problem, clock)
    lift_followers(edit, roots=True)
    step = edit.step()
    definitions: dict[int, Expr] = {}
    if step is not None:
        problem, definitions = step.after, dict(step.new)
    if not cones:
        return problem, definitions, {}
    problem, starts, conic_terms = dualise_cones(problem, clock)
    return problem, definitions | starts, conic_terms
