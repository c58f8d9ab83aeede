"""Solvers outside a search, and linear programs that are solved again and again."""

from ..solvers.compat import LinearProgram
from ..solvers.lp import IncrementalLP
from ..solvers.polytope import Polytope, matrix_of
from ..solvers.standalone import optimize, optimize_locally

__all__ = ["IncrementalLP", "LinearProgram", "Polytope", "matrix_of", "optimize", "optimize_locally"]
