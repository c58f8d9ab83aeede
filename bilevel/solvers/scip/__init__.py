"""The SCIP back end: every class of program, solved globally."""

from ...algebra.program import Program
from ..interface import Request, Solution
from .solving import solve_program
from .unbounded import solve_with_checks


def accepts(program: Program) -> bool:
    """Returns True: SCIP takes every program."""
    return True


def solve(program: Program, request: Request) -> Solution:
    """Solves the program, and keeps the dual bound only where SCIP's proof covers the whole feasible set."""
    return solve_with_checks(solve_program, program, request)
