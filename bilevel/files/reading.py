"""`bilevel.read`."""

import math
import os
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from ..algebra.program import Variable
from ..errors import InputError
from ..model.follower import Follower
from .auxiliary import Aux
from .components import Terms, constraints, objective, variables
from .mps import LinearRow, Matrix, matrix_of, screen
from .paths import as_path, aux_beside, core_and_companion, is_stochastic
from .two_stage import read_two_stage


def read(path: str | os.PathLike[str], aux: str | os.PathLike[str] | None = None) -> Any:
    """The Pyomo model in an MPS file and its aux file, or its .tim and .sto files, which are looked for beside it.

    The leader has `x`, `rows` and `objective`; `follower` has `y`, `rows` and `objective`. Variables
    and rows are indexed by their names in the file, and `follower` by scenario if there are scenarios.
    Any of the files may be gzipped.
    """
    mps, companion = core_and_companion(as_path(path), None if aux is None else as_path(aux))
    if mps.name.lower().endswith((".aux", ".aux.gz")):
        raise InputError(f"'{mps}' is an aux file. Give the MPS file first.")
    core = screen(mps)
    if companion is not None and is_stochastic(companion):
        return read_two_stage(core, mps, companion)
    matrix, split = matrix_of(core), Aux(companion or aux_beside(mps))
    if split.is_interdiction:
        matrix = _interdiction_game(matrix, split)
    columns, rows = split.select([column.name for column in matrix.columns], [row.name for row in matrix.rows])
    if split.is_interdiction and sorted(columns) != list(range(half := len(matrix.columns) // 2, 2 * half)):
        message = f"with IC and IB, the leader's columns come first, so LC must run from {half} to {2 * half - 1}"
        raise split.text.error(split.values["N"][0].line if split.values["N"] else None, message)
    return _model(matrix, dict(zip(columns, split.numbers("LO"), strict=True)), set(rows), split.maximise)


def _interdiction_game(follower: Matrix, split: Aux) -> Matrix:
    """The whole problem, from an MPS file that holds only the follower's."""
    size, prices, budget = len(follower.columns), split.numbers("IC"), split.numbers("IB")
    line = (split.values["IC"] or split.values["IB"])[-1].line
    if len(prices) != size or not budget:
        message = f"interdiction needs one IB, and one IC for each of the MPS file's {size} columns"
        raise split.text.error(line, f"{message}. There are {len(budget)} and {len(prices)}")
    taken = {row.name for row in follower.rows}

    def unused(name: str) -> str:
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    rows = [LinearRow(unused("budget"), {j: price for j, price in enumerate(prices) if price}, -math.inf, budget[0])]
    rows += (row._replace(entries={size + j: a for j, a in row.entries.items()}) for row in follower.rows)
    for j, column in enumerate(follower.columns):
        if math.isinf(column.upper):
            raise split.text.error(line, f"column '{column.name}' cannot be interdicted. Give it an upper bound")
        rows.append(LinearRow(unused(f"link_{column.name}"), {size + j: 1.0, j: column.upper}, -math.inf, column.upper))
    columns = [*(Variable(column.name, 0.0, 1.0, True) for column in follower.columns), *follower.columns]
    opposite = 1.0 if follower.maximise else -1.0
    costs = [0.0] * size + [opposite * cost for cost in follower.costs]
    return Matrix(follower.name, columns, rows, costs, opposite * follower.constant + 0.0, maximise=False)


def _model(matrix: Matrix, costs: Mapping[int, float], follower_rows: set[int], follower_maximises: bool) -> Any:
    model = pyo.ConcreteModel(name=matrix.name or "instance")
    model.x = variables(column for j, column in enumerate(matrix.columns) if j not in costs)
    model.follower = follower = Follower()
    follower.y = variables(column for j, column in enumerate(matrix.columns) if j in costs)
    terms = Terms([(follower.y if j in costs else model.x)[column.name] for j, column in enumerate(matrix.columns)])
    model.objective = objective([*terms.of(enumerate(matrix.costs)), matrix.constant], matrix.maximise)
    follower.objective = objective([*terms.of(costs.items()), 0.0], follower_maximises)
    rows: dict[bool, dict[str, Any]] = {False: {}, True: {}}
    for i, row in enumerate(matrix.rows):
        # A follower's row without its columns can only restrict the leader.
        rows[i in follower_rows and any(j in costs for j in row.entries)][row.name] = terms.relation(row)
    model.rows, follower.rows = constraints(rows[False]), constraints(rows[True])
    return model
