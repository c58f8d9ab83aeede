"""The subproblem of Benders decomposition: what one independent follower's response costs the leader."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bilevel import numerics
from bilevel._building import cached_property
from bilevel.toolkit import Outcome
from bilevel.toolkit.solvers import IncrementalLP
from bilevel.toolkit.tolerances import ROUNDING
from bilevel.toolkit.tree import Vector

from .arrays import lowest_cost
from .lower_level import LowerLevel
from .oracle import Response
from .relaxation import proportionality
from .subproblems import ModelCache, Subproblem, SubproblemFailure


class BendersCut(NamedTuple):
    """The function constant + slopes · x of a follower's linking variables."""

    constant: float
    slopes: Vector
    is_feasibility_cut: bool = False
    """If so, the function is at most 0 wherever the follower is feasible. If not, it is at most the leader's cost."""


class Scenario:
    """One follower, with the leader's costs c on its variables.

    Attributes:
        costs: c.
        lowest_cost: A lower bound on c·y at every decision.
    """

    def __init__(self, level: LowerLevel, costs: Vector, models: ModelCache) -> None:
        self.follower = follower = level.follower
        self._level = level
        self._models = models
        self.costs = costs[follower.own]
        self.lowest_cost = lowest_cost(self.costs, follower.lower, follower.upper)
        self._ties_matter = bool(self.costs.any() and not proportionality(self.costs, follower.d))

    def benders_cut(self, x: Vector) -> BendersCut | None:
        """Returns the cut from min c·y over the follower's LP relaxation at x; None if the solver gives none."""
        follower, lp = self.follower, self._lp
        lp.set_row_bounds(follower.milp.row_lower, follower.b - follower.A @ x)
        is_feasible = lp.solve() is Outcome.OPTIMAL
        duals = lp.row_duals() if is_feasible else lp.dual_ray()
        if duals is None:
            return None
        # Any multipliers give a valid Lagrangian bound, so it rests on this sum and not on the solver's word.
        costs = self.costs if is_feasible else np.zeros(len(self.costs))
        multipliers = np.maximum(-duals, 0.0)
        reduced = costs + multipliers @ follower.B
        cheaper_bounds = np.where(reduced > 0, follower.lower, follower.upper)
        has_cancelled = np.abs(reduced) <= numerics.ROUNDOFF * (np.abs(costs) + multipliers @ abs(follower.B))
        cheaper_bounds[np.isinf(cheaper_bounds) & has_cancelled] = 0.0
        terms = np.append(reduced * cheaper_bounds, -multipliers * follower.b)
        constant = float(terms.sum() - ROUNDING * np.abs(terms).sum())
        if not math.isfinite(constant):
            return None
        return BendersCut(constant, multipliers @ follower.A, is_feasibility_cut=not is_feasible)

    def optimistic_response(self, x: Vector) -> Vector | None:
        """Returns the optimal response that costs the leader least; None if the follower is infeasible."""
        best = self._level.oracle.respond(x)
        if best is None:
            return None
        if not self._ties_matter:
            return best.y
        y = self._break_ties(self.follower.rhs(x), best)
        if y is None:
            raise SubproblemFailure(f"the ties of follower '{self.follower.name}' could not be broken")
        return y

    def _break_ties(self, rhs: Vector, best: Response) -> Vector | None:
        follower = self.follower
        if follower.has_integer_costs:
            highest = best.cost
        elif follower.has_continuous_costs:
            face = self._level.continuous.optimal_face(rhs, best.y)
            if face is None:
                return None
            if not follower.integer.any():
                return self._level.continuous.minimize_on(face, self.costs)
            highest = face.cost + 8 * numerics.MACHINE_EPSILON * follower.cost_size(best.y)
        else:
            highest = best.cost + 10 * numerics.ROUNDOFF * follower.cost_size(best.y)
        return self._tie_breaking.solve(np.append(rhs, highest)).point

    @cached_property
    def _lp(self) -> IncrementalLP:
        return replace(self.follower.milp, costs=self.costs).relaxation(self._models.clock)

    @cached_property
    def _tie_breaking(self) -> Subproblem:
        """Minimizes c·y over the follower's rows, and one more that bounds d·y."""
        follower = self.follower
        milp = replace(follower.milp, costs=self.costs / np.abs(self.costs[self.costs != 0]).min())
        with_cost_row = milp.with_rows(csr_array(follower.d[None, :]), np.array([-math.inf]), np.array([math.inf]))
        return Subproblem(with_cost_row, self._models, f"follower '{follower.name}'")
