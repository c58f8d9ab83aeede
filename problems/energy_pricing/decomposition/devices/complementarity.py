"""The devices' complementarity as a MILP: a binary for each bound of each flow, with proven big-Ms.

bound dual <= its proven maximum * z,      distance from the bound <= the flow's width * (1 - z)
"""

from collections import defaultdict

import numpy as np

from bilevel.toolkit import Expr, Point, Program, Variable

from ...market import Array
from ..core.arrays import SHARED, rows_of
from ..core.demand import Intervals, Mask
from .alternating import active_bounds
from .conditions import ActiveSet, OptimalityConditions
from .outer_approximation import OuterApproximation

_LOWER, _UPPER = 0, 1


def add_complementarity(
    program: Program, conditions: OptimalityConditions, own: Mask, prices: Intervals, *, vertices: bool
) -> None:
    """Adds the binaries and their rows.

    Args:
        program: Its variable j is the relaxation's, divided by its size.
        conditions: The relaxation.
        own: The flows that the program has.
        prices: The ranges from which the big-Ms follow.
        vertices: The flows must be a vertex. Among a device's best responses, one of the worst for the leader is.
    """
    needs_no_duals, labels = conditions.symmetries
    greatest_duals = conditions.programs.dual_ranges(prices)[1] / conditions.relaxation.sizes[conditions.bound_duals]
    greatest_duals[:, needs_no_duals & (conditions.widths > 0)] = 0.0
    for k in np.flatnonzero(own).tolist():
        for side in (_LOWER, _UPPER):
            dual = int(conditions.bound_duals[side, k])
            program.variables[dual] = program.variables[dual]._replace(upper=float(greatest_duals[side, k]))

    flows = np.flatnonzero(own & (conditions.widths > 0)).tolist()
    binaries: dict[tuple[int, int], int] = {}
    for k in flows:
        for side in (_LOWER, _UPPER):
            big_m, key = float(greatest_duals[side, k]), (side, int(labels[k]))
            if not big_m:
                continue
            if key not in binaries:
                binaries[key] = program.add_variable(f"active{side}_{k}", 0, 1, integer=True)
            program.add_row(Expr.affine({int(conditions.bound_duals[side, k]): 1.0, binaries[key]: -big_m}), upper=0.0)
            _hold_on_bound(program, int(conditions.flows[k]), side, binaries[key])
    if vertices:
        _require_a_vertex(program, conditions, flows, binaries)


def _hold_on_bound(program: Program, flow: int, side: int, binary: int) -> None:
    """Adds the row that keeps the flow on that bound if the binary is 1."""
    lower, upper = program.variables[flow].lower, program.variables[flow].upper
    if side == _LOWER:
        program.add_row(Expr.affine({flow: 1.0, binary: upper - lower}), upper=upper)
    else:
        program.add_row(Expr.affine({flow: -1.0, binary: upper - lower}), upper=-lower)


def _require_a_vertex(
    program: Program, conditions: OptimalityConditions, flows: list[int], binaries: dict[tuple[int, int], int]
) -> None:
    """Matches each flow that is on no bound with a balance of its own, as the columns of a basis can be."""
    columns, labels = conditions.programs.balances.tocsc(), conditions.symmetries[1]
    shares_binaries = np.bincount(labels)[labels] > 1
    matches_of_balance: dict[int, list[int]] = defaultdict(list)
    for k in flows:
        alternatives = []
        for side in (_LOWER, _UPPER):
            binary = None if shares_binaries[k] else binaries.get((side, int(labels[k])))
            if binary is None:
                binary = program.add_variable(f"nonbasic{side}_{k}", 0, 1, integer=True)
                _hold_on_bound(program, int(conditions.flows[k]), side, binary)
            alternatives.append(binary)
        for row in columns.indices[columns.indptr[k] : columns.indptr[k + 1]].tolist():
            match = program.add_variable(f"basic{row}_{k}", 0, 1)
            alternatives.append(match)
            matches_of_balance[row].append(match)
        program.add_row(Expr.affine(dict.fromkeys(alternatives, 1.0)), lower=1.0)
    for matches in matches_of_balance.values():
        program.add_row(Expr.affine(dict.fromkeys(matches, 1.0)), upper=1.0)


class ComplementarityMILP:
    """The outer approximation with complementarity, for one part of the market or, if `part` is None, for all of it.

    The program minimizes the negated objective, in the relaxation's `unit` and without its constant. For a part, the
    rows that it shares with others are priced by the multipliers.
    """

    def __init__(
        self,
        conditions: OptimalityConditions,
        approximation: OuterApproximation,
        part: int | None,
        multipliers: Array,
        prices: Intervals,
        vertices: bool,
    ) -> None:
        self._conditions, self._approximation = conditions, approximation
        relaxation, rows = conditions.relaxation, approximation.rows
        if part is None:
            own, kept, gains = np.full(len(approximation.gains), True), np.full(len(rows), True), approximation.gains
        else:
            own, kept, gains = (
                approximation.part_of == part,
                relaxation.row_part[rows] == part,
                self._priced(multipliers),
            )
        columns = np.flatnonzero(own).tolist()
        lower, upper = approximation.lower.copy(), approximation.upper.copy()
        lower[: len(prices[0])] = prices[0] / relaxation.sizes
        upper[: len(prices[0])] = prices[1] / relaxation.sizes
        variables = {j: Variable(f"x{j}", float(lower[j]), float(upper[j])) for j in columns}
        self.program = Program(variables, [], Expr.affine({j: -gains[j] for j in columns}), next_index=len(own))
        rhs = relaxation.rhs[rows][kept]
        lhs = np.where(relaxation.equal[rows][kept], rhs, -np.inf)
        self.program.rows += rows_of(approximation.matrix[kept], lhs, rhs)
        cuts, maxima = approximation.cuts(own, prices)
        self.program.rows += rows_of(cuts, np.full(len(maxima), -np.inf), maxima)
        self._own_flows: Mask = own[conditions.flows]
        add_complementarity(self.program, conditions, self._own_flows, prices, vertices=vertices)

    def add_part_bound(self, part: int, multipliers: Array, bound: float) -> None:
        """Adds what is proven of one part."""
        gains = self._priced(multipliers)
        columns = np.flatnonzero(self._approximation.part_of == part).tolist()
        self.program.add_row(
            Expr.affine({j: gains[j] for j in columns}), upper=bound / self._conditions.relaxation.unit
        )

    def active_set(self, values: Point, others: ActiveSet) -> ActiveSet:
        """The active set of a solution, with `others` for the flows of other parts."""
        sizes = self._conditions.relaxation.sizes
        point = sizes * [values.get(j, 0.0) for j in range(len(sizes))]
        return np.where(self._own_flows, active_bounds(self._conditions, point), others)

    def _priced(self, multipliers: Array) -> Array:
        """The gains, less the shared rows times their multipliers."""
        approximation, relaxation = self._approximation, self._conditions.relaxation
        shared = np.where(relaxation.row_part == SHARED, multipliers, 0.0)[approximation.rows]
        return np.asarray(approximation.gains - shared @ approximation.matrix / relaxation.unit)
