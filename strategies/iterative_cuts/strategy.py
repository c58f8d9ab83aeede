"""The `iterative-cuts` strategy: a heuristic that alternates between the followers and a restricted leader."""

import logging
import math
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from bilevel import InputError, Strategy, Unsupported
from bilevel.toolkit import Kind, Level, Outcome, Point, Relation, Row, Search, StepReport, Structure
from bilevel.toolkit.algebra import Box

from .cuts import cut_groups, rows_kept
from .tangents import can_use_tangents, solve_with_tangents

_log = logging.getLogger(__name__)

_MOST_TANGENTS = 10_000
_BACK_OFF_STEPS = 7
_START_SHARE_OF_TIME = 0.25
_MOST_START_SECONDS = 5.0
_WITHOUT_AN_ITERATE = {
    Outcome.INFEASIBLE: "the cuts leave the heuristic no further step",
    Outcome.UNBOUNDED: "with the answers frozen, the leader gains without end; bound its variables",
}


@dataclass(frozen=True)
class IterativeCuts(Strategy):
    """The heuristic of Huertas et al. (2014): freeze the followers' answers, improve the leader, add a cut."""

    name = "iterative-cuts"

    tangents: int = 25
    """Random tangents for each curved term of a convex follower; 0 takes exact responses."""
    allowance: float = 0.05
    """How much worse one iteration may leave a follower, where the problem's hints do not say."""
    tolerance: float = 0.01
    """Stop when the leader's value moves by at most this share."""
    max_iterations: int = 50

    def __post_init__(self) -> None:
        if not 0 <= self.tangents <= _MOST_TANGENTS:
            raise InputError(f"tangents must be from 0 to {_MOST_TANGENTS}, not {self.tangents}.")
        if not (0 <= self.allowance < math.inf and self.tolerance >= 0 and self.max_iterations >= 1):
            raise InputError("allowance and tolerance must be 0 or more, and max_iterations 1 or more.")

    def assess(self, problem: Structure) -> float:
        if problem.order is None:
            cycle = " and ".join(f"'{name}'" for name, _ in nx.find_cycle(problem.graph))
            raise Unsupported(f"followers {cycle} react to one another, so they cannot be solved in turn")
        return 0

    def textbook(self) -> "IterativeCuts":
        """Returns the heuristic with exact responses, in which nothing is random."""
        return replace(self, tangents=0)

    def run(self, problem: Structure, search: Search) -> str:
        random = np.random.default_rng(search.seed)
        groups = cut_groups(problem, self.allowance)
        rows = rows_kept(problem)
        decision = _start(problem, search)
        search.try_decision(decision)
        values: list[float] = []
        reason = "iteration cap"
        for iteration in range(1, self.max_iterations + 1):
            responses = None if search.clock.expired else self._responses(problem, search, decision, random)
            if responses is None:
                reason = "a follower has no optimal answer to the last decision"
                break
            frozen, costs = responses
            cuts = [group.cut(frozen, costs) for group in groups]
            rows += cuts
            found = search.optimize(
                problem.program(problem.leader.variables, rows, problem.leader.objective).fix(frozen),
                gap=search.gap,
                seed=0,  # Only the tangents are random, not the choice among tied vertices.
            )
            search.note("iterations", iteration)
            if found.values is None or found.outcome is Outcome.UNBOUNDED:
                reason = _WITHOUT_AN_ITERATE.get(found.outcome, "the solver failed on the heuristic's leader problem")
                break
            decision = found.values
            _log.debug("iteration %d: the leader's value at the frozen responses is %g", iteration, found.objective)
            _record_iterate(problem, search, decision, iteration, found.objective)
            if search.tracer:
                search.tracer(_step(decision | frozen, cuts))
            if values and abs(found.objective - values[-1]) <= self.tolerance * abs(values[-1]):
                reason = f"the leader's value moved by at most {100 * self.tolerance:g}%"
                break
            values.append(found.objective)
        if values:
            search.note("value_as_the_paper_reports_it", problem.leader.sign * values[-1])
        if search.best is None and (point := search.respond(decision)) is not None:
            search.propose(point)
        return reason

    def _responses(
        self, problem: Structure, search: Search, decision: Point, random: np.random.Generator
    ) -> tuple[Point, dict[Level, float]] | None:
        """The followers' values as the heuristic sees them, and the cost that it ascribes to each."""
        exact = search.respond(decision)
        if exact is None:
            return None
        point = dict(exact)
        ranges = _sampling_ranges(problem, exact)
        costs = {}
        for follower in problem.order or ():
            program = problem.problem_of(follower, point)
            understated = 0.0
            approximate = None
            if self.tangents and follower.kind is Kind.CONVEX and can_use_tangents(program):
                approximate = solve_with_tangents(program, ranges, self.tangents, random, search.clock)
            if approximate is not None:
                point.update(approximate.values)
                understated = approximate.error
            elif any(point[j] != exact[j] for j in follower.linking_variables):
                # An earlier follower's approximate response has changed this one's problem.
                point.update(search.optimize(program).values or {})
            costs[follower] = follower.objective.value(point) - understated
        return {j: value for j, value in point.items() if j not in problem.leader.own}, costs


def _step(point: Point, cuts: list[Row]) -> StepReport:
    """Reports the leader's best decision at the frozen responses, under these new cuts and the earlier ones."""
    shown = tuple((Relation(cut.upper - cut.body),) for cut in cuts if cut.body.variables)
    return StepReport("restrict", point, cuts=shown, note="the leader's best, with the last response frozen")


def _start(problem: Structure, search: Search) -> Point:
    """The hinted decision, completed by the best one under all levels' constraints."""
    start = {j: value for j, value in problem.hinted_start().items() if j in problem.leader.own}
    if len(start) < len(problem.leader.variables):
        relaxation = problem.relaxation().fix(start)
        clock = search.clock.portion(_START_SHARE_OF_TIME, at_most=_MOST_START_SECONDS)
        found = search.optimize(relaxation, clock=clock, gap=search.gap).values or relaxation.default_point()
        start |= {j: value for j, value in found.items() if j in problem.leader.own}
    return start


def _sampling_ranges(problem: Structure, exact: Point) -> Box:
    """The ranges to draw tangents from. An open one ends as far beyond the exact response as that is from zero."""
    ranges = {}
    for j, (low, high) in problem.likely_ranges().items():
        reach = max(abs(exact[j]), 1.0)
        ranges[j] = low if math.isfinite(low) else exact[j] - reach, high if math.isfinite(high) else exact[j] + reach
    return ranges


def _record_iterate(problem: Structure, search: Search, decision: Point, iteration: int, reported: float) -> None:
    """Tries the decision, and records its value both as the paper reports it and at the true responses."""
    sign = problem.leader.sign
    point = search.respond(decision)
    anchor = search.best
    certified = search.try_decision(decision) is not None
    search.record(
        "iteration",
        iteration=iteration,
        reported=sign * reported,
        true=None if point is None else sign * problem.leader.objective.value(point),
        certified=certified,
        **problem.to_draw(point),
    )
    if not certified and anchor is not None:
        _back_off(search, anchor, decision)


def _back_off(search: Search, anchor: Point, decision: Point) -> None:
    """Bisects the segment from a certified point to the iterate. The search keeps the best point on it."""
    safe, unsafe = 0.0, 1.0
    for _ in range(_BACK_OFF_STEPS):
        if search.clock.expired:
            return
        share = (safe + unsafe) / 2
        between = {j: anchor[j] + share * (value - anchor[j]) for j, value in decision.items()}
        if search.try_decision(between) is None:
            unsafe = share
        else:
            safe = share
