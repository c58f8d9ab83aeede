"""The `decision-search` strategy."""

from __future__ import annotations

import math
from dataclasses import dataclass

from bilevel import Strategy, Unsupported
from bilevel.toolkit import Kind, Search, Structure

from .answers import BestAnswers, Oracle, Responses, are_independent
from .cells.axes import axes_of
from .cells.bisection import Bisection
from .descent import Descent
from .linear import LinearAnswers, is_linear_after
from .space import Space, decisions_of
from .tree import Tree
from .worst import WorstAnswers

_MOST_ENTRIES = 5_000_000
# Work is counted in warm LPs. Followers that are solved afresh cost about this many each.
_COLD_SOLVE = 50
_RANK_BY_WORK = ((3e3, 58), (3e5, 48), (1e7, 25), (1e9, 6))
_RANK_BY_AXES = {1: 55, 2: 50, 3: 35}
_MANY_CURVED_VARIABLES, _MOST_FOLLOWERS = 8, 50
_LOCAL_RANK = 2
_LOCAL_WORK, _FEWEST_LOCAL_TRIES = 3000, 60


@dataclass(frozen=True)
class DecisionSearch(Strategy):
    """Tries the leader's decisions: nearby ones for a good point, then all for a proof, if they are few."""

    name = "decision-search"
    portable = True
    serves_pessimistic = True

    @property
    def takes_reductions(self) -> bool:
        return True

    def assess(self, problem: Structure) -> float:
        decisions = decisions_of(problem)
        if len(decisions) * len(problem.leader.rows) > _MOST_ENTRIES:
            raise Unsupported(f"the leader's decisions times its constraints exceed {_MOST_ENTRIES:,}")
        if axes := axes_of(problem):
            # With few answers to follow, or none that is curved, the optimality conditions are as quick and exact.
            curved = [len({j for m in f.stake.split(f.own) if len(m) == 2 for j in m}) for f in problem.followers]
            suits = sum(curved) >= _MANY_CURVED_VARIABLES and len(curved) <= _MOST_FOLLOWERS and max(curved) > 1
            return _RANK_BY_AXES[len(axes)] if suits else 5
        space = Space(problem)
        work = space.count() * _cost(problem, space) if are_independent(problem) else math.inf
        rank = next((rank for most, rank in _RANK_BY_WORK if work <= most), _LOCAL_RANK)
        # Cuts and conditions see through a range of whole numbers, or an integer follower, better than a list does.
        if not space.is_binary or not (space.lower < space.upper).any():
            return min(rank, 9)
        return min(rank, 20) if any(follower.kind is Kind.INTEGER for follower in problem.followers) else rank

    def run(self, problem: Structure, search: Search) -> str | None:
        if axes := axes_of(problem):
            bisection = Bisection(axes, search)
            reason = bisection.run()
            search.note("cells", bisection.cells)
            if search.best is not None or search.done:
                return reason
        space = Space(problem)
        count, cost, independent = space.count(), _cost(problem, space), are_independent(problem)
        kind = LinearAnswers if cost == 1 else BestAnswers if independent else Responses
        is_wary = problem.pessimistic and independent
        oracle: Oracle = WorstAnswers(space, search, is_linear=cost == 1) if is_wary else kind(space, search)
        tries = max(_LOCAL_WORK // cost, _FEWEST_LOCAL_TRIES)
        is_listable = independent and count * cost <= _RANK_BY_WORK[-1][0]
        if not is_listable or count > 10 * _FEWEST_LOCAL_TRIES:
            Descent(space, oracle, search, int(min(tries, count / 30)) if is_listable else tries).run()
        if not independent:
            return "followers that react to each other, or shadow prices, leave only a local search; try 'kkt'"
        if not is_listable:
            size = f"about {count:.0e} decisions are" if space.is_finite else "continuous or unbounded decisions are"
            return f"{size} too many to try, so there is no bound; try 'auto', or a tighter budget or bounds"
        tree = Tree(space, oracle, search, is_dear=cost > 1)
        bound = tree.run()
        search.note("decisions_tried", tree.decisions)
        if bound is None:
            return f"{tree.nodes:,} of about {count:,.0f} decisions were reached; allow more time"
        if bound == math.inf:
            search.prove_infeasible("no decision of the leader has optimal answers that keep all constraints")
        search.prove_bound(bound)
        return "at some decision a follower, or the leader's choice among its answers, could not be solved to proof"


def _cost(problem: Structure, space: Space) -> int:
    return 1 if is_linear_after(problem, space) else _COLD_SOLVE * max(len(problem.followers), 1)
