"""The devices' optimality conditions. All but complementarity are linear, and join the relaxation as rows.

    primal feasibility   A x = b,  l <= x <= u
    dual feasibility     cost + rate * price - A' y - r + s = 0,  r, s >= 0
    strong duality       bill + cost @ x = b @ y + l @ r - u @ s

The bill stands for the bilinear sum of price * flow, which it equals once complementarity holds. An *active set* says,
for each flow, whether it lies on its lower bound and whether on its upper.
"""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bilevel import numerics
from bilevel._building import cached_property

from ...market import Array
from ..core.arrays import ProblemArrays
from ..core.demand import Indices, Intervals, Mask
from ..core.device_recognition import LinearDevice
from ..interior_point.relaxation import BoxRelaxation
from .programs import DevicePrograms
from .symmetry import symmetries

ActiveSet: TypeAlias = NDArray[np.bool_]
"""Two rows over the flows: held at the lower bound, and held at the upper."""

_LEAST_BILL_WEIGHT = 1e-3


@dataclass(frozen=True, eq=False)
class OptimalityConditions:
    """The relaxation with the devices' rows, and where their variables lie in it."""

    relaxation: BoxRelaxation
    """With the problem's prices first, and then the devices' multipliers."""
    flows: Indices
    bound_duals: Indices
    """Shaped like an active set: the variables r and s."""
    bill_weights: Array
    """For each flow, what a unit of its device's bill means to the leader."""
    programs: DevicePrograms

    @cached_property
    def ends(self) -> Array:
        """The flows' lower and upper bounds."""
        return np.array([end[self.flows] for end in self.relaxation.prices])

    @cached_property
    def widths(self) -> Array:
        return np.asarray(self.ends[1] - self.ends[0])

    @cached_property
    def symmetries(self) -> tuple[Mask, Indices]:
        programs = self.programs
        return symmetries(
            programs.balances,
            programs.needs,
            np.column_stack([*self.ends, programs.cost, programs.rate, programs.price_of]),
        )

    def slacks(self, values: Array) -> Array:
        """How far each flow is from its two bounds."""
        return np.asarray(np.abs(values[self.flows] - self.ends))

    def box(self, active_set: ActiveSet, *, flows: bool = True, bound_duals: bool = True) -> Intervals:
        """The box in which this active set gives complementarity, unless the flows or their duals are left free."""
        low, high = (end.copy() for end in self.relaxation.prices)
        if flows:
            at_low, at_high = active_set[0], active_set[1] & ~active_set[0]
            high[self.flows[at_low]], low[self.flows[at_high]] = self.ends[0, at_low], self.ends[1, at_high]
        if bound_duals:
            high[self.bound_duals[~active_set & (self.widths > 0)]] = 0.0
        return low, high


