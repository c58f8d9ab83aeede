"""Rewrites followers so that first-order conditions describe them well, without changing their answers."""

from ..algebra.expr import Expr
from ..clock import Clock
from ..model.structure import Structure
from ..reductions.editing import Edit
from ..reductions.rules import monotone_objective
from ..reductions.rules.epigraph import lift_followers
from .cones import with_cones_priced


def smoothed(problem: Structure, *, cones: bool = True) -> tuple[Structure, dict[int, Expr], dict[str, Expr]]:
    """The problem without the kinks that new variables can remove, and with `cones`, with its cones priced.

    Also returns what the new variables stand for, and by follower, the priced terms, which must come to zero.
    The reductions remove most kinks too, but they may be turned off, and an exported model has none.
    """
    if (plainer := monotone_objective.RULE.apply(problem, Clock())) is not None:
        problem = plainer.after
    edit = Edit(problem, Clock())
    lift_followers(edit, roots=True)
    step = edit.step("", "")
    problem, meanings = (problem, {}) if step is None else (step.after, dict(step.new))
    problem, prices, zeros = with_cones_priced(problem) if cones else (problem, {}, {})
    return problem, meanings | prices, zeros
