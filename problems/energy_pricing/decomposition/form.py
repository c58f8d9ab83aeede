"""The problem as arrays: maximise objective @ features, subject to matrix @ features <= rhs."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bilevel import Unsupported
from bilevel._building import cached_property
from bilevel.toolkit import Expr, Level, Point, Search, Structure

from ..market import Array
from .demand import Demand, Indices, Mask, Span
from .recognition import Cell, Reading

SHARED = -1
ACCEPTED = 1e-8
"""The breach of a row, as a share of its terms, that a tariff may have."""
# A customer without an energy limit wants less than this over its curvature, at any price that a float can hold.
_NO_CAP = 1e4
_MOST_NAMED_ROWS, _NEGLIGIBLE = 3, 1e-6


@dataclass(frozen=True, eq=False)
class Part:
    """Prices and customers that only the leader's rows join to the rest: as a rule, one customer class."""

    prices: Indices
    customers: Indices
    rows: Indices
    matrix: Any
    """Its own rows, over its own features."""


@dataclass(frozen=True, eq=False)
class Form:
    demand: Demand
    limits: Array
    price_variables: dict[int, int]
    """For each of the leader's variables, its price here. Variables that must be equal have the same."""
    cell_variables: list[int]
    declared: Span
    implied: Span
    start: Array
    objective: Array
    constant: float
    matrix: Any
    rhs: Array
    row_names: list[str]
    row_scales: Array
    """Each row was divided by the size of its terms, so that one tolerance suits all."""
    limit_of: Indices
    """For a row that states an energy limit, its customer; otherwise -1."""
    when_binding: Mask
    """The rows that say an energy limit is used up. They apply only where its premium is positive."""
    row_price: Indices
    """For a row that is linear in one price and its consumptions, such as a band: that price; otherwise -1."""
    shared_rows: Indices
    parts: list[Part]
    bystanders: list[Level]

    @cached_property
    def money(self) -> float:
        """The size of the objective's terms."""
        return float(np.abs(self.objective) @ np.abs(self.answer(self.start))) or 1.0

    def answer(self, prices: Array) -> Array:
        """The features of the customers' true answer."""
        demand = self.demand
        return demand.features(prices, demand.consumption(prices, demand.premiums(prices, self.limits)))

    def keeps_rows(self, features: Array) -> bool:
        return bool(np.all((self.matrix @ features <= self.rhs + ACCEPTED) | self.when_binding))

    def weightiest(self, rows: Indices, multipliers: Array) -> list[str]:
        """The names of the rows that count most in a proof."""
        heavy = np.count_nonzero(multipliers > _NEGLIGIBLE * multipliers.max(initial=0.0))
        rows = rows[np.argsort(-multipliers, kind="stable")[:heavy]]
        found = dict.fromkeys(f"'{self.row_names[row]}'" for row in rows if row < len(self.row_names))
        return list(found)[:_MOST_NAMED_ROWS] or ["the energy limits"]

    def point(self, features: Array, search: Search) -> Point:
        prices = features[self.demand.price_features].tolist()
        consumption = zip(self.cell_variables, features[self.demand.cell_features].tolist(), strict=True)
        point = {j: prices[k] for j, k in self.price_variables.items()} | dict(consumption)
        for follower in self.bystanders:
            point |= search.best_response(follower, point).values or {}
        return point


def arrange(problem: Structure, reading: Reading) -> Form:
    price_variables, cell_prices, price_parts, customer_parts = _number_prices(reading)
    cells = sorted(reading.cells.values(), key=lambda cell: cell_prices[cell.variable])
    limits = np.array(reading.limits)
    demand = _demand(cells, np.bincount(list(cell_prices.values()), minlength=len(price_parts)), limits)

    def bounds(spans: Iterable[tuple[float, float]]) -> Span:
        low, high = np.zeros(len(price_parts)), np.zeros(len(price_parts))
        low[list(price_variables.values())], high[list(price_variables.values())] = -math.inf, math.inf
        for k, (least, most) in zip(price_variables.values(), spans, strict=True):
            low[k], high[k] = max(low[k], least), min(high[k], most)
        return low, high

    implied = bounds(reading.ranges[j] for j in price_variables)
    for j, k in price_variables.items():
        if implied[1][k] == math.inf:
            raise Unsupported(f"nothing caps '{problem.name(j)}'. Give it an upper bound")
    start = (implied[0] + implied[1]) / 2
    for j, value in problem.hinted_start().items():
        if j in price_variables and value > 0:
            start[price_variables[j]] = value
    start = np.clip(start, *implied)

    first = {j: int(demand.price_features[k]) for j, k in price_variables.items()}
    first.update(zip((cell.variable for cell in cells), demand.cell_features.tolist(), strict=True))
    column = {monomial: first[j] + feature for monomial, (j, feature) in reading.features.items()}
    sides = list(_one_sided(reading))
    limited = np.flatnonzero(np.isfinite(limits))
    entries = (np.ones(len(cells)), (demand.customer, demand.cell_features))
    totals = sparse.csr_array(entries, shape=(len(limits), demand.size))[limited]
    leader_rows = _matrix([(body, sign) for body, sign, _, _ in sides], column, demand.size)
    matrix = sparse.vstack([leader_rows, totals, -totals], format="csr")
    rhs = np.concatenate([[limit for _, _, limit, _ in sides], limits[limited], -limits[limited]])
    scales = abs(matrix) @ demand.features(start, demand.consumption(start, demand.premiums(start, limits)))
    scales = np.maximum(scales, np.abs(rhs))
    scales[scales == 0] = 1.0
    matrix = sparse.csr_array(sparse.diags_array(1 / scales) @ matrix)

    feature_prices = np.repeat(np.arange(len(price_parts)), 1 + 3 * demand.counts)
    row_parts = common_label(matrix, price_parts[feature_prices])
    if_linear = np.full(demand.size, SHARED)
    linear = np.concatenate([demand.price_features, demand.cell_features])
    if_linear[linear] = feature_prices[linear]
    limit_of = np.concatenate([np.full(len(sides), -1), limited, limited])
    parts = []
    for part in range(price_parts.max() + 1):
        prices, rows = np.flatnonzero(price_parts == part), np.flatnonzero(row_parts == part)
        own = matrix[rows][:, demand.features_of(prices)]
        parts.append(Part(prices, np.flatnonzero(customer_parts == part), rows, own))
    return Form(
        demand=demand,
        limits=limits,
        price_variables=price_variables,
        cell_variables=[cell.variable for cell in cells],
        declared=bounds(_declared(problem, reading, j) for j in price_variables),
        implied=implied,
        start=start,
        objective=_matrix([(reading.objective, -1.0)], column, demand.size).toarray()[0],
        constant=-problem.leader.objective.constant,
        matrix=matrix,
        rhs=rhs / scales,
        row_names=[name for *_, name in sides],
        row_scales=scales,
        limit_of=limit_of,
        when_binding=np.arange(len(rhs)) >= len(sides) + len(limited),
        row_price=np.where(limit_of < 0, common_label(matrix, if_linear), SHARED),
        shared_rows=np.flatnonzero(row_parts == SHARED),
        parts=parts,
        bystanders=reading.bystanders,
    )


