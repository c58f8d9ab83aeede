"""An MPS file's problem."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..algebra.program import Variable
from .screening import Screened
from .text import Text


class LinearRow(NamedTuple):
    name: str
    entries: dict[int, float]
    lower: float
    upper: float


@dataclass
class Matrix:
    """Columns and rows are in the order that aux files count them."""

    name: str
    columns: list[Variable]
    rows: list[LinearRow]
    costs: list[float]
    constant: float
    maximise: bool


def screen(path: Path) -> Screened:
    text = Text(path)
    screened = Screened(text)
    if not screened.columns:
        raise text.error(None, "it has no column. List the variables under COLUMNS")
    return screened


def matrix_of(file: Screened) -> Matrix:
    sides, costs = file.vectors["RHS"], file.entries.get(file.objective, {})
    rows = [
        LinearRow(name, {j: a for j, a in file.entries[name].items() if a}, *span(file, name, sides.get(name, 0.0)))
        for name, kind in file.kinds.items()
        if kind != "N"
    ]
    columns = [_column(file, name, j) for name, j in file.columns.items()]
    dense_costs = [costs.get(j, 0.0) for j in range(len(columns))]
    return Matrix(file.name, columns, rows, dense_costs, 0.0 - sides.get(file.objective, 0.0), file.maximise)


def span(file: Screened, row: str, side: float) -> tuple[float, float]:
    """The row's limits, if this is its right-hand side."""
    kind, width = file.kinds[row], file.vectors["RANGES"].get(row)
    if width is None:
        return -math.inf if kind == "L" else side, math.inf if kind == "G" else side
    return (side - abs(width), side) if kind == "L" or (kind == "E" and width < 0) else (side, side + abs(width))


def _column(file: Screened, name: str, j: int) -> Variable:
    lower, upper = file.bounds.get(("LO", j)), file.bounds.get(("UP", j))
    if upper is None:
        upper = 1.0 if j in file.integers and lower is None else math.inf
    if lower is None:
        # As in MibS, a negative upper bound alone takes the lower bound of 0 away.
        lower = -math.inf if upper < 0 else 0.0
    return Variable(name, lower, upper, j in file.integers)
