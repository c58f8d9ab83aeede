"""The followers' best responses to given prices. The utility's rules are checked against them, and never steer them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo

import bilevel
from bilevel.toolkit import Point, Search, Structure

from ..market import Array
from .ties import default_responses


@contextmanager
def keeping_values(model: Any) -> Iterator[None]:
    """Puts the values of the model's variables back afterwards."""
    held = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)]
    try:
        yield
    finally:
        for variable, value in held:
            variable.set_value(value, skip_validation=True)


def respond(model: Any, prices: Array) -> tuple[dict[str, float], bilevel.Certificate]:
    """Returns all variables' values by name, and their certificate, even if the prices break a rule.

    A device with several best responses takes its default one. The model keeps its own values.
    """
    with keeping_values(model):
        decision = _decision(model, prices)
        for variable, value in decision:
            variable.set_value(value, skip_validation=True)
        given = _GivenTariff(decision, default_responses(model))
        result = bilevel.solve(model, given)
    if result.stop_reason == "interrupted":
        raise KeyboardInterrupt
    if result.certificate is None:
        raise bilevel.InputError("Some customer has no best response to these prices. Check that none is extreme.")
    return given.values, result.certificate


def _decision(model: Any, prices: Array) -> list[tuple[Any, float]]:
    """The utility's free variables that the prices settle, with their values."""
    decision = []
    for i, row in zip(model.classes, prices.tolist(), strict=True):
        for t, price in zip(model.periods, row, strict=True):
            variable = model.price[i, t]
            if not variable.fixed:
                decision.append((variable, price))
            elif not math.isclose(variable.value, price):
                raise bilevel.InputError(
                    f"'{variable.name}' is fixed at {variable.value:g}, but the tariff has {price:g}. Unfix it."
                )
            if "price_step" in model.market.optional_rules:
                decision.append((model.steps[i, t], round(price / model.price_step.value)))
    return decision


@dataclass
class _GivenTariff(bilevel.Strategy):
    """Proposes one tariff, and keeps the responses even if the tariff is rejected."""

    decision: list[tuple[Any, float]]
    device_responses: list[tuple[Any, float]]
    values: dict[str, float] = field(default_factory=dict)

    def run(self, problem: Structure, search: Search) -> None:
        decision = _numbered(problem, self.decision)
        point = search.respond(decision, ties=False)
        if point is None:
            return
        for j, value in decision.items():
            if point[j] != value:
                raise bilevel.InputError(f"The tariff puts '{problem.name(j)}' outside its bounds. Widen them.")
        for j, value in _numbered(problem, self.device_responses).items():
            # Followers that react to a device have done so to the response that the point holds.
            if problem.graph.out_degree(problem.owner[j].name) == 0:
                point[j] = value
        if "peak_cost" in problem.model.market.optional_rules:
            point |= _least_peak(problem, point)
        self.values = problem.named(point)
        search.propose(point)


def _numbered(problem: Structure, values: list[tuple[Any, float]]) -> Point:
    return {j: value for variable, value in values if (j := problem.index(variable)) is not None}


def _least_peak(problem: Structure, point: Point) -> Point:
    """The variable `peak` at the highest total load."""
    peak = problem.index(problem.model.peak)
    if peak is None:
        return {}
    without_peak = point | {peak: 0.0}
    loads = (row.excess(without_peak) for row in problem.leader.rows if row.name.startswith("under_peak"))
    return {peak: max(loads, default=0.0)}
