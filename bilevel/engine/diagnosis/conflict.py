"""A set of constraints, bounds and followers that leaves no feasible point, and the sentence that says so."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from ...words import listed, quoted

_MOST_NAMED = 6


class Cause(StrEnum):
    """Why a problem is infeasible."""

    BOUNDS = "bounds"
    """A variable's bounds allow no value."""
    CONSTRAINTS = "constraints"
    """The constraints cannot hold together, whoever decides."""
    RESPONSES = "responses"
    """They can hold, but not at optimal responses."""
    NO_RESPONSE = "no response"
    """The followers have no optimal response."""
    TIES = "ties"
    """They hold at some optimal responses, and a pessimistic leader needs them to hold at all."""
    UNKNOWN = "unknown"
    """The time ran out before any of the others was shown."""


@dataclass(frozen=True)
class Conflict:
    """What is enough to make a problem infeasible, by the names in the user's model."""

    cause: Cause
    constraints: Sequence[str] = ()
    bounds: Sequence[str] | None = None
    """The bounds and integrality that take part, such as "x <= 4". None if they were not singled out."""
    followers: Sequence[str] = ()
    """Those whose optimality takes part."""
    is_minimal: bool = False
    """Without any one of the constraints or followers, the rest is feasible."""
    remedy: str = ""
    coupling: Sequence[str] = ()
    """Those of the constraints that hold the followers' variables."""

    def to_dict(self) -> dict[str, Any]:
        """Returns the entry `conflict` of a result's details."""
        facts = {"constraints": self.constraints, "bounds": self.bounds, "followers": self.followers}
        return {"cause": str(self.cause), **facts, "minimal": self.is_minimal}

    def __str__(self) -> str:
        parts = [self._statement(), self.remedy]
        if not self.is_minimal and len(self.constraints) + len(self.followers) > 1:
            parts.append("fewer of these may be enough")
        return "; ".join(filter(None, parts))

    def _statement(self) -> str:
        if self.cause is Cause.UNKNOWN:
            return "no decision has optimal responses that keep all constraints; no smaller conflict was found in time"
        if self.cause is Cause.BOUNDS:
            return f"the bounds allow no value: {', '.join(self.bounds or ())}"
        if self.cause is Cause.CONSTRAINTS:
            together = " together" if len(self.constraints) > 1 else ""
            return f"{_by_component(self.constraints)} cannot hold{together}{self._within_bounds()}"
        is_one = len(self.followers) == 1
        who = _by_component(self.followers, "followers")
        if len(self.followers) <= _MOST_NAMED:
            who = f"follower {who}" if is_one else f"followers {who}"
        rows, coupling = _by_component(self.coupling), set(self.coupling)
        others = [name for name in self.constraints if name not in coupling]
        decision = "decision of the leader" + (f" that keeps {_by_component(others)}" if others else "")
        if self.cause is Cause.RESPONSES:
            return f"{rows} can hold, but at no {decision} would {who} choose such a response"
        if self.cause is Cause.NO_RESPONSE:
            return f"{who} {'has' if is_one else 'have'} no optimal response to any {decision}"
        if rows:
            return f"no {decision} is sure to meet {rows} at every optimal response of {who}"
        return f"at every {decision}, ties of {who} make the leader's objective undefined or worsen without end"

    def _within_bounds(self) -> str:
        if self.bounds is None or len(self.bounds) > _MOST_NAMED:
            return " within the variables' bounds"
        return f" with {', '.join(self.bounds)}" if self.bounds else ""


def _by_component(names: Sequence[str], members: str = "rows") -> str:
    """Lists the names. If they are many, the members of each indexed component are counted instead."""
    if len(names) <= _MOST_NAMED:
        return quoted(names, _MOST_NAMED)
    families: dict[str, list[str]] = {}
    for name in names:
        stem = re.sub(r"\[[^]]*\]", "[*]", name).removesuffix("[*]")
        families.setdefault(stem, []).append(name)
    texts = [
        f"'{own[0]}'" if len(own) == 1 else f"{len(own):,} {members} of '{stem}'" for stem, own in families.items()
    ]
    return listed(texts, _MOST_NAMED)
