"""The penalty alternating direction method (PADM) of Kleinert and Schmidt (2021), on a KKT system.

Complementarity, s'λ = 0, moves into the objective with a penalty ρ. The steps in turn minimize F + ρ s'λ with λ, and
then with s, held at its last value in that product. The penalty grows after each pair of steps.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import numerics
from ..algebra.expr import Point
from ..algebra.program import Program
from ..clock import Clock
from ..solvers.interface import Outcome
from ..solvers.lp import IncrementalLP

PenalizedSolver = Callable[[dict[int, float]], Point | None]
"""Solves the system without complementarity, with these costs added to its objective. None if that fails."""


class Iterate(NamedTuple):
    """The point after one step."""

    point: Point
    moved_slacks: bool
    """The step penalized the slacks, as opposed to the multipliers."""
    violation: float
    """s'λ."""
    is_complementary: bool


def alternate(
    solve: PenalizedSolver,
    pairs: Sequence[tuple[int, int]],
    *,
    penalty: float = 0.01,
    growth: float = 2.0,
    damping: float = 0.0,
    tolerance: float = numerics.EPSILON,
) -> Iterator[Iterate]:
    """Yields the iterates, until one is complementary or a solve fails. The first has no penalty.

    Args:
        solve: Solves one step.
        pairs: The numbers of each slack and its multiplier.
        penalty: ρ at first, against an objective whose largest coefficient is 1.
        growth: The factor on ρ after each pair of steps.
        damping: The share of a held value that comes from earlier steps. Where the stationarity conditions tie the
            multipliers to the other variables, the steps may undo one another without it.
        tolerance: A slack or a multiplier up to this counts as zero.
    """
    costs: dict[int, float] = {}
    averages: dict[int, float] = {}
    moves_slacks = True
    while (point := solve(costs)) is not None:
        violation = math.fsum(point[slack] * point[multiplier] for slack, multiplier in pairs)
        is_complementary = all(min(point[slack], point[multiplier]) <= tolerance for slack, multiplier in pairs)
        yield Iterate(point, moves_slacks, violation, is_complementary)
        if is_complementary:
            return
        if not moves_slacks:
            penalty *= growth
        moves_slacks = not moves_slacks
        costs = {}
        for slack, multiplier in pairs:
            moved, held = (slack, multiplier) if moves_slacks else (multiplier, slack)
            for j in (slack, multiplier):
                averages[j] = damping * averages.get(j, point[j]) + (1 - damping) * point[j]
            costs[moved] = costs.get(moved, 0.0) + penalty * averages[held]


def warm_lp_solver(program: Program, clock: Clock) -> PenalizedSolver:
    """Returns the solver for a linear system: one warm LP, in which integers are relaxed."""
    lp = IncrementalLP(program, clock, tolerance=numerics.DUAL_TOLERANCE, scaled=False)
    slopes = program.objective.linear
    objective = np.array([slopes.get(j, 0.0) for j in lp.column])
    objective /= np.abs(objective).max(initial=0.0) or 1.0

    def solve(costs: dict[int, float]) -> Point | None:
        penalized = objective.copy()
        penalized[lp.positions(costs)] += list(costs.values())
        lp.set_costs(penalized)
        if lp.solve() is not Outcome.OPTIMAL:
            return None
        return dict(zip(lp.column, lp.values().tolist(), strict=True))

    return solve
