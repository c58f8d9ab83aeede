"""`Certificate`: the result of checking one point."""

from dataclasses import dataclass

_MOST_LISTED = 8


@dataclass(frozen=True)
class Violation:
    """A constraint, bound, integrality condition or shadow price that does not hold.

    Attributes:
        name: The component's name.
        level: The name of the level that declares it.
        problem: What is wrong, in words.
        amount: By how much, if that is known.
        allowed: The amount that would have been forgiven.
    """

    name: str
    level: str
    problem: str
    amount: float | None = None
    allowed: float | None = None

    def __str__(self) -> str:
        by = "" if self.amount is None else f" by {self.amount:.3g}"
        return f"'{self.name}' {self.problem}{by}" + ("" if self.allowed is None else f" (allowed {self.allowed:.1g})")


@dataclass(frozen=True)
class FollowerCheck:
    """One follower, solved again with all other variables fixed. Objectives are in its own sense.

    Attributes:
        name: The follower's name.
        verdict: "optimal", "suboptimal", "no optimum" or "unproven".
        objective: Its objective at the point.
        best: Its optimal value.
        regret: What it would gain by changing its response.
        allowed: The regret that is forgiven.
        reason: Why the verdict is not "optimal", where the regret does not say so.
    """

    name: str
    verdict: str
    objective: float | None = None
    best: float | None = None
    regret: float | None = None
    allowed: float | None = None
    reason: str = ""

    def __str__(self) -> str:
        if self.reason or self.verdict != "suboptimal":
            return f"follower '{self.name}' {self.reason or 'answers optimally'}"
        return (
            f"follower '{self.name}' gets {self.objective:.8g} but could get {self.best:.8g}: "
            f"regret {self.regret:.3g} (allowed {self.allowed:.1g})"
        )


@dataclass(frozen=True)
class Certificate:
    """The result of checking a point. It is true if every constraint holds, and every response is proven optimal.

    Attributes:
        objective: The leader's objective at the point.
        followers: The check of each follower.
        violations: What does not hold.
        assumptions: What was taken on the user's word.
        pessimistic_objective: The leader's objective if the followers break ties against it. See `certify`.
    """

    objective: float | None
    followers: tuple[FollowerCheck, ...] = ()
    violations: tuple[Violation, ...] = ()
    assumptions: tuple[str, ...] = ()
    pessimistic_objective: float | None = None

    @property
    def certified(self) -> bool:
        """The point is bilevel feasible."""
        return not self.violations and all(check.verdict == "optimal" for check in self.followers)

    @property
    def refuted(self) -> bool:
        """The point is shown to be wrong, rather than just not shown to be right."""
        return bool(self.violations) or any(c.verdict in ("suboptimal", "no optimum") for c in self.followers)

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why the point is not certified."""
        failed = (check for check in self.followers if check.verdict != "optimal")
        return tuple(map(str, (*self.violations, *failed)))

    def __bool__(self) -> bool:
        return self.certified

    def __str__(self) -> str:
        if self.certified:
            count = len(self.followers)
            who = "the follower answers" if count == 1 else f"all {count} followers answer"
            regret = max((check.regret or 0.0 for check in self.followers), default=0.0)
            lines = [f"certified: every constraint holds, and {who} optimally (largest regret {regret:.2g})"]
        else:
            reasons = self.reasons
            lines = ["not certified:", *(f"  {reason}" for reason in reasons[:_MOST_LISTED])]
            if len(reasons) > _MOST_LISTED:
                lines.append(f"  and {len(reasons) - _MOST_LISTED} more")
        if self.assumptions:
            more = f" (and {len(self.assumptions) - 1} more)" if len(self.assumptions) > 1 else ""
            lines.append(f"assuming that {self.assumptions[0]}{more}")
        if self.certified and self.objective is not None and self.pessimistic_objective == self.objective:
            lines.append("no other optimal answer breaks a constraint, or is worse for the leader")
        elif self.pessimistic_objective is not None:
            lines.append(f"with ties broken against the leader, its objective is {self.pessimistic_objective:.8g}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Certificate {self}>"
