"""Splits a linear KKT system whose relaxation is unbounded, where solvers' verdicts cannot be trusted.

It branches on complementarity pairs until each piece either has a bounded relaxation, and can go to a solver, or holds
an improving ray of KKT points, which proves the bilevel problem unbounded.
"""

from collections.abc import Iterator
from dataclasses import replace

from bilevel import numerics
from bilevel._building.rays import improving_ray
from bilevel.toolkit import Expr, Outcome, Point, Program, Search, Solution

from .candidates import submit
from .forms.single_level import SingleLevel

_MOST_NAMED = 5


def bounded_pieces(single: SingleLevel, search: Search) -> Iterator[list[int] | None]:
    """Yields pieces of the KKT system, each as the slacks and multipliers to set to zero.

    Together they cover every KKT point, unless the last is None. Then no dual bound follows: either the problem has
    been reported to `search` as unbounded, or a piece could not be decided.
    """
    pending: list[list[int]] = [[]]
    while pending:
        zeros = pending.pop()
        piece = with_zeros(single.program, zeros)
        relaxed = replace(piece, variables={j: v._replace(integer=False) for j, v in piece.variables.items()})
        outcome = search.optimize(relaxed).outcome
        if outcome is Outcome.OPTIMAL:
            yield zeros
        if outcome in (Outcome.OPTIMAL, Outcome.INFEASIBLE):
            continue
        inside = _any_kkt_point(single, piece, search)
        if inside.outcome is Outcome.INFEASIBLE:
            continue
        ray = improving_ray(relaxed, search.optimize)
        if ray is None or inside.values is None:
            yield None
            return
        length = max(map(abs, ray.values()))
        ray = {j: step / length for j, step in ray.items()}
        violated = _pair_violated_along(single, inside.values, ray, zeros)
        if violated is None:
            submit(single, search, inside.values)
            search.prove_unbounded(_describe(ray, search))
            yield None
            return
        pending += [[*zeros, j] for j in violated]


def with_zeros(program: Program, zeros: list[int]) -> Program:
    """Returns a copy of the program with these variables fixed at zero."""
    piece = program.copy()
    for j in zeros:
        piece.restrict(j, 0.0, 0.0)
    return piece


def _any_kkt_point(single: SingleLevel, piece: Program, search: Search) -> Solution:
    feasibility = replace(piece, objective=Expr(), sos1=[(pair.slack, pair.multiplier) for pair in single.pairs])
    found = search.optimize(feasibility, tolerance=numerics.TIGHT_TOLERANCE)
    if found.outcome is Outcome.INFEASIBLE:
        # SCIP misses points that lie far out, at so fine a tolerance and through its cuts. So try without both.
        return search.optimize(feasibility, cautious=True)
    return found


def _pair_violated_along(single: SingleLevel, point: Point, ray: Point, zeros: list[int]) -> tuple[int, int] | None:
    """A pair of which both are positive somewhere on the ray from the point."""

    def becomes_positive(j: int) -> bool:
        return j not in zeros and (point[j] > numerics.ROUNDOFF or ray[j] > 0)

    pairs = [(pair.slack, pair.multiplier) for pair in single.pairs]
    violated = [pair for pair in pairs if all(map(becomes_positive, pair))]
    return max(violated, key=lambda pair: ray[pair[0]], default=None)


def _describe(ray: Point, search: Search) -> str:
    problem = search.problem
    moving = [f"'{problem.name(j)}'" for j in range(len(problem.variables)) if abs(ray[j]) > numerics.ROUNDOFF]
    if len(moving) > _MOST_NAMED:
        moving[_MOST_NAMED:] = ["..."]
    return f"the objective improves without end along optimal answers, through {', '.join(moving)}"
