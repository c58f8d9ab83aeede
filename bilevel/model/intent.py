"""Warns of models that are legal but were hardly meant."""

import inspect
import warnings
from collections.abc import Iterator

from ..errors import BilevelWarning
from ..words import quoted
from .ownership import THREE_LEVELS_RECIPE, Declared
from .strays import stray_attributes
from .structure import Kind, Level, Structure


def warn_of_mistakes(problem: Structure, declared: list[Declared]) -> None:
    """Issues one `BilevelWarning` for each kind of mistake that the model shows."""
    followers = list(zip(problem.followers, declared[1:], strict=True))
    kinds = (
        stray_attributes(declared),
        _rows_without_own_variables(followers),
        _objectives_without_own_variables(problem),
        _leader_without_influence(problem),
    )
    for messages in kinds:
        if (message := next(messages, None)) is not None:
            warnings.warn(message, BilevelWarning, stacklevel=_frames_to_the_caller())


def _rows_without_own_variables(followers: list[tuple[Level, Declared]]) -> Iterator[str]:
    for follower, declared in followers:
        idle = [row.name for row in follower.rows if row.body.variables and row.body.variables.isdisjoint(follower.own)]
        if idle and declared.curves:
            idle = [name for name in idle if not name.startswith(tuple(f"{curve.name}." for curve in declared.curves))]
        if idle:
            yield (
                f"Constraint {quoted(idle, 1)} of follower '{follower.name}' holds none of that follower's variables, "
                "so it restricts the leader. Move it to the leader, or declare the variable inside the follower."
            )


def _objectives_without_own_variables(problem: Structure) -> Iterator[str]:
    """An objective of 0 is the usual way to say that any feasible response will do, so it is taken as meant."""
    for follower in problem.followers:
        objective = follower.objective
        if not objective.terms or not follower.variables or not objective.variables.isdisjoint(follower.own):
            continue
        others = sorted({problem.owner[j].name for j in objective.variables - problem.leader.own})
        if others:
            fix = (
                f"It takes the response of {quoted(others)} as given. To anticipate that would make three levels: "
                f"{THREE_LEVELS_RECIPE}."
            )
        else:
            fix = "Declare what it chooses inside it, and use variables, not their values. If it is meant, write 0."
        yield (
            f"The objective '{follower.objective_name}' holds none of the variables of follower '{follower.name}', "
            f"so all its choices tie. {fix}"
        )


def _leader_without_influence(problem: Structure) -> Iterator[str]:
    leader = problem.leader
    if not all(leader.own.isdisjoint(follower.linking_variables) for follower in problem.followers):
        return
    decisions = decisions_of(problem)
    if decisions and not _may_be_meant_without_influence(problem):
        yield (
            f"No follower depends on the leader's {quoted(decisions)}, so the responses are the same at every "
            "decision. A follower's objective or constraints must hold the variable itself, not its value or a Param. "
            "In its objective, only a term that also holds one of its own variables can change its choice."
        )


def decisions_of(problem: Structure) -> list[str]:
    """Returns the names of the leader's variables, without those that only write its logic."""
    return [problem.name(j) for j in problem.leader.variables if j not in problem.completable]


def _may_be_meant_without_influence(problem: Structure) -> bool:
    """True if the leader may be there to meet a coupling constraint, or to choose among separate optima.

    A leader that earns a price times a response surely meant the follower to see that price.
    """
    leader = problem.leader
    if any(follower.kind is Kind.NONCONVEX for follower in problem.followers):
        return True
    is_coupled = any(not row.body.variables <= leader.own for row in leader.rows)
    return is_coupled and leader.objective.involving(leader.own).variables <= leader.own


def _frames_to_the_caller() -> int:
    frame = inspect.currentframe()
    depth = 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("bilevel."):
        frame = frame.f_back
        depth += 1
    return depth
