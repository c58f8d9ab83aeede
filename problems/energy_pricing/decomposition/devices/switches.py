"""The envelope with a binary variable for each bound of each flow, for one part of the market or for all of it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bilevel.toolkit import Expr, Point, Program, Row, Variable

from ...market import Array
from ..demand import Mask, Span
from ..form import SHARED
from .conditions import Conditions, Pattern
from .envelope import Envelope
from .patterns import resting


class Switches:
    """Its program minimises the objective, negated and in the relaxation's `unit`, without its constant."""

    def __init__(
        self, conditions: Conditions, envelope: Envelope, part: int | None, multipliers: Array, prices: Span
    ) -> None:
        """For a part, the rows that it shares with others are priced by the multipliers."""
        self._conditions, self._envelope = conditions, envelope
        relaxation, rows = conditions.relaxation, envelope.rows
        own = np.full(len(envelope.gains), True) if part is None else envelope.part_of == part
        kept = np.full(len(rows), True) if part is None else relaxation.row_part[rows] == part
        gains = envelope.gains if part is None else self._priced(multipliers)
        columns = np.flatnonzero(own).tolist()
        lower, upper = envelope.lower.copy(), envelope.upper.copy()
        lower[: len(prices[0])], upper[: len(prices[0])] = (end / relaxation.sizes for end in prices)
        inner, self._labels = conditions.symmetries
        most = np.where(inner & (conditions.widths > 0), 0.0, conditions.terms.dual_ranges(prices)[1])
        upper[conditions.reliefs] = most / relaxation.sizes[conditions.reliefs]
        variables = {j: Variable(f"x{j}", float(lower[j]), float(upper[j])) for j in columns}
        self.program = Program(variables, [], Expr.affine({j: -gains[j] for j in columns}), next_index=len(own))
        rhs = relaxation.rhs[rows][kept]
        self.program.rows += _rows(envelope.matrix[kept], np.where(relaxation.equal[rows][kept], rhs, -np.inf), rhs)
        cuts, tops = envelope.cuts(own, prices)
        self.program.rows += _rows(cuts, np.full(len(tops), -np.inf), tops)
        self.own: Mask = own[conditions.flows]
        self._switches: dict[tuple[int, int], int] = {}
        for k in np.flatnonzero(self.own & (conditions.widths > 0)).tolist():
            self._add_switches(k)

    def limit(self, part: int, multipliers: Array, most: float) -> None:
        """Adds what is proven of one part."""
        gains, columns = self._priced(multipliers), np.flatnonzero(self._envelope.part_of == part).tolist()
        self.program.add_row(Expr.affine({j: gains[j] for j in columns}), upper=most / self._conditions.relaxation.unit)

    def pattern(self, values: Point, others: Pattern) -> Pattern:
        """That of a solution, with `others` for the flows of other parts."""
        conditions = self._conditions
        point = conditions.relaxation.sizes * [values.get(j, 0.0) for j in range(len(conditions.relaxation.sizes))]
        return np.where(self.own, resting(conditions, point), others)

    def _priced(self, multipliers: Array) -> Array:
        envelope, relaxation = self._envelope, self._conditions.relaxation
        shared = np.where(relaxation.row_part == SHARED, multipliers, 0.0)[envelope.rows]
        return np.asarray(envelope.gains - shared @ envelope.matrix / relaxation.unit)

    def _add_switches(self, k: int) -> None:
        """A relief needs its switch on, and that holds the flow on the bound."""
        conditions, program = self._conditions, self.program
        flow = int(conditions.flows[k])
        low, high = program.variables[flow][1:3]
        for side, relief in enumerate(conditions.reliefs[:, k].tolist()):
            if most := program.variables[relief].upper:
                if (key := (side, int(self._labels[k]))) not in self._switches:
                    self._switches[key] = program.add_variable(f"on{side}_{k}", 0, 1, integer=True)
                switch = self._switches[key]
                program.add_row(Expr.affine({relief: 1.0, switch: -most}), upper=0.0)
                sign = -1.0 if side else 1.0
                program.add_row(Expr.affine({flow: sign, switch: high - low}), upper=-low if side else high)


def _rows(matrix: Any, lower: Array, upper: Array) -> Iterator[Row]:
    starts, columns, values = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    for start, end, low, high in zip(starts, starts[1:], lower.tolist(), upper.tolist(), strict=False):
        yield Row(
            Expr({(j,): value for j, value in zip(columns[start:end], values[start:end], strict=True)}), low, high
        )
