"""Finds the cuts that remove a point at which a follower could do better."""

import math

from bilevel.toolkit import Level, Outcome, Point, Search, Structure
from bilevel.toolkit.tolerances import magnitude

from .cuts import Cut, cut_from
from .master import TOLERANCE, Master
from .parts import continuous, independent_parts, scale_of
from .rays import improving_ray
from .responses import best_nearby, best_within_tolerance, made_feasible, with_room
from .rules import Rule, binding_rows, following, shift

# A cut this shallow is within the master's tolerance.
SHALLOW = 3 * TOLERANCE
# A smaller regret could be the gain from breaking a row within its tolerance.
_CLEAR_REGRET = 1e-4


class Separator:
    def __init__(self, problem: Structure, search: Search, master: Master) -> None:
        self._problem, self._search, self._master = problem, search, master
        self._parts = {follower: independent_parts(follower) for follower in problem.followers}
        self.changes = 0
        """How often a cut has been added or made strict."""
        self.on_edge: str | None = None
        """The follower, if the last point passes one of its cuts only because a strict inequality is closed."""
        self.obstacle: str | None = None
        """Why the last point could be neither certified nor cut off, if a follower is the cause."""

    def refute(self, point: Point) -> bool:
        """Adds cuts, and says whether some follower has a regret that the master can see."""
        self.on_edge, self.obstacle, refuted = None, None, False
        for follower, parts in self._parts.items():
            if self._search.clock.expired:
                break
            best = self._search.best_response(follower, point)
            if best.outcome is not Outcome.OPTIMAL:
                advice = "" if best.outcome is Outcome.INFEASIBLE else "; finite bounds on its variables may help"
                self.obstacle = f"follower '{follower.name}' has no proven optimum at the master's point{advice}"
            if best.outcome is Outcome.INFEASIBLE:
                best = best_within_tolerance(self._problem, follower, point, self._search)
            for part in parts:
                if best.outcome is Outcome.UNBOUNDED or (best.outcome is Outcome.FAILED and best.values is None):
                    refuted |= self._refute_without_optimum(part, point)
                elif best.values is not None:
                    refuted |= self._refute(part, point, point | {j: best.values[j] for j in part.variables})
        return refuted

    def _refute(self, part: Level, point: Point, best: Point) -> bool:
        problem = self._problem
        if self._regret(part, point, best) <= SHALLOW:
            return False
        best = made_feasible(problem, part, best)
        if (regret := self._regret(part, point, best)) <= SHALLOW:
            return False
        if any(math.isinf(problem.box[j][1] - problem.box[j][0]) for j in part.variables):
            self._add_whole_step(part, point, best)
        rule = following(problem, part, best, binding_rows(problem, part, best))
        cut = self._add(part, rule, best)
        if cut is None or cut.depth(point) > SHALLOW:
            return True
        can_move = bool(continuous(problem, part))
        if can_move:
            halfway = (part.stake.value(best) + part.stake.value(point)) / 2
            if (roomy := with_room(problem, part, cut, best, halfway, self._search)) is not None:
                roomy = made_feasible(problem, part, roomy)
                other = self._add(part, following(problem, part, roomy, list(rule.held)), roomy)
                if other is not None and other.depth(point) > 10 * SHALLOW:
                    return True
        size = magnitude(problem, part.stake, best) / scale_of(problem, part.stake)
        if not can_move or regret > _CLEAR_REGRET * size:
            self.on_edge = part.name
            leeway = regret / 2 if can_move else 0.0
            if cut.leeway is None or leeway < 0.9 * cut.leeway:
                cut.leeway = leeway
                self.changes += 1
        return True

    def _refute_without_optimum(self, part: Level, point: Point) -> bool:
        step = improving_ray(self._problem.problem_of(part, point), self._search)
        if step is None and (better := best_nearby(self._problem, part, point, self._search)) is not None:
            self._refute(part, point, better)
            step = {j: better[j] - point[j] for j in part.variables}
        if step is None or not self._regret(part, point, point | {j: point[j] + step[j] for j in step}) > SHALLOW:
            return False
        self._add(part, shift(part, step), point)
        return True

    def _add_whole_step(self, part: Level, point: Point, best: Point) -> None:
        """On an endless range, fixed responses never cover all decisions, but one step towards them may."""
        if all(self._problem.variables[j].integer for j in part.variables):
            steps = {j: round(best[j] - point[j]) for j in part.variables}
            divisor = math.gcd(*steps.values())
            self._add(part, shift(part, {j: step // divisor for j, step in steps.items()}), point)

    def _add(self, part: Level, rule: Rule, point: Point) -> Cut | None:
        cut = cut_from(self._problem, part, rule, point, self._master.numbers)
        if cut is None:
            return None
        known = self._master.add(cut)
        self.changes += known is cut
        if known is cut and not continuous(self._problem, part) and any(escape.unit for escape in cut.escapes):
            cut.leeway = 0.0
        return known

    def _regret(self, part: Level, point: Point, other: Point) -> float:
        """In the units of a cut. Where the objective is undefined, any answer is better."""
        regret = (part.stake.value(point) - part.stake.value(other)) / scale_of(self._problem, part.stake)
        return math.inf if math.isnan(regret) else regret
