"""Decides how each follower enters the program of `duality`."""

from typing import NamedTuple

from bilevel.toolkit import Level, Structure

from .choices import Option, choices_of
from .opposition import aligned_followers, opposed_followers


class Roles(NamedTuple):
    """The followers, by what stands for their optimality."""

    aligned: set[Level]
    """Nothing does: the leader wants what they want."""
    opposed: set[Level]
    """The dual objective replaces their cost."""
    choosing: dict[Level, list[list[Option]]]
    """Preference constraints, on these options."""
    others: list[Level]
    """A strong-duality row."""


def roles_of(problem: Structure, *, high_point: bool, preferences: bool) -> Roles:
    """Gives each follower the first role that it qualifies for. The keywords allow `aligned` and `choosing`."""
    aligned = aligned_followers(problem) if high_point else set()
    roles = Roles(aligned, opposed_followers(problem) - aligned, {}, [])
    for follower in problem.followers:
        if follower in aligned or follower in roles.opposed:
            continue
        if preferences and (choices := choices_of(problem, follower)):
            roles.choosing[follower] = choices
        else:
            roles.others.append(follower)
    return roles