def _declared(problem: Structure, reading: Reading, j: int) -> tuple[float, float]:
    if j not in problem.leader.own:
        return reading.ranges[j]
    return max(problem.variables[j].lower, 0.0), problem.variables[j].upper


def _number_prices(reading: Reading) -> tuple[dict[int, int], dict[int, int], Indices, Indices]:
    """The price of each variable and each cell, and the part of each price and each customer.

    Cells whose price is fixed get a price of their own, which is held at 0.
    """
    cells = list(reading.cells.values())
    sources = [next(j for j in (c.price, c.anchor, c.variable) if j is not None) for c in cells]
    node = {j: k for k, j in enumerate(dict.fromkeys([*reading.prices, *sources]))}
    price = components(len(node), [(node[a], node[b]) for a, b in reading.ties]).tolist()
    count = max(price) + 1
    cell_prices = {cell.variable: price[node[j]] for cell, j in zip(cells, sources, strict=True)}
    edges = [(cell_prices[c.variable], count + c.customer) for c in cells]
    for device in reading.devices:
        linked = (*device.flows, *(flow.price for flow in device.flows.values() if flow.price is not None))
        edges += [(price[node[device.bill]], price[node[j]]) for j in linked]
    parts = components(count + len(reading.limits), edges)
    return {j: price[node[j]] for j in reading.prices}, cell_prices, parts[:count], parts[count:]


def components(nodes: int, edges: list[tuple[int, int]]) -> Indices:
    ends = np.array(edges, dtype=np.int32).reshape(-1, 2).T
    graph = sparse.coo_array((np.ones(len(edges)), tuple(ends)), shape=(nodes, nodes))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.intp)


def _demand(cells: list[Cell], counts: Indices, limits: Array) -> Demand:
    position = {cell.variable: n for n, cell in enumerate(cells)}
    customer = np.array([cell.customer for cell in cells])
    anchor = np.array([position[cell.variable if cell.anchor is None else cell.anchor] for cell in cells])
    weight, curvature, offset, floor, ceiling = np.array(
        [(c.weight, c.curvature, c.offset, *((1, 1) if c.anchor is None else (c.floor, c.ceiling))) for c in cells]
    ).T.copy()
    cap = np.minimum(limits[customer], _NO_CAP / curvature)
    return Demand(counts, customer, anchor, np.log(weight * curvature), curvature, offset, floor, ceiling, cap)


def _one_sided(reading: Reading) -> Iterator[tuple[Expr, float, float, str]]:
    for row in reading.rows:
        for sign, limit in ((1.0, row.upper), (-1.0, row.lower)):
            if math.isfinite(limit):
                yield row.body, sign, sign * (limit - row.body.constant), row.name


def _matrix(rows: list[tuple[Expr, float]], column: dict[Any, int], size: int) -> Any:
    entries = [(r, column[m], sign * c) for r, (body, sign) in enumerate(rows) for m, c in body.terms.items() if m]
    at_row, at_column, values = np.array(entries, dtype=float).reshape(-1, 3).T
    matrix = sparse.csr_array((values, (at_row.astype(int), at_column.astype(int))), shape=(len(rows), size))
    matrix.eliminate_zeros()
    return matrix


def common_label(matrix: Any, labels: Indices) -> Indices:
    """For each row, the label that all its features have; SHARED if they differ, or if it has none."""
    common = np.full(matrix.shape[0], SHARED)
    filled = np.flatnonzero(np.diff(matrix.indptr))
    found, starts = labels[matrix.indices], matrix.indptr[filled]
    if len(filled):
        least = np.minimum.reduceat(found, starts)
        common[filled] = np.where(least == np.maximum.reduceat(found, starts), least, SHARED)
    return common
