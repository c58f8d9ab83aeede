"""Oracles for problems that are linear programs once the decision is fixed."""

import numpy as np

from bilevel import numerics
from bilevel._building.complementary import LARGEST_COST, scaled_costs
from bilevel.toolkit import Expr, Kind, Outcome, Search, Structure
from bilevel.toolkit.algebra import Array, coefficient_range

from .core.space import DecisionSpace, has_independent_followers, own_rows
from .evaluation import FOLLOWER_INFEASIBLE, RULED_OUT, UNKNOWN, Evaluation
from .parametric import ParametricLP


def is_linear_given_decision(problem: Structure, space: DecisionSpace) -> bool:
    """True if the followers are independent LPs, and the leader's problem is an LP too at each decision."""
    if not all(follower.kind is Kind.LINEAR for follower in problem.followers):
        return False
    if any(problem.variables[j].integer for j in space.recourse):
        return False
    others = set(range(len(problem.variables))) - space.position.keys()
    exprs = (problem.leader.objective, *(row.body for row in problem.leader.rows))
    return has_independent_followers(problem) and all(expr.degree(others) <= 1 for expr in exprs)


class _FollowersLP:
    """All the followers as one LP with cost f, beside the leader's objective F. They share no variable and no row."""

    def __init__(self, space: DecisionSpace, search: Search) -> None:
        problem = search.problem
        self.rows = [row for follower in problem.followers for row in own_rows(follower)]
        cost = Expr.sum(
            follower.own_objective / coefficient_range([follower.own_objective])[1] for follower in problem.followers
        )
        program = problem.program(range(len(problem.variables)), self.rows)
        self.lp = ParametricLP(program, [cost, problem.leader.objective], space, search.clock)
        self._cost, self.objective = self.lp.objectives
        self._weight = LARGEST_COST * coefficient_range([problem.leader.objective])[1]
        self._is_followers = np.array([j not in problem.leader.own for j in program.variables])

    def solve(self) -> Outcome:
        """Minimizes f."""
        return self.lp.minimize(scaled_costs(self._cost.coefficients))

    def solve_perturbed(self, sign: int) -> Outcome:
        """Minimizes w f + sign F over the followers' variables, with a large weight w."""
        perturbation = sign * self.objective.coefficients * self._is_followers
        return self.lp.minimize(self._weight * self._cost.coefficients + perturbation)


class LinearOracle:
    """The optimistic value of a decision, usually from one warm-started LP.

    If y' minimizes w f + F and y is an optimal response, then f(y) <= f(y') and so F(y') <= F(y), for any w > 0. Only
    if that bound is below the cutoff are the followers solved exactly, and F minimized over their optimal face.
    """

    def __init__(self, space: DecisionSpace, search: Search) -> None:
        problem = search.problem
        self._followers = _FollowersLP(space, search)
        program = problem.program(range(len(problem.variables)), [*self._followers.rows, *space.coupling_rows])
        self._tie_breaking = ParametricLP(program, [problem.leader.objective], space, search.clock)
        self._has_coupling_rows = bool(space.coupling_rows)
        # The perturbed LP does not choose the recourse variables.
        priced = [problem.variables[j] for j in problem.leader.objective.variables.intersection(space.recourse)]
        self._perturbation_bounds = all(variable.lower == variable.upper for variable in priced)

    def __call__(self, decision: Array, cutoff: float) -> Evaluation:
        followers = self._followers
        if not followers.lp.set_decision(decision):
            return RULED_OUT
        perturbed = self._perturbed_bound() if self._perturbation_bounds else UNKNOWN
        if perturbed is not UNKNOWN and perturbed.bound >= cutoff:
            return perturbed
        outcome = followers.solve()
        if outcome is Outcome.INFEASIBLE and perturbed is UNKNOWN:
            return FOLLOWER_INFEASIBLE
        if outcome is not Outcome.OPTIMAL:
            return perturbed
        response = followers.lp.values()
        if perturbed.response is not None and not self._has_coupling_rows and _agree(response, perturbed.response):
            return perturbed._replace(point=dict(enumerate(response.tolist())), value=perturbed.bound)
        return self._break_ties(decision, response) or perturbed

    def _perturbed_bound(self) -> Evaluation:
        outcome = self._followers.solve_perturbed(1)
        if outcome is Outcome.INFEASIBLE:
            return FOLLOWER_INFEASIBLE
        if outcome is not Outcome.OPTIMAL:
            return UNKNOWN
        values = self._followers.lp.values()
        return Evaluation(self._followers.objective.value(values), values)

    def _break_ties(self, decision: Array, response: Array) -> Evaluation | None:
        """Minimizes F over the optimal face and the coupling rows. Returns None if the solver fails."""
        lp = self._tie_breaking
        if not lp.set_decision(decision):
            return RULED_OUT
        (objective,) = lp.objectives
        outcome, values = lp.minimize_on_face(objective.coefficients, self._followers.lp.binding_sides())
        if outcome is Outcome.INFEASIBLE and self._has_coupling_rows:
            return RULED_OUT._replace(response=response)
        if outcome is not Outcome.OPTIMAL:
            return None
        value = objective.value(values)
        return Evaluation(value, response, dict(enumerate(values.tolist())), value)


class AdverseLinearResponse:
    """Finds an optimal response, usually the worst for the leader. Its value bounds the pessimistic one from below."""

    def __init__(self, space: DecisionSpace, search: Search) -> None:
        self._followers = _FollowersLP(space, search)

    def __call__(self, decision: Array) -> Evaluation:
        followers = self._followers
        if not followers.lp.set_decision(decision):
            return RULED_OUT
        followers.solve_perturbed(-1)
        # From that basis, the simplex method moves only if the response was not optimal.
        outcome = followers.solve()
        if outcome is Outcome.INFEASIBLE:
            return FOLLOWER_INFEASIBLE
        if outcome is not Outcome.OPTIMAL:
            return UNKNOWN
        values = followers.lp.values()
        return Evaluation(followers.objective.value(values), values)


def _agree(first: Array, second: Array) -> bool:
    return bool((np.abs(first - second) <= numerics.ROUNDOFF * np.maximum(np.abs(first), 1.0)).all())
