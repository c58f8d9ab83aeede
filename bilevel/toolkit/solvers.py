"""Solvers outside a search, and linear programs that are solved again and again."""

from ..solvers.columns import LinearProgram
from ..solvers.incremental import IncrementalLP
from ..solvers.polytope import Polytope, matrix_of
from ..solvers.standalone import optimize, optimize_locally

__all__ = ["IncrementalLP", "LinearProgram", "Polytope", "matrix_of", "optimize", "optimize_locally"]
