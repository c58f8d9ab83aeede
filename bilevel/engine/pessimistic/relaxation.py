"""Builds the optimistic problems whose optimal values bound a pessimistic one.

With y^1, ..., y^k some optimal responses (adversaries' copies of y, and its images under symmetries):

    minimise    t
    subject to  F(x, y^i) <= t  and  G(x, y^i) <= 0  for each i
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from ...algebra.expr import Expr, Point
from ...algebra.intervals import Interval, interval
from ...algebra.program import Row, Variable
from ...certification.worst_case import OBJECTIVE, UpperLevelFunction, upper_level_functions
from ...clock import Clock
from ...model.classification import classify
from ...model.hints import Hints
from ...model.structure import Structure
from .adversaries import Adversaries, Perturbation
from .guards import Guards, is_concave
from .optimality_constraints import TieClass
from .symmetries import Symmetry


class _Scenario(NamedTuple):
    """One optimal response at which a guarded function is evaluated."""

    substitution: Mapping[int, Expr]
    """What stands for the followers' variables."""
    infeasible_if: tuple[int, ...] = ()
    """Binary variables. The scenario does not count where one of them is 1."""


class OptimisticRelaxation:
    """The optimistic problem with the given guards. The given problem's variables keep their numbers."""

    def __init__(self, given: Structure, guards: Guards, perturbation: Perturbation | None = None) -> None:
        self._given = given
        self._functions = upper_level_functions(given)
        self._scenarios: dict[int, list[_Scenario]] = {}
        self._rows: list[Row] = []
        self._new_variables: list[int] = []
        self.guards = guards
        self.problem = replace(given, pessimistic=False)
        self.is_exact = False
        """It has the pessimistic problem's decisions and values."""
        self.signature: tuple[int, ...] = ()
        """Guards that lead to the same problem have the same one."""
        if guards.guarded:
            unguarded = (each.expr for k, each in enumerate(self._functions) if k not in guards.guarded)
            self._adversaries = Adversaries(given, guards.ties, perturbation, unguarded)
            self._build()

    def assumed_point(self, position: int, point: Mapping[int, float]) -> Point:
        """Returns the point of the given problem at which this relaxation evaluates an upper-level function."""
        own = {j: point[j] for j in range(len(self._given.variables))}
        candidates = []
        for scenario in self._scenarios.get(position, []):
            if not any(round(point[j]) for j in scenario.infeasible_if):
                candidates.append(own | {j: expr.value(point) for j, expr in scenario.substitution.items()})
        return max(candidates, key=self._functions[position].expr.value, default=own)

    def _build(self) -> None:
        given, adversaries, guarded = self._given, self._adversaries, sorted(self.guards.guarded)
        for position in guarded:
            self._scenarios[position] = self._add_scenarios(position)
        objective = self._guarded_objective() if OBJECTIVE in guarded else given.leader.objective
        for position in guarded:
            if position != OBJECTIVE:
                self._guard_constraint(position)
        is_linearized = any(map(self._linearizations, guarded))
        self.is_exact = adversaries.is_exact and not is_linearized and len(guarded) == len(self._functions)
        if not (adversaries.signature or self._rows):
            return
        self.signature = (*adversaries.signature, len(self._rows))
        taken_over = [j for follower in adversaries.relaxed for j in follower.variables]
        leader = replace(
            given.leader,
            variables=(*given.leader.variables, *taken_over, *self._new_variables),
            objective=objective,
            rows=(*given.leader.rows, *(row for each in adversaries.relaxed for row in each.rows), *self._rows),
        )
        variables = tuple(adversaries.variables)
        self.problem = replace(
            self.problem, variables=variables, leader=leader, followers=adversaries.followers, hints=Hints()
        )
        classify(self.problem, Clock())

    def _linearizations(self, position: int) -> list[Expr]:
        """What a function's adversaries maximise in its place. Empty if one can maximise the function itself."""
        linear = [each for k, each in self.guards.linearizations if k == position]
        if not linear or self.guards.ties is TieClass.ALL or is_concave(self._given, self._functions[position].expr):
            return []
        return linear

    def _add_scenarios(self, position: int) -> list[_Scenario]:
        function = self._functions[position]
        name = self._name(function)
        targets = {f"{name} {k}": linear for k, linear in enumerate(self._linearizations(position), 1)}
        targets = targets or {name: function.expr}
        added = [_Scenario(self._adversaries.add(target, label)) for label, target in targets.items()]
        scenarios = [scenario for scenario in added if scenario.substitution] or added[:1]
        for k, symmetry in self.guards.symmetries:
            if k == position and (image := self._image(added[0], symmetry, function.expr)) is not None:
                scenarios.append(image)
        return scenarios

    def _name(self, function: UpperLevelFunction) -> str:
        if function.row is None:
            return self._given.leader.objective_name
        return function.row.name if function.expr is function.row.body else f"{function.row.name}.lower"

    def _guarded_objective(self) -> Expr:
        """The objective in its one scenario, or an epigraph variable above all of them."""
        expr, scenarios = self._given.leader.objective, self._scenarios[OBJECTIVE]
        if len(scenarios) == 1:
            return expr.replace(scenarios[0].substitution)
        low, high = interval(expr, self._given.box)
        epigraph = self._add_variable(Variable("worst objective", low, high))
        for scenario in scenarios:
            self._rows.append(Row(self._evaluated(expr, scenario, low) - epigraph, upper=0.0, name="worst"))
        return epigraph

    def _guard_constraint(self, position: int) -> None:
        expr, limit, row, _ = self._functions[position]
        assert row is not None
        for scenario in self._scenarios[position]:
            if scenario.substitution:
                self._rows.append(Row(self._evaluated(expr, scenario, limit), upper=limit, name=row.name))

    def _evaluated(self, expr: Expr, scenario: _Scenario, harmless: float) -> Expr:
        """The expression in the scenario. Where that is infeasible, a big-M brings it down to the harmless value."""
        evaluated = expr.replace(scenario.substitution)
        if not scenario.infeasible_if:
            return evaluated
        _, highest = interval(evaluated, self._box())
        return evaluated - Expr.affine(dict.fromkeys(scenario.infeasible_if, max(highest - harmless, 0.0)))

    def _image(self, base: _Scenario, symmetry: Symmetry, expr: Expr) -> _Scenario | None:
        """The scenario in which a symmetry has moved the followers that it acts on. None if no big-M exists."""
        box = self._given.box
        ranges = (interval(each, box) for each in (expr, expr.replace(symmetry.images)))
        if symmetry.violations and not all(math.isfinite(high - low) for low, high in ranges):
            return None
        binaries: list[int] = []
        for violation in symmetry.violations:
            is_violated = self._add_variable(Variable("image is infeasible", 0.0, 1.0, integer=True))
            binaries += is_violated.variables
            lowest, _ = interval(violation, box)
            self._rows.append(Row(violation + lowest * is_violated, lower=lowest, name="image"))
        owner = self._given.owner
        others = {j: each for j, each in base.substitution.items() if owner[j].own.isdisjoint(symmetry.images)}
        return _Scenario(others | symmetry.images, tuple(binaries))

    def _add_variable(self, variable: Variable) -> Expr:
        variables = self._adversaries.variables
        self._new_variables.append(len(variables))
        variables.append(variable._replace(name=f"{variable.name} {len(self._new_variables)}"))
        return Expr.variable(self._new_variables[-1])

    def _box(self) -> dict[int, Interval]:
        box = self._given.box
        return box | {copy: box[j] for copy, j in self._adversaries.originals.items()}
