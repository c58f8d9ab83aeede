"""What authors of strategies and problems need, beyond the names in `bilevel`. Its modules hold the rarer tools."""

from importlib import import_module
from typing import TYPE_CHECKING

from ..algebra.expr import Expr, Point
from ..algebra.program import Program, Row, Variable
from ..atomic import check_folder, replacing
from ..clock import Clock
from ..engine.core.search import Search
from ..engine.core.steps import Relation, StepReport, Tracer
from ..engine.plugins.targets import parse_assignments
from ..keywords import unknown as unknown_name
from ..model.structure import Kind, Level, Structure
from ..solvers.interface import Outcome, Solution

if TYPE_CHECKING:
    from ..cli.shell import new_app, run_app
else:

    def __getattr__(name):
        # Every strategy imports the toolkit, and a solve has no need of Typer.
        if name in ("new_app", "run_app"):
            return getattr(import_module("..cli.shell", __name__), name)
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


__all__ = [
    "Clock",
    "Expr",
    "Kind",
    "Level",
    "Outcome",
    "Point",
    "Program",
    "Relation",
    "Row",
    "Search",
    "Solution",
    "StepReport",
    "Structure",
    "Tracer",
    "Variable",
    "check_folder",
    "new_app",
    "parse_assignments",
    "replacing",
    "run_app",
    "unknown_name",
]
