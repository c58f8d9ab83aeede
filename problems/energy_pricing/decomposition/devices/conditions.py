"""The devices' optimality conditions. All but complementarity are linear, and join the relaxation as rows.

A flow's reduced cost is its cost less the worth of energy in its balances. It is split into what the flow's lower
bound and its upper bound hold back. A *pattern* says, for each flow, whether it rests on one of the two.
"""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bilevel._building import cached_property

from ...market import Array
from ..demand import Indices, Mask, Span
from ..device_recognition import Device
from ..direct.relaxation import Relaxation
from ..form import Form
from .symmetry import symmetries
from .terms import Terms

Pattern: TypeAlias = NDArray[np.bool_]
"""Two rows over the flows: held at the lower bound, and held at the upper."""

_ROUNDING = 1e-9
_LEAST_STAKE = 1e-3


@dataclass(frozen=True, eq=False)
class Conditions:
    relaxation: Relaxation
    """With the form's prices first, and then the devices' multipliers."""
    flows: Indices
    reliefs: Indices
    """Shaped like a pattern: the multipliers of the flows' bounds."""
    stakes: Array
    """For each flow, what a unit of its device's bill means to the leader."""
    terms: Terms

    @cached_property
    def ends(self) -> Array:
        return np.array([end[self.flows] for end in self.relaxation.prices])

    @cached_property
    def widths(self) -> Array:
        return np.asarray(self.ends[1] - self.ends[0])

    @cached_property
    def symmetries(self) -> tuple[Mask, Indices]:
        terms = self.terms
        return symmetries(
            terms.balances, terms.needs, np.column_stack([*self.ends, terms.cost, terms.rate, terms.seen])
        )

    def slacks(self, values: Array) -> Array:
        """How far each flow is from its two bounds."""
        return np.asarray(np.abs(values[self.flows] - self.ends))

    def box(self, pattern: Pattern, *, flows: bool = True, reliefs: bool = True) -> Span:
        """Within it, complementarity holds, unless the flows or the reliefs are left free."""
        low, high = (end.copy() for end in self.relaxation.prices)
        if flows:
            at_low, at_high = pattern[0], pattern[1] & ~pattern[0]
            high[self.flows[at_low]], low[self.flows[at_high]] = self.ends[0, at_low], self.ends[1, at_high]
        if reliefs:
            high[self.reliefs[~pattern & (self.widths > 0)]] = 0.0
        return low, high


def conditions_of(form: Form, devices: list[Device], base: Relaxation) -> Conditions:
    place, count = form.price_variables, len(base.start)
    found = [flow for device in devices for flow in device.flows.values()]
    flows = np.array([place[j] for device in devices for j in device.flows])
    bills = np.array([place[device.bill] for device in devices])
    owner = np.repeat(np.arange(len(devices)), [len(device.flows) for device in devices])
    seen = np.array([0 if flow.price is None else place[flow.price] for flow in found])
    cost, rate = np.array([(flow.cost, flow.rate) for flow in found]).T
    lower, upper = (end[flows] for end in base.prices)
    needs, balances, holder = _balances(devices)
    n, m = len(flows), len(needs)

    terms = Terms(balances, needs, cost, rate, seen, bills[owner])
    worths, reliefs = terms.dual_ranges(base.prices)
    greatest_bill = np.bincount(owner, np.abs(rate) * base.prices[1][seen] * np.maximum(-lower, upper)) * (
        1 + _ROUNDING
    )
    low = np.concatenate([base.prices[0], worths[0], np.zeros(2 * n)])
    high = np.concatenate([base.prices[1], worths[1], *reliefs])
    low[bills], high[bills] = -greatest_bill, greatest_bill

    typical = np.zeros(len(devices))
    np.maximum.at(typical, owner, np.abs(rate) * base.sizes[seen] + np.abs(cost))
    typical[typical == 0] = 1.0
    sizes = np.concatenate([base.sizes, typical[holder], typical[owner], typical[owner]])
    amounts = np.zeros(len(devices))
    np.maximum.at(amounts, owner, base.sizes[flows])
    sizes[bills] = typical * amounts * np.bincount(holder, minlength=len(devices)).clip(1)

    def picked(weights: Array, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Any:
        return sparse.csr_array((weights, (rows, columns)), shape=shape)

    each, all_devices, identity = np.arange(n), np.arange(len(devices)), sparse.eye_array(n)
    paid = picked(np.ones(len(bills)), all_devices, bills, (len(bills), count))
    rows = sparse.block_array(
        [
            [balances @ picked(np.ones(n), each, flows, (n, count)), None, None, None],
            [picked(rate, each, seen, (n, count)), -balances.T, -identity, identity],
            # Strong duality: the bill and the device's own costs add up to its dual objective.
            [
                paid + picked(cost, owner, flows, paid.shape),
                picked(-needs, holder, np.arange(m), (len(bills), m)),
                picked(-lower, owner, each, (len(bills), n)),
                picked(upper, owner, each, (len(bills), n)),
            ],
        ],
        format="csr",
    )
    part = base.part_of[bills]
    relaxation = _widened(base, (low, high), sizes, np.concatenate([part[holder], part[owner], part[owner]]))
    relaxation = _with_equations(relaxation, rows, np.concatenate([needs, -cost, np.zeros(len(bills))]))
    stakes = np.abs(base.objective[base.demand.price_features[bills]])
    stakes = np.maximum(stakes, _LEAST_STAKE * base.unit / (typical * amounts))
    return Conditions(relaxation, flows, count + m + np.arange(2 * n).reshape(2, n), stakes[owner], terms)


def _balances(devices: list[Device]) -> tuple[Array, Any, Indices]:
    """Their right-hand sides, their matrix, and each one's device."""
    counts = [len(device.needs) for device in devices]
    firsts = np.cumsum(counts) - counts
    flows = [(first, flow) for first, device in zip(firsts, devices, strict=True) for flow in device.flows.values()]
    entries = [(first + row, k, a) for k, (first, flow) in enumerate(flows) for row, a in flow.balances.items()]
    rows, columns, values = np.array(entries, dtype=float).reshape(-1, 3).T
    matrix = sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape=(sum(counts), len(flows)))
    needs = np.array([need for device in devices for need in device.needs], dtype=float)
    return needs, matrix, np.repeat(np.arange(len(devices)), counts)


def _widened(base: Relaxation, ranges: Span, sizes: Array, parts: Indices) -> Relaxation:
    """With more variables that have no cells."""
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


def _with_equations(base: Relaxation, rows: Any, rhs: Array) -> Relaxation:
    """`rows` are over the prices, not the features."""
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
