"""The points that a picture marks: the two optima, and a strategy's path."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

from ... import numerics
from ...algebra.program import Program
from ...certification.pessimism import PessimisticChecker
from ...clock import Clock
from ...engine.auto import Auto
from ...engine.core.result import Result, Status
from ...engine.core.search import Search
from ...engine.core.verdict import conclude
from ...errors import InputError, Unsupported
from ...model.structure import Structure
from ...solvers import local
from ...solvers.dispatch import optimize, run
from ...solvers.interface import Outcome, Request, Solution
from .plane import drawn_variables

XY: TypeAlias = tuple[float, float]
"""The leader's value and the follower's."""

_SECONDS_FOR_ONE_LEVEL = 2.0
_SECONDS_FOR_TWO = 10.0


class Optima(NamedTuple):
    """The optima of the high-point relaxation and of the bilevel problem."""

    relaxed: XY | None
    is_relaxation_unbounded: bool
    optimistic: Result
    pessimistic: Result | None
    """None where the optimistic outcome holds whatever the follower picks."""
    points: list[XY]
    """Those of the three that exist."""


def find_optima(problem: Structure, starts: list[XY]) -> Optima:
    """Solves the relaxation and the problem, under both rules for ties. Among tied optima, a start is kept."""
    optimistic = optimum(problem, starts)
    pessimistic = _pessimistic_optimum(problem, optimistic, starts)
    relaxation = _relaxation_optimum(problem)
    relaxed = None
    if relaxation.outcome is Outcome.OPTIMAL:
        relaxed = xy_of(problem, problem.named(relaxation.values or {}))
    bounded = [
        found for found in (optimistic, pessimistic) if found is not None and found.status is not Status.UNBOUNDED
    ]
    candidates = [*(xy_of(problem, found.values) for found in bounded), relaxed]
    points = [point for point in candidates if point is not None]
    return Optima(relaxed, relaxation.outcome is Outcome.UNBOUNDED, optimistic, pessimistic, points)


def solved(program: Program) -> Solution:
    """Solves a small single-level program globally."""
    return optimize(program, Request(Clock(_SECONDS_FOR_ONE_LEVEL), gap=numerics.EPSILON), free_only=True)


def optimum(problem: Structure, starts: Iterable[XY], *, only_certify: bool = False) -> Result:
    """Certifies the starts, and then runs `auto`. Unlike `solve`, it writes nothing into the model."""
    search = Search(problem, Clock(_SECONDS_FOR_TWO))
    search.begin("auto")
    for start in starts:
        search.propose(dict(zip(drawn_variables(problem), start, strict=True)))
    if not only_certify:
        with suppress(Unsupported):
            Auto().run(problem, search)
    return conclude(search.state, None)


def _relaxation_optimum(problem: Structure) -> Solution:
    program = problem.relaxation()
    found = solved(program)
    if found.outcome is not Outcome.OPTIMAL or program.is_linear or not program.is_continuous:
        return found
    # A global solver places a smooth optimum to about three digits, and the legend shows four.
    polished = run(local.solve, program, Request(Clock(_SECONDS_FOR_ONE_LEVEL), start=found.values))
    highest = found.objective + numerics.DUAL_TOLERANCE * abs(found.objective)
    return polished if polished.outcome is Outcome.OPTIMAL and polished.objective <= highest else found


def _pessimistic_optimum(problem: Structure, optimistic: Result, starts: list[XY]) -> Result | None:
    against = replace(problem, pessimistic=True)
    if optimistic.objective is not None:
        point = {j: optimistic.values[variable.name] for j, variable in enumerate(problem.variables)}
        _, certificate = PessimisticChecker(against).polish_and_certify(point, Clock(_SECONDS_FOR_ONE_LEVEL))
        worst = certificate.pessimistic_objective
        tolerances = {"rel_tol": numerics.REFUTATION_MARGIN, "abs_tol": numerics.EPSILON}
        if worst is not None and math.isclose(worst, optimistic.objective, **tolerances):
            return None
    elif optimistic.status is not Status.UNBOUNDED:
        return None
    found = optimum(against, starts)
    return None if found.status is Status.UNBOUNDED else found


def xy_of(problem: Structure, values: Any) -> XY | None:
    """Returns the two drawn variables from values by name, as a result and its history hold them."""
    x, y = map(problem.name, drawn_variables(problem))
    has_both = isinstance(values, Mapping) and all(isinstance(values.get(name), int | float) for name in (x, y))
    return (values[x], values[y]) if has_both else None


def iterates_of(problem: Structure, result: Result) -> list[XY]:
    """Returns the points that the strategy recorded or, if there are none, its ever better certified ones."""
    if not isinstance(result, Result):
        raise InputError(f"result must be what bilevel.solve returns, not {type(result).__name__}. Give axes as ax=.")
    if result.values and xy_of(problem, result.values) is None:
        x, y = map(problem.name, drawn_variables(problem))
        raise InputError(f"This result has no values for '{x}' and '{y}'. Pass a result of the same model.")
    placed = [(entry["event"], point) for entry in result.history if (point := xy_of(problem, entry.get("point")))]
    steps = [point for event, point in placed if event != "incumbent"] or [point for _, point in placed]
    return [point for point, _ in groupby(steps)]
