"""Separation: finds value-function cuts that remove a point at which a follower could do better."""

import math

from bilevel import numerics
from bilevel._building.rays import improving_ray
from bilevel.toolkit import Level, Outcome, Point, Search, Structure
from bilevel.toolkit.tolerances import magnitude

from .cuts import ValueFunctionCut, value_function_cut
from .lower_level import continuous_variables, parts_with_an_objective, scale_of
from .master import MasterProblem
from .parametric_responses import ParametricResponse, binding_rows, shifted_response, tracking_response
from .responses import best_nearby_response, exactly_feasible, interior_response, response_within_tolerance

# A cut that is no deeper than this is within the master's tolerance.
_LEAST_DEPTH = 3 * numerics.NONLINEAR_TOLERANCE
# A smaller share of the objective could be the gain from breaking a row within its tolerance.
_CLEAR_REGRET = math.sqrt(numerics.NONLINEAR_TOLERANCE)


class CutSeparator:
    """Solves the followers at a point's decision, and adds cuts to the master, one independent part at a time.

    Attributes:
        changes: How often a cut has been added or made strict.
        on_boundary: A follower, if the last point passes one of its cuts only because a strict inequality is closed.
        obstacle: Why the last point could be neither certified nor cut off, if a follower is the cause.
    """

    def __init__(self, problem: Structure, search: Search, master: MasterProblem) -> None:
        self._problem = problem
        self._search = search
        self._master = master
        self._parts = {follower: parts_with_an_objective(follower) for follower in problem.followers}
        self.changes = 0
        self.on_boundary: str | None = None
        self.obstacle: str | None = None

    def separate(self, point: Point) -> bool:
        """Adds cuts. Returns True if some follower has a regret that is large enough for the master to see."""
        self.on_boundary = None
        self.obstacle = None
        has_regret = False
        for follower, parts in self._parts.items():
            if self._search.clock.expired:
                break
            best = self._search.best_response(follower, point)
            if best.outcome is not Outcome.OPTIMAL:
                advice = "" if best.outcome is Outcome.INFEASIBLE else "; finite bounds on its variables may help"
                self.obstacle = f"follower '{follower.name}' has no proven optimum at the master's point{advice}"
            if best.outcome is Outcome.INFEASIBLE:
                best = response_within_tolerance(self._problem, follower, point, self._search)
            for part in parts:
                if best.outcome is Outcome.UNBOUNDED or (best.outcome is Outcome.FAILED and best.values is None):
                    has_regret |= self._separate_by_step(part, point)
                elif best.values is not None:
                    better = point | {j: best.values[j] for j in part.variables}
                    has_regret |= self._separate_by_response(part, point, better)
        return has_regret

    def _separate_by_response(self, part: Level, point: Point, better: Point) -> bool:
        """`better` is the point with another response of this part. Returns False if it is no better."""
        problem = self._problem
        if self._regret(part, point, better) <= _LEAST_DEPTH:
            return False
        better = exactly_feasible(problem, part, better)
        regret = self._regret(part, point, better)
        if regret <= _LEAST_DEPTH:
            return False
        if any(math.isinf(problem.box[j][1] - problem.box[j][0]) for j in part.variables):
            self._add_integer_step(part, point, better)
        response = tracking_response(problem, part, better, binding_rows(problem, part, better))
        cut = self._add(part, response, better)
        if cut is None or cut.depth(point) > _LEAST_DEPTH:
            return True

        # The response is only just feasible at this decision, so the closed cut leaves the point in.
        if not continuous_variables(problem, part):
            self._make_strict(part, cut, 0.0)
        elif not self._separate_by_interior_response(part, point, better, cut, response):
            size = magnitude(problem, part.own_objective, better) / scale_of(problem, part.own_objective)
            if regret > _CLEAR_REGRET * size:
                self._make_strict(part, cut, regret / 2)
        return True

    def _separate_by_interior_response(
        self, part: Level, point: Point, better: Point, cut: ValueFunctionCut, response: ParametricResponse
    ) -> bool:
        """Gives up half the regret for slack in the rows. Returns True if that cut removes the point."""
        problem = self._problem
        halfway = (part.own_objective.value(better) + part.own_objective.value(point)) / 2
        interior = interior_response(problem, part, cut, better, halfway, self._search)
        if interior is None:
            return False
        interior = exactly_feasible(problem, part, interior)
        other = self._add(part, tracking_response(problem, part, interior, list(response.binding_rows)), interior)
        return other is not None and other.depth(point) > 10 * _LEAST_DEPTH

    def _make_strict(self, part: Level, cut: ValueFunctionCut, above_regret: float) -> None:
        self.on_boundary = part.name
        if cut.strict_above is None or above_regret < 0.9 * cut.strict_above:
            cut.strict_above = above_regret
            self.changes += 1

    def _separate_by_step(self, part: Level, point: Point) -> bool:
        """For a follower without an optimum: cuts with an improving ray, or else with a step to a better response."""
        step = improving_ray(self._problem.problem_of(part, point), self._search.optimize)
        if step is None:
            better = best_nearby_response(self._problem, part, point, self._search)
            if better is None:
                return False
            self._separate_by_response(part, point, better)
            step = {j: better[j] - point[j] for j in part.variables}
        if self._regret(part, point, point | {j: point[j] + step[j] for j in step}) <= _LEAST_DEPTH:
            return False
        self._add(part, shifted_response(part, step), point)
        return True

    def _add_integer_step(self, part: Level, point: Point, better: Point) -> None:
        """On an unbounded range, constant responses never cover all decisions, but one step towards them may."""
        if all(self._problem.variables[j].integer for j in part.variables):
            steps = {j: round(better[j] - point[j]) for j in part.variables}
            divisor = math.gcd(*steps.values()) or 1
            self._add(part, shifted_response(part, {j: step // divisor for j, step in steps.items()}), point)

    def _add(self, part: Level, response: ParametricResponse, point: Point) -> ValueFunctionCut | None:
        """Adds the response's cut, and returns it as the master holds it."""
        cut = value_function_cut(self._problem, part, response, point, self._master.unused_indices)
        if cut is None:
            return None
        known = self._master.add(cut)
        if known is cut:
            self.changes += 1
            # An integer response is exact, so its strict inequalities are to be taken at their word.
            is_discrete = not continuous_variables(self._problem, part)
            if is_discrete and any(violation.margin_scale for violation in cut.violations):
                cut.strict_above = 0.0
        return known

    def _regret(self, part: Level, point: Point, other: Point) -> float:
        """How much better the other response is, in the scale of a cut. Any is better than an undefined objective."""
        regret = (part.own_objective.value(point) - part.own_objective.value(other)) / scale_of(
            self._problem, part.own_objective
        )
        return math.inf if math.isnan(regret) else regret
