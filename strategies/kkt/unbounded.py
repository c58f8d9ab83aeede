"""Linear programs whose relaxation is unbounded, where solvers' verdicts cannot be trusted.

Pairs are fixed until each piece either has a floor, and can go to a solver, or holds a ray of KKT points.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from bilevel.toolkit import Outcome, Point, Program, Row, Search

from .candidates import offer
from .single_level import SingleLevel

_POSITIVE = 1e-12
_TOLERANCE = 1e-9


def pieces_with_a_floor(single: SingleLevel, search: Search) -> Iterator[list[int] | None]:
    """Yields lists of variables to set to zero. Together they cover every KKT point, unless None is yielded."""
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
        ray = search.optimize(_recession(relaxed), tolerance=_TOLERANCE)
        piece.sos1 = [(pair.slack, pair.multiplier) for pair in single.pairs]
        piece.objective *= 0.0
        inside = search.optimize(piece, tolerance=_TOLERANCE)
        if inside.outcome is Outcome.INFEASIBLE:
            # SCIP misses points that lie far out, at so fine a tolerance and through its cuts.
            inside = search.optimize(piece, cautious=True)
        if inside.outcome is Outcome.INFEASIBLE:
            continue
        if ray.values is None or inside.values is None or not ray.objective < 0:
            yield None
            return
        spoilt = _spoilt_pair(single, inside.values, ray.values, zeros)
        if spoilt is None:
            offer(single, search, inside.values)
            moving = [j for j in range(len(search.problem.variables)) if abs(ray.values[j]) > _POSITIVE]
            names = ", ".join(f"'{search.problem.name(j)}'" for j in moving[:5]) + (", ..." if moving[5:] else "")
            search.prove_unbounded(f"the objective improves without end along optimal answers, through {names}")
            yield None
            return
        pending += [[*zeros, j] for j in spoilt]


def with_zeros(program: Program, zeros: list[int]) -> Program:
    piece = program.copy()
    for j in zeros:
        piece.restrict(j, 0.0, 0.0)
    return piece


def _recession(program: Program) -> Program:
    """The directions in which the program has no end, within the unit box."""

    def flattened(lower: float, upper: float, reach: float) -> tuple[float, float]:
        return -reach if math.isinf(lower) else 0.0, reach if math.isinf(upper) else 0.0

    cone = Program(objective=program.objective - program.objective.constant)
    for j, variable in program.variables.items():
        lower, upper = flattened(variable.lower, variable.upper, 1.0)
        cone.variables[j] = variable._replace(lower=lower, upper=upper)
    cone.rows = [Row(row.body - row.body.constant, *flattened(row.lower, row.upper, math.inf)) for row in program.rows]
    return cone


def _spoilt_pair(single: SingleLevel, point: Point, ray: Point, zeros: list[int]) -> tuple[int, int] | None:
    """A pair of which both become positive along the ray."""

    def size(j: int) -> float:
        return 0.0 if j in zeros else max(point[j], ray[j])

    pairs = [(pair.slack, pair.multiplier) for pair in single.pairs]
    spoilt = [pair for pair in pairs if min(map(size, pair)) > _POSITIVE]
    return max(spoilt, key=lambda pair: ray[pair[0]], default=None)
