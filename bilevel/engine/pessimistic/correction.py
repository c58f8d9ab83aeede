"""Relaxation and correction: solve an optimistic problem, see what ties do to its decision, and guard against that."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

from ...algebra.expr import Point
from ...errors import Unsupported
from ...model.structure import Structure
from ..core.search import Search
from ..core.strategy import Strategy
from .cast import Tilt
from .copies import Depth
from .nesting import Nested, rank_on
from .plans import Harm, Plan
from .proposals import Proposals
from .relaxation import Relaxation

_SHARE_OF_TIME, _SHARE_TO_RESTRICT = 0.95, 0.25
# The problems that guard against ties are harder than the one that is ranked.
_DISCOUNT = 0.5
_LEAST_TILT, _SAFE_TILT = 1e-5, 1e-3


@dataclass(frozen=True)
class Corrected(Strategy):
    """An optimistic strategy, serving a pessimistic problem."""

    strategy: Strategy
    serves_pessimistic = True

    @property
    def portable(self) -> bool:  # type: ignore[override]
        return self.strategy.portable

    def assess(self, problem: Structure) -> float:
        return rank_on(self.strategy, Relaxation(problem, Plan()).problem) * _DISCOUNT

    def run(self, problem: Structure, search: Search) -> str | None:
        rounds = _Rounds(self.strategy, problem, search)
        reason = rounds.play()
        rounds.proposals.finish()
        return reason


class _Rounds:
    def __init__(self, strategy: Strategy, problem: Structure, search: Search) -> None:
        self._strategy, self._problem, self._search = strategy, problem, search
        self.proposals = Proposals(problem, search)
        self._concerns = self.proposals.concerns
        self._may_restrict = self._may_give_up = True

    def play(self) -> str | None:
        search, relaxation = self._search, Relaxation(self._problem, Plan())
        while True:
            plan = relaxation.plan
            try:
                inner, reason = self._solve(relaxation, _SHARE_OF_TIME, proves=True)
            except Unsupported as refusal:
                if not plan.guarded:
                    raise
                # Any advice that follows the first sentence is about a follower that the user never wrote.
                why = refusal.reason.partition(". ")[0]
                reason = f"followers have ties, and the problem that guards against them is refused: {why}"
                break
            state = inner.state
            for key, value in state.details.items():
                search.note(key, value)
            if state.best is None:
                if state.bound == math.inf:
                    search.prove_infeasible(self._why_infeasible(plan, state.proofs.get(inner.source, "")))
                break
            harms = self.proposals.conclude(relaxation, state.best)
            if state.unbounded and relaxation.is_exact and search.best is not None:
                search.prove_unbounded(state.proofs[inner.source])
            if search.done or not (harms is None or harms or state.unbounded):
                break
            plan = plan.against(self._problem, self._concerns, harms or [])
            if state.unbounded:
                plan = plan._replace(guarded=frozenset(range(len(self._concerns))))
            if (following := self._next(relaxation, plan, harms or [])) is None:
                reason = "ties cost the leader more than any bound that was proven accounts for"
                break
            if following.plan.depth > relaxation.plan.depth and not state.unbounded:
                self._restrict(plan)
            if search.done:
                break
            relaxation = following
        self._restrict(plan)
        return reason

    def _next(self, last: Relaxation, plan: Plan, harms: list[Harm]) -> Relaxation | None:
        """The plan if it comes to something new, and else the same with more ties."""
        for depth in Depth:
            if depth >= plan.depth:
                deeper = plan._replace(depth=depth)
                if depth is Depth.PRICED and plan.depth is Depth.LASTING:
                    deeper = deeper.against(self._problem, self._concerns, harms)
                relaxation = Relaxation(self._problem, deeper)
                if relaxation.signature != last.signature or (relaxation.is_exact and not last.is_exact):
                    return relaxation
        return None

    def _restrict(self, plan: Plan) -> None:
        """Looks for points among the decisions that are safe even from answers which are only nearly optimal."""
        search, near, guarded = self._search, self.proposals.latest, plan.guarded
        if not self._may_restrict or near is None or not guarded:
            return
        self._may_restrict = False
        for share in (max(search.gap / 4, _LEAST_TILT), _SAFE_TILT):
            while not search.done:
                restriction = Relaxation(self._problem, Plan(guarded), Tilt(share, near))
                try:
                    found = self._solve(restriction, _SHARE_TO_RESTRICT, proves=False)[0].state.best
                except Unsupported:
                    return
                harms = None if found is None else self.proposals.conclude(restriction, found)
                if harms == []:
                    return
                if not (harmed := {harm.position for harm in harms or []} - guarded):
                    break
                guarded |= harmed

    def _solve(self, relaxation: Relaxation, share: float, *, proves: bool) -> tuple[Search, str | None]:
        search, plan = self._search, relaxation.plan
        nested = Nested(relaxation.problem, search, share, partial(self._on_point, relaxation, proves), proves=proves)
        nested.assess(self._strategy)
        if plan.guarded:
            search.record("guard", concerns=len(plan.guarded), variables=len(relaxation.problem.variables))
        return nested.search, nested.run(self._strategy, search.best)

    def _on_point(self, relaxation: Relaxation, proves: bool, point: Point) -> bool:
        """A tie that no price breaks will turn up at other decisions too, so a problem that ignores it is given up."""
        harms, last = self.proposals.offer(relaxation, point), relaxation.plan
        if not (proves and self._may_give_up and harms):
            return False
        plan = last.against(self._problem, self._concerns, harms)
        if len(plan.mirrors) == len(last.mirrors):
            plan = last.against(self._problem, self._concerns, (harm for harm in harms if harm.is_lasting))
            if plan.guarded == last.guarded:
                return False
        following = Relaxation(self._problem, plan)
        try:
            rank_on(self._strategy, following.problem)
        except Unsupported:
            self._may_give_up = False
        return self._may_give_up and following.signature != relaxation.signature

    def _why_infeasible(self, plan: Plan, given: str) -> str:
        rows = list(dict.fromkeys(row for k in sorted(plan.guarded) if (row := self._concerns[k].row) is not None))
        if not rows:
            endless = "at every decision that is open to the leader, ties make its objective worsen without end"
            return endless if plan.guarded else given
        names = ", ".join(f"'{row.name}'" for row in rows[:3]) + f" and {len(rows) - 3} more" * (len(rows) > 3)
        reason = f"no decision keeps {names} for every optimal answer of the followers"
        if any(row.lower == row.upper for row in rows):
            reason += "; if an equality only names a quantity, make that a pyo.Expression"
        return reason
