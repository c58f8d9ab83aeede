"""The points that a picture marks: the two optima, and a strategy's path."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import groupby
from typing import Any, TypeAlias

from ...algebra.program import Program
from ...clock import Clock
from ...engine.auto import Auto
from ...engine.core.result import Result
from ...engine.core.search import Search
from ...engine.core.verdict import conclude
from ...errors import InputError, Unsupported
from ...model.structure import Structure
from ...solvers import local
from ...solvers.dispatch import optimize, run
from ...solvers.interface import Outcome, Request, Solution
from .plane import drawn_variables

Spot: TypeAlias = tuple[float, float]

_SECONDS_FOR_ONE_LEVEL, _SECONDS_FOR_TWO = 2.0, 10.0


def solved(program: Program) -> Solution:
    return optimize(program, Request(Clock(_SECONDS_FOR_ONE_LEVEL), gap=1e-9), free_only=True)


def relaxation_optimum(problem: Structure) -> Solution:
    program = problem.relaxation()
    found = solved(program)
    if found.outcome is not Outcome.OPTIMAL or program.is_linear or not program.is_continuous:
        return found
    # A global solver places a smooth optimum to about three digits, and the legend shows four.
    near = run(local.solve, program, Request(Clock(_SECONDS_FOR_ONE_LEVEL), start=found.values))
    is_as_good = near.outcome is Outcome.OPTIMAL and near.objective <= found.objective + 1e-7 * abs(found.objective)
    return near if is_as_good else found


def optimum(problem: Structure, starts: Iterable[Spot], *, only_certify: bool = False) -> Result:
    """Unlike `solve`, it writes nothing into the model. Among tied optima, a start is kept."""
    search = Search(problem, Clock(_SECONDS_FOR_TWO))
    search.begin("auto")
    for start in starts:
        search.propose(dict(zip(drawn_variables(problem), start, strict=True)))
    if not only_certify:
        with suppress(Unsupported):
            Auto().run(problem, search)
    return conclude(search.state, None)


def spot_of(problem: Structure, values: Any) -> Spot | None:
    """From values by name, as a result and its history hold them."""
    x, y = map(problem.name, drawn_variables(problem))
    is_whole = isinstance(values, Mapping) and all(isinstance(values.get(name), int | float) for name in (x, y))
    return (values[x], values[y]) if is_whole else None


def iterates_of(problem: Structure, result: Result) -> list[Spot]:
    """The points that the strategy recorded or, if there are none, its ever better certified ones."""
    if not isinstance(result, Result):
        raise InputError(f"result must be what bilevel.solve returns, not {type(result).__name__}. Give axes as ax=.")
    if result.values and spot_of(problem, result.values) is None:
        x, y = map(problem.name, drawn_variables(problem))
        raise InputError(f"This result has no values for '{x}' and '{y}'. Pass a result of the same model.")
    placed = [(entry["event"], spot) for entry in result.history if (spot := spot_of(problem, entry.get("point")))]
    steps = [spot for event, spot in placed if event != "incumbent"] or [spot for _, spot in placed]
    return [spot for spot, _ in groupby(steps)]
