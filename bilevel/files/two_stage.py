"""A two-stage stochastic instance (SMPS), as one follower a scenario."""

from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from ..model.follower import Follower
from .components import Terms, constraints, objective, variables
from .mps_file import MpsFile
from .mps_problem import LinearRow, MpsProblem, problem_in, row_bounds
from .paths import beside
from .stoch_file import MOST_NUMBERS, MOST_SCENARIOS, Scenario, StochFile
from .time_file import TimeFile


def read_two_stage(core: MpsFile, mps: Path, companion: Path) -> Any:
    """Returns the Pyomo model of an SMPS set: the first stage leads, and each scenario's second stage follows."""
    periods = TimeFile(beside("time", companion, mps), core)
    scenarios = StochFile(beside("stoch", companion, mps), core, periods)
    problem = problem_in(core)
    first = periods.first_column
    shared = {r.name: r for r in problem.rows if r.name in periods.first_rows and max(r.entries, default=0) < first}
    problem.rows = [row for row in problem.rows if row.name not in shared]
    size = len(problem.columns) - first + sum(1 + len(row.entries) for row in problem.rows)
    most = min(MOST_NUMBERS // size, MOST_SCENARIOS)
    if scenarios.count > most:
        raise scenarios.text.error(None, f"it has more than {most:,} scenarios, the limit at this size. Take a sample")

    listed = list(scenarios)
    model = pyo.ConcreteModel(name=problem.name or "instance")
    model.x = variables(problem.columns[:first])
    model.probability = pyo.Param([each.name for each in listed], initialize={e.name: e.probability for e in listed})
    model.follower = Follower(model.probability.index_set())
    decisions = list(model.x.values())
    coupling = {}
    leaders = Terms(decisions)
    expected = leaders.of(enumerate(problem.costs[:first]))
    for scenario in listed:
        follower = model.follower[scenario.name]
        stage = _realised(problem, core, scenario)
        follower.y = variables(stage.columns[first:])
        terms = Terms([*decisions, *follower.y.values()])
        rows = {}
        for row in stage.rows:
            if row.name in periods.first_rows or all(j < first or not a for j, a in row.entries.items()):
                coupling[scenario.name, row.name] = terms.relation(row)
            else:
                rows[row.name] = terms.relation(row)
        follower.rows = constraints(rows)
        costs, maximise = (periods.costs, periods.maximise) if periods.costs else (stage.costs[first:], stage.maximise)
        follower.objective = objective([*terms.of(enumerate(costs, first)), 0.0], maximise)
        expected += terms.of(enumerate((scenario.probability * cost for cost in stage.costs[first:]), first))
    model.objective = objective([*expected, problem.constant], problem.maximise)
    model.rows = constraints({name: leaders.relation(row) for name, row in shared.items()})
    model.coupling = constraints(coupling)
    return model


def _realised(problem: MpsProblem, core: MpsFile, scenario: Scenario) -> MpsProblem:
    """Returns the problem with the scenario's numbers in place."""
    columns, costs = list(problem.columns), list(problem.costs)
    rows: dict[str, LinearRow] = {row.name: row for row in problem.rows}
    copied = set()
    for (kind, name, j), value in scenario.changes.items():
        if kind in ("LO", "UP"):
            columns[j] = columns[j]._replace(lower=value) if kind == "LO" else columns[j]._replace(upper=value)
        elif name == core.objective:
            costs[j] = value
        elif name in rows and kind == "RHS":
            rows[name] = LinearRow(name, rows[name].entries, *row_bounds(core, name, value))
        elif name in rows:
            if name not in copied:
                copied.add(name)
                rows[name] = rows[name]._replace(entries=dict(rows[name].entries))
            rows[name].entries[j] = value
    return MpsProblem(problem.name, columns, list(rows.values()), costs, problem.constant, problem.maximise)
