"""Solves many small linear programs as one, since loading a solver costs more than solving one of them."""

from dataclasses import replace

from .. import numerics
from ..algebra.expr import Expr
from ..algebra.program import Program, typical_coefficient
from ..clock import Clock
from ..solvers.dual_bound import dual_bound
from ..solvers.interface import Outcome, Solution
from ..solvers.lp import IncrementalLP
from ..solvers.scaling import equilibrated_row


def solve_jointly(programs: list[Program], clock: Clock) -> list[Solution] | None:
    """Returns a solution of each LP, with a bound from its own multipliers; None unless all have an optimum.

    The programs must share no variable.
    """
    scales = [typical_coefficient(program.objective) for program in programs]
    blocks = [
        replace(program, objective=program.objective / scale, rows=list(map(equilibrated_row, program.rows)))
        for program, scale in zip(programs, scales, strict=True)
    ]
    joint = Program(
        {j: variable for block in blocks for j, variable in block.variables.items()},
        [row for block in blocks for row in block.rows],
        Expr.sum(block.objective for block in blocks),
    )
    lp = IncrementalLP(joint, clock, dual_tolerance=numerics.FINEST_TOLERANCE, scaled=False)
    if lp.solve() is not Outcome.OPTIMAL:
        return None
    point, multipliers = lp.point(), iter(lp.row_duals().tolist())
    solutions = []
    for block, scale in zip(blocks, scales, strict=True):
        values = {j: point[j] for j in block.variables}
        bound = dual_bound(block, [next(multipliers) for _ in block.rows], values)
        solutions.append(Solution(Outcome.OPTIMAL, values, scale * block.objective.value(values), scale * bound))
    return solutions
