"""The POUNCE back end, an interior-point method: a local optimum of a smooth program, and never a bound."""

import math
import os
import sys
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any

from ..algebra.expr import Expr
from ..algebra.program import Program
from ..numerics import NONLINEAR_TOLERANCE
from .interface import Outcome, Request, Solution, rejected_option

_INFINITY = 1e19
_CONVERGED = (0, 1)
_MOST_ITERATIONS = 500
_LEAST_SECONDS = 0.001


@cache
def _pounce() -> Any:
    # It reads its log level once, from the environment, and would otherwise write notes to the terminal.
    unset = "RUST_LOG" not in os.environ
    os.environ.setdefault("RUST_LOG", "off")
    try:
        return _native_core() or import_module("pounce")
    finally:
        if unset:
            os.environ.pop("RUST_LOG", None)


def _native_core() -> Any:
    """Returns the compiled module, which has all that is used here, or None.

    The package around it imports SciPy, which takes longer than most solves.
    """
    package = find_spec("pounce")
    if "pounce" in sys.modules or package is None:
        return None
    spec = PathFinder.find_spec("pounce._pounce", package.submodule_search_locations)
    if spec is None or spec.loader is None:
        return None
    core = module_from_spec(spec)
    spec.loader.exec_module(core)
    sys.modules.pop(spec.name, None)  # So that the package, if the host imports it, finds nothing half done.
    return core if all(hasattr(core, name) for name in ("NlExpr", "build_nl_problem", "solve_nlp_batch")) else None


def accepts(program: Program) -> bool:
    """Returns whether the program has no integer variable, SOS1 set or indicator."""
    return program.is_continuous


def solve(program: Program, request: Request) -> Solution:
    """Returns the last iterate, even where it is not feasible: callers check it."""
    if not accepts(program):
        return Solution(Outcome.FAILED, message="POUNCE takes continuous programs only")
    pounce = _pounce()
    nodes = pounce.NlExpr
    columns = {j: nodes.var(k) for k, j in enumerate(program.variables)}

    def total(parts: list[Any]) -> Any:
        return nodes.sum([part if isinstance(part, nodes) else nodes.const_(part) for part in parts or [0.0]])

    def expression(expr: Expr) -> Any:
        return expr.fold(columns.__getitem__, lambda f, x: abs(x) if f == "abs" else getattr(x, f)(), total)

    def clipped(bounds: list[float]) -> list[float]:
        return [min(max(bound, -_INFINITY), _INFINITY) for bound in bounds]

    start = request.start or {}
    variables = program.variables
    problem = pounce.build_nl_problem(
        len(columns),
        expression(program.objective),
        [expression(row.body) for row in program.rows],
        clipped([v.lower for v in variables.values()]),
        clipped([v.upper for v in variables.values()]),
        [v.nearest(start.get(j, 0.0)) for j, v in variables.items()],
        clipped([row.lower for row in program.rows]),
        clipped([row.upper for row in program.rows]),
    )
    options = {
        "tol": request.tolerance or NONLINEAR_TOLERANCE,
        "constr_viol_tol": request.tolerance or NONLINEAR_TOLERANCE,
        "max_wall_time": min(max(request.clock.remaining, _LEAST_SECONDS), _INFINITY),
        "max_iter": _MOST_ITERATIONS,
        "bound_relax_factor": 0.0,
        **request.settings.get("pounce", {}),
    }
    try:
        [(point, info)] = pounce.solve_nlp_batch([problem], options=options, parallel=False)
    except RuntimeError as error:
        for name, value in options.items():
            if str(error).startswith(f"option {name}="):
                raise rejected_option("POUNCE", name, value) from None
        return Solution(Outcome.FAILED, message=f"POUNCE: {error}")
    values = dict(zip(columns, map(float, point), strict=False))
    if len(values) < len(columns) or not all(map(math.isfinite, values.values())):
        return Solution(Outcome.FAILED, message=f"POUNCE ended with the status '{info['status_msg']}'")
    return Solution(Outcome.OPTIMAL if info["status"] in _CONVERGED else Outcome.STOPPED, values)
