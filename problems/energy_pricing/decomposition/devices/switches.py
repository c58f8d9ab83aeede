"""The envelope with a binary variable for each bound of each flow, for one part of the market or for all of it."""

from collections import defaultdict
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
        self,
        conditions: Conditions,
        envelope: Envelope,
        part: int | None,
        multipliers: Array,
        prices: Span,
        vertices: bool,
    ) -> None:
        """For a part, the rows that it shares with others are priced by the multipliers.

        With `vertices`, the flows must be a vertex. Among a device's answers, one of the worst for the leader is.
        """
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
        if vertices:
            self._require_a_vertex(np.flatnonzero(self.own & (conditions.widths > 0)).tolist())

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
        """A relief needs its switch on."""
        program = self.program
        for side, relief in enumerate(self._conditions.reliefs[:, k].tolist()):
            if most := program.variables[relief].upper:
                if (key := (side, int(self._labels[k]))) not in self._switches:
                    self._switches[key] = program.add_variable(f"pressed{side}_{k}", 0, 1, integer=True)
                program.add_row(Expr.affine({relief: 1.0, self._switches[key]: -most}), upper=0.0)
                self._hold(k, side, self._switches[key])

    def _hold(self, k: int, side: int, switch: int) -> None:
        """The switch, if on, holds the flow on that bound."""
        flow = int(self._conditions.flows[k])
        low, high = self.program.variables[flow][1:3]
        body = Expr.affine({flow: -1.0 if side else 1.0, switch: high - low})
        self.program.add_row(body, upper=-low if side else high)

    def _require_a_vertex(self, flows: list[int]) -> None:
        """Each flow that is on no bound has a balance to itself, which fixes it."""
        program, columns = self.program, self._conditions.terms.balances.tocsc()
        claims: dict[int, list[int]] = defaultdict(list)
        twins = np.bincount(self._labels)[self._labels] > 1
        for k in flows:
            reasons = []
            for side in (0, 1):
                if twins[k] or (switch := self._switches.get((side, int(self._labels[k])))) is None:
                    self._hold(k, side, switch := program.add_variable(f"rests{side}_{k}", 0, 1, integer=True))
                reasons.append(switch)
            for row in columns.indices[columns.indptr[k] : columns.indptr[k + 1]].tolist():
                reasons.append(program.add_variable(f"fixes{row}_{k}", 0, 1))
                claims[row].append(reasons[-1])
            program.add_row(Expr.affine(dict.fromkeys(reasons, 1.0)), lower=1.0)
        for own in claims.values():
            program.add_row(Expr.affine(dict.fromkeys(own, 1.0)), upper=1.0)


def _rows(matrix: Any, lower: Array, upper: Array) -> Iterator[Row]:
    starts, columns, values = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    for start, end, low, high in zip(starts, starts[1:], lower.tolist(), upper.tolist(), strict=False):
        yield Row(
            Expr({(j,): value for j, value in zip(columns[start:end], values[start:end], strict=True)}), low, high
        )