def optimality_conditions(
    arrays: ProblemArrays, devices: list[LinearDevice], base: BoxRelaxation
) -> OptimalityConditions:
    """Adds the devices' multipliers and rows to the relaxation."""
    place, count = arrays.price_variables, len(base.start)
    found = [flow for device in devices for flow in device.flows.values()]
    flows = np.array([place[j] for device in devices for j in device.flows])
    bills = np.array([place[device.bill] for device in devices])
    owner = np.repeat(np.arange(len(devices)), [len(device.flows) for device in devices])
    price_of = np.array([0 if flow.price is None else place[flow.price] for flow in found])
    cost, rate = np.array([(flow.cost, flow.rate) for flow in found]).T
    lower, upper = (end[flows] for end in base.prices)
    needs, balances, balance_owner = _balances(devices)
    n, m = len(flows), len(needs)

    programs = DevicePrograms(balances, needs, cost, rate, price_of, bills[owner])
    balance_duals, bound_duals = programs.dual_ranges(base.prices)
    greatest_payments = np.abs(rate) * base.prices[1][price_of] * np.maximum(-lower, upper)
    greatest_bill = np.bincount(owner, greatest_payments) * (1 + numerics.PROPAGATION_PADDING)
    low = np.concatenate([base.prices[0], balance_duals[0], np.zeros(2 * n)])
    high = np.concatenate([base.prices[1], balance_duals[1], *bound_duals])
    low[bills], high[bills] = -greatest_bill, greatest_bill

    typical = np.zeros(len(devices))
    np.maximum.at(typical, owner, np.abs(rate) * base.sizes[price_of] + np.abs(cost))
    typical[typical == 0] = 1.0
    sizes = np.concatenate([base.sizes, typical[balance_owner], typical[owner], typical[owner]])
    amounts = np.zeros(len(devices))
    np.maximum.at(amounts, owner, base.sizes[flows])
    sizes[bills] = typical * amounts * np.bincount(balance_owner, minlength=len(devices)).clip(1)

    def picked(weights: Array, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Any:
        return sparse.csr_array((weights, (rows, columns)), shape=shape)

    each, all_devices, identity = np.arange(n), np.arange(len(devices)), sparse.eye_array(n)
    paid = picked(np.ones(len(bills)), all_devices, bills, (len(bills), count))
    rows = sparse.block_array(
        [
            [balances @ picked(np.ones(n), each, flows, (n, count)), None, None, None],
            [picked(rate, each, price_of, (n, count)), -balances.T, -identity, identity],
            # Strong duality: the bill and the device's own costs add up to its dual objective.
            [
                paid + picked(cost, owner, flows, paid.shape),
                picked(-needs, balance_owner, np.arange(m), (len(bills), m)),
                picked(-lower, owner, each, (len(bills), n)),
                picked(upper, owner, each, (len(bills), n)),
            ],
        ],
        format="csr",
    )
    part = base.part_of[bills]
    relaxation = _widened(base, (low, high), sizes, np.concatenate([part[balance_owner], part[owner], part[owner]]))
    relaxation = _with_equations(relaxation, rows, np.concatenate([needs, -cost, np.zeros(len(bills))]))
    bill_weights = np.abs(base.objective[base.demand.price_features[bills]])
    bill_weights = np.maximum(bill_weights, _LEAST_BILL_WEIGHT * base.unit / (typical * amounts))
    return OptimalityConditions(
        relaxation, flows, count + m + np.arange(2 * n).reshape(2, n), bill_weights[owner], programs
    )


def _balances(devices: list[LinearDevice]) -> tuple[Array, Any, Indices]:
    """The right-hand sides of all energy balances, their matrix, and each one's device."""
    counts = [len(device.needs) for device in devices]
    firsts = np.cumsum(counts) - counts
    flows = [(first, flow) for first, device in zip(firsts, devices, strict=True) for flow in device.flows.values()]
    entries = [(first + row, k, a) for k, (first, flow) in enumerate(flows) for row, a in flow.balances.items()]
    rows, columns, values = np.array(entries, dtype=float).reshape(-1, 3).T
    matrix = sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape=(sum(counts), len(flows)))
    needs = np.array([need for device in devices for need in device.needs], dtype=float)
    return needs, matrix, np.repeat(np.arange(len(devices)), counts)


def _widened(base: BoxRelaxation, ranges: Intervals, sizes: Array, parts: Indices) -> BoxRelaxation:
    """The relaxation with more variables, which have no cells."""
    more = len(parts)
    return replace(
        base,
        demand=replace(base.demand, counts=np.concatenate([base.demand.counts, np.zeros(more, dtype=np.intp)])),
        prices=ranges,
        start=np.clip(np.concatenate([base.start, sizes[-more:]]), *ranges),
        sizes=sizes,
        part_of=np.concatenate([base.part_of, parts]),
        objective=np.concatenate([base.objective, np.zeros(more)]),
        matrix=sparse.hstack([base.matrix, sparse.csr_array((len(base.rhs), more))], format="csr"),
    )


def _with_equations(base: BoxRelaxation, rows: Any, rhs: Array) -> BoxRelaxation:
    """The relaxation with more equations. `rows` are over the prices, not the features."""
    rows.eliminate_zeros()
    scales = (abs(rows) @ sparse.diags_array(base.sizes)).max(axis=1).toarray().ravel()
    scales[scales == 0] = 1.0
    rows = sparse.csr_array(sparse.diags_array(1 / scales) @ rows)
    entries = rows.data, base.demand.price_features[rows.indices], rows.indptr
    return replace(
        base,
        matrix=sparse.vstack([base.matrix, sparse.csr_array(entries, (len(rhs), base.demand.size))], format="csr"),
        rhs=np.concatenate([base.rhs, rhs / scales]),
        equal=np.concatenate([base.equal, np.ones(len(rhs), dtype=bool)]),
    )
