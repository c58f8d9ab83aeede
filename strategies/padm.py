"""The `padm` baseline: the penalty alternating direction method on the followers' KKT conditions."""

import logging
import math
from dataclasses import dataclass
from itertools import islice

from bilevel import InputError, Strategy, Unsupported, numerics
from bilevel._building.alternation import PenalizedSolver, alternate, warm_lp_solver
from bilevel.toolkit import Expr, Point, Program, Search, Structure
from bilevel.toolkit.optimality import impose, optimality_conditions, smoothed

_log = logging.getLogger(__name__)

_SHARE_OF_TIME_FOR_A_STEP = 0.5


@dataclass(frozen=True)
class PADM(Strategy):
    """A baseline: the penalty alternating direction method (Kleinert and Schmidt 2021) on the KKT system.

    The source treats linear followers, whose steps are LPs or MILPs. For other convex followers a step is a local
    nonlinear solve. The followers respond to each iterate's decision, and the best certified point is kept.
    """

    name = "padm"
    portable = True

    penalty: float = 0.01
    """The first penalty on complementarity, against an objective whose largest coefficient is 1."""
    growth: float = 2.0
    """The factor on the penalty after each pair of steps."""
    damping: float = 0.5
    """The share of a held slack or multiplier that comes from earlier steps. 0 is the source's, and may cycle."""
    steps: int = 60
    """The most subproblems to solve."""

    def __post_init__(self) -> None:
        if not 0 < self.penalty < math.inf:
            raise InputError(f"penalty must be a positive number, not {self.penalty!r}.")
        if not 1 <= self.growth < math.inf:
            raise InputError(f"growth must be 1 or more, not {self.growth!r}.")
        if not 0 <= self.damping < 1:
            raise InputError(f"damping must be from 0 up to 1, not {self.damping!r}.")
        if self.steps < 1:
            raise InputError(f"steps must be 1 or more, not {self.steps!r}.")

    @property
    def takes_reductions(self) -> bool:
        return True

    def assess(self, problem: Structure) -> float:
        for follower in problem.followers:
            if not follower.is_convex:
                raise Unsupported(f"{follower.kind_reason}, and optimality conditions need a convex follower")
        return 0

    def run(self, problem: Structure, search: Search) -> str | None:
        if start := problem.hinted_start():
            search.try_decision(start)
        program, pairs = _kkt_system(problem, search)
        solve = _solver(program, search, search.best or {})
        iterates = alternate(
            solve, pairs, penalty=self.penalty, growth=self.growth, damping=self.damping, tolerance=numerics.FEASIBILITY
        )
        step = 0
        for step, iterate in enumerate(islice(iterates, self.steps), 1):
            _log.debug("step %d violates complementarity by %g", step, iterate.violation)
            search.note("steps", step)
            if iterate.moved_slacks or iterate.is_complementary:
                search.try_decision(_original_part(problem, iterate.point))
            if search.done:
                return None
            if iterate.is_complementary:
                point = _without_penalty(program, pairs, iterate.point, search)
                search.try_point(_original_part(problem, point))
                return "the iterates are complementary"
        return "step limit" if step == self.steps else "a subproblem gave no point"


def _original_part(problem: Structure, point: Point) -> Point:
    return {j: point[j] for j in range(len(problem.variables))}


def _without_penalty(program: Program, pairs: list[tuple[int, int]], point: Point, search: Search) -> Point:
    """Optimizes the leader's objective alone over the point's active set. The last step still had a penalty."""
    restricted = program.copy()
    for pair in pairs:
        restricted.restrict(min(pair, key=point.__getitem__), 0.0, 0.0)
    return _solver(restricted, search, point)({}) or point


def _kkt_system(original: Structure, search: Search) -> tuple[Program, list[tuple[int, int]]]:
    """Returns the single-level program without complementarity, and its pairs of a slack and a multiplier."""
    problem, _, _ = smoothed(original, cones=False, clock=search.clock)
    program = problem.program(range(len(problem.variables)), problem.leader.rows, problem.leader.objective)
    pairs = []
    for follower in problem.followers:
        conditions = optimality_conditions(problem, follower, program)
        pairs += impose(conditions, program)
        for row in follower.rows:  # `impose` states the inequalities that hold the follower's own variables.
            if row.lower == row.upper or row.body.variables.isdisjoint(follower.own):
                program.add_row(row.body, row.lower, row.upper, row.name)
    return program, pairs


def _solver(program: Program, search: Search, start: Point) -> PenalizedSolver:
    """Solves each step as a warm LP, or globally if there are integers, or else locally from the last step's point."""
    if program.is_linear and not program.has_integers:
        return warm_lp_solver(program, search.clock)
    slopes = (abs(coefficient) for monomial, coefficient in program.objective.terms.items() if monomial)
    objective = program.objective / max(slopes, default=1.0)
    last = program.default_point() | start

    def solve(costs: dict[int, float]) -> Point | None:
        penalized = program.copy()
        penalized.objective = objective + Expr.affine(costs)
        clock = search.clock.portion(_SHARE_OF_TIME_FOR_A_STEP)
        if program.has_integers:
            solution = search.optimize(penalized, clock=clock, gap=search.gap)
        else:
            solution = search.optimize_locally(penalized, last, clock=clock)
        if solution.values is None:
            return None
        last.update(solution.values)
        return dict(last)

    return solve
