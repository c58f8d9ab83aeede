"""`bilevel.read`: an instance in MPS + aux or SMPS files, as a Pyomo model."""

import logging
import math
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from ..algebra.program import Variable
from ..errors import InputError
from ..model.follower import Follower
from .aux_file import AuxFile
from .components import Terms, constraints, objective, variables
from .mps_file import MpsFile
from .mps_problem import LinearRow, MpsProblem, problem_in
from .paths import as_path, aux_beside, core_and_companion, is_stochastic
from .two_stage import read_two_stage

_log = logging.getLogger(__name__)


def read(path: str | os.PathLike[str], aux: str | os.PathLike[str] | None = None) -> Any:
    """Reads an instance from an MPS file and its aux file, or its .tim and .sto files. Any of them may be gzipped.

    Args:
        path: The MPS file, or any file of an SMPS set.
        aux: The file that says what is the follower's. By default it is looked for beside `path`.

    Returns:
        A Pyomo model. The leader has `x`, `rows` and `objective`; `follower` has `y`, `rows` and `objective`.
        Variables and rows are indexed by their names in the file, and `follower` by scenario if there are scenarios.

    Raises:
        BilevelError: A file is missing, malformed or too large. The message gives the line and the fix.
    """
    mps, companion = core_and_companion(as_path(path), None if aux is None else as_path(aux))
    if mps.name.lower().endswith((".aux", ".aux.gz")):
        raise InputError(f"'{mps}' is an aux file. Give the MPS file first.")
    with suppress(MemoryError):
        return _read(mps, companion)
    # Raised out here, so that no traceback keeps what was read alive.
    raise InputError(f"Reading '{mps}' and its companion files takes more memory than this process may use.")


def _read(mps: Path, companion: Path | None) -> Any:
    core = MpsFile(mps)
    _log.debug("read %s: %d rows and %d columns", mps, len(core.kinds), len(core.columns))
    if companion is not None and is_stochastic(companion):
        return read_two_stage(core, mps, companion)
    aux = AuxFile(companion or aux_beside(mps), len(core.kinds) + len(core.columns))
    problem = problem_in(core)
    if aux.is_interdiction:
        problem = _interdiction_game(problem, aux)
    columns, rows = aux.select([column.name for column in problem.columns], [row.name for row in problem.rows])
    half = len(problem.columns) // 2
    if aux.is_interdiction and sorted(columns) != list(range(half, 2 * half)):
        message = f"with IC and IB, the leader's columns come first, so LC must run from {half} to {2 * half - 1}"
        raise aux.text.error(aux.values["N"][0].line if aux.values["N"] else None, message)
    return _model(problem, dict(zip(columns, aux.numbers("LO"), strict=True)), set(rows), aux.maximise)


def _interdiction_game(follower: MpsProblem, aux: AuxFile) -> MpsProblem:
    """Returns the whole problem, from an MPS file that holds only the follower's.

    The leader gets a binary x for each column y, a budget on those, and the rows y <= upper * (1 - x).
    """
    size = len(follower.columns)
    prices, budget = aux.numbers("IC"), aux.numbers("IB")
    line = (aux.values["IC"] or aux.values["IB"])[-1].line
    if len(prices) != size or not budget:
        message = f"interdiction needs one IB, and one IC for each of the MPS file's {size} columns"
        raise aux.text.error(line, f"{message}. There are {len(budget)} and {len(prices)}")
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
            raise aux.text.error(line, f"column '{column.name}' cannot be interdicted. Give it an upper bound")
        rows.append(LinearRow(unused(f"link_{column.name}"), {size + j: 1.0, j: column.upper}, -math.inf, column.upper))
    columns = [*(Variable(column.name, 0.0, 1.0, True) for column in follower.columns), *follower.columns]
    opposite = 1.0 if follower.maximise else -1.0
    costs = [0.0] * size + [opposite * cost for cost in follower.costs]
    return MpsProblem(follower.name, columns, rows, costs, opposite * follower.constant + 0.0, maximise=False)


def _model(problem: MpsProblem, costs: Mapping[int, float], follower_rows: set[int], follower_maximises: bool) -> Any:
    model = pyo.ConcreteModel(name=problem.name or "instance")
    model.x = variables(column for j, column in enumerate(problem.columns) if j not in costs)
    model.follower = follower = Follower()
    follower.y = variables(column for j, column in enumerate(problem.columns) if j in costs)
    terms = Terms([(follower.y if j in costs else model.x)[column.name] for j, column in enumerate(problem.columns)])
    model.objective = objective([*terms.of(enumerate(problem.costs)), problem.constant], problem.maximise)
    follower.objective = objective([*terms.of(costs.items()), 0.0], follower_maximises)
    upper_rows: dict[str, Any] = {}
    lower_rows: dict[str, Any] = {}
    for i, row in enumerate(problem.rows):
        # A follower's row without its columns can only restrict the leader.
        is_lower = i in follower_rows and any(j in costs for j in row.entries)
        (lower_rows if is_lower else upper_rows)[row.name] = terms.relation(row)
    model.rows = constraints(upper_rows)
    follower.rows = constraints(lower_rows)
    return model
