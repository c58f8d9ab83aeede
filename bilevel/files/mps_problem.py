"""The mixed-integer linear program that an MPS file states."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..algebra.program import Variable
from .mps_file import MpsFile


class LinearRow(NamedTuple):
    """lower <= sum(entries[j] * column j) <= upper."""

    name: str
    entries: dict[int, float]
    lower: float
    upper: float


@dataclass
class MpsProblem:
    """A mixed-integer linear program. Columns and rows are in the order that aux files count them."""

    name: str
    columns: list[Variable]
    rows: list[LinearRow]
    costs: list[float]
    constant: float
    maximise: bool


def problem_in(file: MpsFile) -> MpsProblem:
    """Returns the file's problem, with MPS's defaults and conventions applied."""
    sides, costs = file.vectors["RHS"], file.entries.get(file.objective, {})
    rows = []
    for name, kind in file.kinds.items():
        if kind != "N":
            entries = {j: a for j, a in file.entries[name].items() if a}
            rows.append(LinearRow(name, entries, *row_bounds(file, name, sides.get(name, 0.0))))
    columns = [_column(file, name, j) for name, j in file.columns.items()]
    dense_costs = [costs.get(j, 0.0) for j in range(len(columns))]
    return MpsProblem(file.name, columns, rows, dense_costs, 0.0 - sides.get(file.objective, 0.0), file.maximise)


def row_bounds(file: MpsFile, row: str, side: float) -> tuple[float, float]:
    """Returns the row's lower and upper limit, from its kind, its range, and this right-hand side."""
    kind, width = file.kinds[row], file.vectors["RANGES"].get(row)
    if width is None:
        return -math.inf if kind == "L" else side, math.inf if kind == "G" else side
    if kind == "L" or (kind == "E" and width < 0):
        return side - abs(width), side
    return side, side + abs(width)


def _column(file: MpsFile, name: str, j: int) -> Variable:
    lower, upper = file.bounds.get(("LO", j)), file.bounds.get(("UP", j))
    if upper is None:
        upper = 1.0 if j in file.integers and lower is None else math.inf
    if lower is None:
        # As in MibS, a negative upper bound alone takes the lower bound of 0 away.
        lower = -math.inf if upper < 0 else 0.0
    return Variable(name, lower, upper, j in file.integers)
