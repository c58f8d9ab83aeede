"""The solvers, for code that has no search at hand."""

from collections.abc import Mapping
from typing import Any

from ..algebra.program import Program
from ..clock import Clock
from . import dispatch, local
from .interface import Request, Solution


def optimize(program: Program, clock: Clock, *, solver: str | None = None, **request: Any) -> Solution:
    """Solves a program globally. It takes the keywords of `Search.optimize`."""
    return dispatch.optimize(program, Request(clock, **request), solver)


def optimize_locally(
    program: Program, clock: Clock, start: Mapping[int, float] | None = None, **request: Any
) -> Solution:
    """Looks for a local optimum of a smooth, continuous program. It gives no bound."""
    return dispatch.run(local.solve, program, Request(clock, start=start, **request))
