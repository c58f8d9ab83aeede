"""One of many independent followers, as the leader sees it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bilevel._building import cached_property
from bilevel.toolkit.tree import Vector, WarmLp

from .arrays import Spans
from .master import stake_rate
from .part import Part
from .subproblems import Solvers, Subproblem, Unanswered


class Floor(NamedTuple):
    """constant + slopes · x, over a follower's linking variables."""

    constant: float
    slopes: Vector


class Scenario:
    """What one follower's answer costs the leader."""

    def __init__(self, part: Part, costs: Vector, solvers: Solvers) -> None:
        self.follower, self._oracle, self._solvers = part.follower, part.oracle, solvers
        self.costs = costs[part.follower.own]
        self.least = float(Spans(self.costs[None, :]).lowest(self.follower.lower, self.follower.upper)[0])
        self._minds_ties = bool(self.costs.any() and not stake_rate(self.costs, self.follower.d))

    def floor(self, x: Vector) -> tuple[Floor | None, bool]:
        """A bound on the cost that is good at x, and True; or one that is at most 0 wherever there is an answer."""
        follower = self.follower
        is_feasible = self._lp.solve(follower.b - follower.A @ x)
        if (prices := self._lp.prices() if is_feasible else self._lp.conflict()) is None:
            return None, is_feasible
        # Any weights give a valid bound, so it rests on this sum and not on the solver's word.
        costs, weights = self.costs * is_feasible, np.maximum(-prices, 0.0)
        reduced = costs + weights @ follower.B
        ends = np.where(reduced > 0, follower.lower, follower.upper)
        is_noise = np.isinf(ends) & (np.abs(reduced) <= 1e-12 * (np.abs(costs) + weights @ abs(follower.B)))
        terms = np.append(reduced * np.where(is_noise, 0.0, ends), -weights * follower.b)
        constant = float(terms.sum() - 1e-10 * np.abs(terms).sum())
        return (Floor(constant, weights @ follower.A) if math.isfinite(constant) else None), is_feasible

    def answer(self, x: Vector) -> Vector | None:
        """The optimal answer that suits the leader best; None if there is no answer."""
        if (answer := self._oracle.answer(x)) is None or not self._minds_ties:
            return None if answer is None else answer.y
        follower = self.follower
        margin = 0.0 if follower.has_whole_costs else follower.allowance(answer.y) * (1 if follower.is_pure else 0.01)
        y, _ = self._among_ties.solve(np.append(follower.limits(x), answer.cost + margin))
        if y is None:
            raise Unanswered(f"the ties of follower '{follower.name}' could not be broken")
        return y

    @cached_property
    def _lp(self) -> WarmLp:
        return WarmLp(replace(self.follower.milp, costs=self.costs))

    @cached_property
    def _among_ties(self) -> Subproblem:
        follower = self.follower
        milp = replace(follower.milp, costs=self.costs / np.abs(self.costs[self.costs != 0]).min())
        capped = milp.with_rows(csr_array(follower.d[None, :]), np.array([-math.inf]), np.array([math.inf]))
        return Subproblem(capped, self._solvers, f"follower '{follower.name}'")
