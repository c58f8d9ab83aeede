"""Finds an irreducible infeasible subsystem (IIS) of the high-point relaxation: constraints that cannot hold."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from pyomo.core.expr import identify_variables

from ... import numerics
from ...algebra.program import Program, Variable
from ...clock import Clock
from ...model.components import relation_of
from ...model.names import component_named
from ...model.reading import Unread
from ...model.structure import Structure
from ...solvers.dispatch import optimize
from ...solvers.interface import Outcome, Request
from ...solvers.lp import IncrementalLP
from .conflict import Cause, Conflict
from .deletion import irreducible_subset
from .subproblems import Subproblems

_SHARE_FOR_A_TEST = 0.3
_FEWEST_ROWS_FOR_A_RAY = 20
_MOST_BOUNDS = 60
# Without its bounds, the search tree of an integer program need not end.
_NODE_LIMIT_WITHOUT_BOUNDS = 200


class _Bound(NamedTuple):
    """One field of a `Variable` that restricts it: "lower", "upper" or "integer"."""

    variable: int
    field: str

    def text(self, variable: Variable) -> str:
        if self.field == "integer":
            return f"{variable.name} integer"
        if self.field == "lower":
            return f"{variable.name} >= {variable.lower:.12g}"
        return f"{variable.name} <= {variable.upper:.12g}"


def crossed_bounds(problem: Structure) -> Conflict | None:
    """Returns the first variable whose bounds leave it no value, by more than roundoff."""
    for variable, component in zip(problem.variables, problem.components, strict=True):
        if variable.lower > variable.upper and not math.isclose(variable.lower, variable.upper):
            lower, upper = component.bounds  # An integer's were rounded when they were read.
            text = f"{lower:.12g} <= {variable.name} <= {upper:.12g}"
            bounds = [text, f"{variable.name} integer"] if lower <= upper else [text]
            return Conflict(Cause.BOUNDS, bounds=bounds, is_minimal=True)
    return None


class RelaxationFilter:
    """Tests and shrinks sets of requirements in the high-point relaxation."""

    def __init__(self, subproblems: Subproblems, clock: Clock) -> None:
        self._subproblems = subproblems
        self._clock = clock

    def is_infeasible(self, kept: list[str]) -> bool | None:
        """Returns whether these requirements cannot hold together, or None if the solver cannot tell in time."""
        try:
            return self._has_no_point(self._subproblems.relaxation(kept))
        except Unread:
            return None

    def farkas_support(self) -> list[str] | None:
        """Returns the few linear rows that a Farkas ray of the LP relaxation combines, if they cannot hold."""
        subproblems = self._subproblems
        if subproblems.has_logic or len(subproblems.owner) < _FEWEST_ROWS_FOR_A_RAY:
            return None
        program = subproblems.relaxation(subproblems.owner)
        rows = [row for row in program.rows if row.body.degree() <= 1]
        lp = IncrementalLP(replace(program, rows=rows), self._clock.portion(_SHARE_FOR_A_TEST))
        if lp.solve() is not Outcome.INFEASIBLE or (ray := lp.dual_ray()) is None:
            return None
        noise = numerics.ROUNDOFF * max(abs(ray))
        support = list(dict.fromkeys(row.name for row, weight in zip(rows, ray, strict=True) if abs(weight) > noise))
        return support if self.is_infeasible(support) else None

    def conflict(self, infeasible: list[str]) -> Conflict:
        """Returns an irreducible subset of requirements that cannot hold, with the bounds that take part."""
        names, is_minimal = irreducible_subset(infeasible, self.is_infeasible, self._clock)
        return Conflict(Cause.CONSTRAINTS, names, self._bounds_in_conflict(names), is_minimal=is_minimal)

    def _bounds_in_conflict(self, names: list[str]) -> list[str] | None:
        if self._subproblems.has_logic:  # Big-M rows restate the bounds.
            return None
        program = self._subproblems.relaxation(names)
        bounds = list(_bounds_of(program))
        if numerics.exceeds_size_limit("the search for bounds in conflict", len(bounds), _MOST_BOUNDS, "bounds"):
            return None

        def is_infeasible(kept: list[_Bound]) -> bool | None:
            variables = {j: Variable(variable.name) for j, variable in program.variables.items()}
            for j, field in kept:
                variables[j] = variables[j]._replace(**{field: getattr(program.variables[j], field)})
            return self._has_no_point(replace(program, variables=variables), _NODE_LIMIT_WITHOUT_BOUNDS)

        needed, _ = irreducible_subset(bounds, is_infeasible, self._clock)
        texts = [bound.text(program.variables[bound.variable]) for bound in needed]
        return texts + self._fixed_variables(names)

    def _fixed_variables(self, names: list[str]) -> list[str]:
        """Those in the named constraints. They were read as constants, so the filter cannot tell which matter."""
        components = (component_named(name, self._subproblems.problem.model) for name in names[:_MOST_BOUNDS])
        relations = (relation_of(component) for component in components if component is not None)
        fixed = (variable for relation in relations for variable in identify_variables(relation) if variable.fixed)
        return list(dict.fromkeys(f"{variable.name} fixed at {variable.value:.12g}" for variable in fixed))

    def _has_no_point(self, program: Program, node_limit: int | None = None) -> bool | None:
        is_lp = program.is_linear and program.is_continuous
        tolerance = numerics.TIGHT_TOLERANCE if is_lp else None
        request = Request(self._clock.portion(_SHARE_FOR_A_TEST), tolerance=tolerance, node_limit=node_limit)
        found = optimize(program, request, free_only=True)
        if found.outcome is Outcome.INFEASIBLE:
            return True
        return None if found.values is None else False


def _bounds_of(program: Program) -> Iterator[_Bound]:
    """Yields integrality first, since the tests are LPs once that has been dropped."""
    yield from (_Bound(j, "integer") for j, variable in program.variables.items() if variable.integer)
    for j, variable in program.variables.items():
        if math.isfinite(variable.lower):
            yield _Bound(j, "lower")
        if math.isfinite(variable.upper):
            yield _Bound(j, "upper")
