"""Rewrites followers so that first-order conditions describe them well, without changing their answers."""

from bilevel.reductions.convex.maxima import lift_followers
from bilevel.reductions.convex.monotone import with_plainer_objectives
from bilevel.reductions.editing import Edit
from bilevel.toolkit import Clock, Expr, Structure


def smoothed(problem: Structure) -> tuple[Structure, dict[int, Expr]]:
    """The problem with each kink that a new follower variable can remove gone, and what those variables stand for.

    The reductions do most of this too, but they may be turned off, and an exported model has none.
    """
    if (plainer := with_plainer_objectives(problem, Clock())) is not None:
        problem = plainer.after
    edit = Edit(problem, Clock())
    lift_followers(edit, roots=True)
    step = edit.step("", "")
    return (problem, {}) if step is None else (step.after, dict(step.new))
