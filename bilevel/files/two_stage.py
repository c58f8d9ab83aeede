"""A two-stage stochastic instance (SMPS), as one follower a scenario."""

from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from ..model.follower import Follower
from .components import Terms, constraints, objective, variables
from .mps import LinearRow, Matrix, matrix_of, span
from .paths import beside
from .periods import Periods
from .scenarios import Scenario, Scenarios
from .screening import Screened

MOST_NUMBERS = 10_000_000
"""Columns, rows and coefficients, over all scenarios."""
MOST_SCENARIOS = 20_000


def read_two_stage(core: Screened, mps: Path, companion: Path) -> Any:
    periods = Periods(beside("time", companion, mps), core)
    scenarios = Scenarios(beside("stoch", companion, mps), core, periods)
    matrix, first = matrix_of(core), periods.first_column
    shared = {r.name: r for r in matrix.rows if r.name in periods.first_rows and max(r.entries, default=0) < first}
    matrix.rows = [row for row in matrix.rows if row.name not in shared]
    size = len(matrix.columns) - first + sum(1 + len(row.entries) for row in matrix.rows)
    if scenarios.count > (most := min(MOST_NUMBERS // size, MOST_SCENARIOS)):
        raise scenarios.text.error(None, f"it has more than {most:,} scenarios, the limit at this size. Take a sample")

    listed = list(scenarios)
    model = pyo.ConcreteModel(name=matrix.name or "instance")
    model.x = variables(matrix.columns[:first])
    model.probability = pyo.Param([each.name for each in listed], initialize={e.name: e.probability for e in listed})
    model.follower = Follower(model.probability.index_set())
    decisions, coupling = list(model.x.values()), {}
    leaders = Terms(decisions)
    expected = leaders.of(enumerate(matrix.costs[:first]))
    for scenario in listed:
        follower, stage = model.follower[scenario.name], _realised(matrix, core, scenario)
        follower.y = variables(stage.columns[first:])
        terms, rows = Terms([*decisions, *follower.y.values()]), {}
        for row in stage.rows:
            if row.name in periods.first_rows or all(j < first or not a for j, a in row.entries.items()):
                coupling[scenario.name, row.name] = terms.relation(row)
            else:
                rows[row.name] = terms.relation(row)
        follower.rows = constraints(rows)
        costs, maximise = (periods.costs, periods.maximise) if periods.costs else (stage.costs[first:], stage.maximise)
        follower.objective = objective([*terms.of(enumerate(costs, first)), 0.0], maximise)
        expected += terms.of(enumerate((scenario.probability * cost for cost in stage.costs[first:]), first))
    model.objective = objective([*expected, matrix.constant], matrix.maximise)
    model.rows = constraints({name: leaders.relation(row) for name, row in shared.items()})
    model.coupling = constraints(coupling)
    return model


def _realised(matrix: Matrix, core: Screened, scenario: Scenario) -> Matrix:
    columns, costs = list(matrix.columns), list(matrix.costs)
    rows: dict[str, LinearRow] = {row.name: row for row in matrix.rows}
    copied = set()
    for (kind, name, j), value in scenario.changes.items():
        if kind in ("LO", "UP"):
            columns[j] = columns[j]._replace(lower=value) if kind == "LO" else columns[j]._replace(upper=value)
        elif name == core.objective:
            costs[j] = value
        elif name in rows and kind == "RHS":
            rows[name] = LinearRow(name, rows[name].entries, *span(core, name, value))
        elif name in rows:
            if name not in copied:
                copied.add(name)
                rows[name] = rows[name]._replace(entries=dict(rows[name].entries))
            rows[name].entries[j] = value
    return Matrix(matrix.name, columns, list(rows.values()), costs, matrix.constant, matrix.maximise)
