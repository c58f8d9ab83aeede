"""The problem as arrays: maximize objective @ features, subject to matrix @ features <= rhs.

Variables that must be equal become one *price*. The leader's other variables, and the devices' flows and bills, count
as prices that no customer pays.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bilevel import Unsupported, numerics
from bilevel._building import cached_property
from bilevel.toolkit import Expr, Level, Point, Row, Search, Structure

from ...market import Array
from .demand import Demand, Indices, Intervals, Mask
from .recognition import Cell, PriceStep, RecognizedModel

SHARED = -1
"""The label of a row whose features belong to several prices, parts or regions."""
ROW_TOLERANCE = numerics.NONLINEAR_TOLERANCE
"""The violation of a row, as a share of its terms, that a tariff may have."""
_LARGEST_EXPONENT = 1e4
"""At any positive price that a float can hold, curvature * consumption is below this."""
_MOST_NAMED_ROWS = 3


@dataclass(frozen=True, eq=False)
class Part:
    """Prices and customers that only the leader's rows join to the rest: as a rule, one customer class."""

    prices: Indices
    customers: Indices
    rows: Indices
    matrix: Any
    """Its own rows, over its own features."""


@dataclass(frozen=True, eq=False)
class ProblemArrays:
    """Rows are the leader's, then the energy limits, then their reverses."""

    demand: Demand
    limits: Array
    """Each customer's energy limit."""
    price_variables: dict[int, int]
    """For each of the leader's variables, its price here."""
    cell_variables: list[int]
    step_counters: Mapping[int, PriceStep]
    steps: Array
    """What each price must be a multiple of; 0 if it is continuous. Only `grid` imposes this."""
    declared: Intervals
    """The prices' own bounds."""
    implied: Intervals
    """What the prices keep in any feasible tariff."""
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
    """The rows that say an energy limit is used up. They apply only where its dual is positive."""
    row_price: Indices
    """For a row that is linear in one of the leader's prices and its consumptions, such as a band: that price."""
    shared_rows: Indices
    parts: list[Part]
    irrelevant_devices: list[Level]

    @cached_property
    def objective_scale(self) -> float:
        """The size of the objective's terms."""
        return float(np.abs(self.objective) @ np.abs(self.respond(self.start))) or 1.0

    def respond(self, prices: Array) -> Array:
        """The features of the customers' best responses."""
        demand = self.demand
        return demand.features(prices, demand.consumption(prices, demand.limit_duals(prices, self.limits)))

    def value(self, features: Array) -> float:
        return float(self.objective @ features) + self.constant

    def violations(self, features: Array) -> Array:
        """How far each row is broken; 0 where it holds."""
        return np.where(self.when_binding, 0.0, np.maximum(self.matrix @ features - self.rhs, 0.0))

    def is_feasible(self, features: Array) -> bool:
        return bool(np.all(self.violations(features) <= ROW_TOLERANCE))

    def conflicting_rows(self, rows: Indices, weights: Array) -> list[str]:
        """The names of the leader's rows with the greatest weights, such as multipliers or violations."""
        count = np.count_nonzero(weights > numerics.FEASIBILITY * weights.max(initial=0.0))
        heaviest = rows[np.argsort(-weights, kind="stable")[:count]]
        names = dict.fromkeys(self.row_names[row] for row in heaviest if row < len(self.row_names))
        return list(names)[:_MOST_NAMED_ROWS]

    def point(self, features: Array, search: Search) -> Point:
        """The values of all the model's variables."""
        prices = features[self.demand.price_features].tolist()
        point = {j: prices[k] for j, k in self.price_variables.items()}
        point.update(zip(self.cell_variables, features[self.demand.cell_features].tolist(), strict=True))
        for counter, step in self.step_counters.items():
            point[counter] = float(round(point[step.price] / step.size))
        for follower in self.irrelevant_devices:
            point |= search.best_response(follower, point).values or {}
        return point


class _Inequality(NamedTuple):
    """sign * body <= rhs, without the body's constant."""

    body: Expr
    sign: float
    rhs: float
    name: str


def to_arrays(problem: Structure, model: RecognizedModel) -> ProblemArrays:
    """Numbers the prices, cells and rows of a recognized model. Raises `Unsupported` if a price has no cap."""
    price_variables, cell_prices, price_parts, customer_parts = _number_prices(model)
    count = len(price_parts)
    cells = sorted(model.cells.values(), key=lambda cell: cell_prices[cell.variable])
    limits = np.array(model.limits)
    demand = _demand(cells, np.bincount(list(cell_prices.values()), minlength=count), limits)

    implied = _intersected(price_variables, model.ranges, count)
    for j, k in price_variables.items():
        if implied[1][k] == math.inf:
            raise Unsupported(f"nothing caps '{problem.name(j)}'. Give it an upper bound")
    start = (implied[0] + implied[1]) / 2
    for j, value in problem.hinted_start().items():
        if j in price_variables and value > 0:
            start[price_variables[j]] = value
    start = np.clip(start, *implied)
    steps = np.zeros(count)
    for step in model.steps.values():
        steps[price_variables[step.price]] = max(steps[price_variables[step.price]], step.size)

    first_feature = {j: int(demand.price_features[k]) for j, k in price_variables.items()}
    first_feature.update(zip((cell.variable for cell in cells), demand.cell_features.tolist(), strict=True))
    column = {monomial: first_feature[j] + feature for monomial, (j, feature) in model.features.items()}
    inequalities = list(_inequalities(model))
    limited = np.flatnonzero(np.isfinite(limits))
    entries = (np.ones(len(cells)), (demand.customer, demand.cell_features))
    totals = sparse.csr_array(entries, shape=(len(limits), demand.size))[limited]
    leader_rows = _matrix([(row.body, row.sign) for row in inequalities], column, demand.size)
    matrix = sparse.vstack([leader_rows, totals, -totals], format="csr")
    rhs = np.concatenate([[row.rhs for row in inequalities], limits[limited], -limits[limited]])
    scales = abs(matrix) @ demand.features(start, demand.consumption(start, demand.limit_duals(start, limits)))
    scales = np.maximum(scales, np.abs(rhs))
    scales[scales == 0] = 1.0
    matrix = sparse.csr_array(sparse.diags_array(1 / scales) @ matrix)

    row_parts = common_label(matrix, np.repeat(price_parts, 1 + 3 * demand.counts))
    limit_of = np.concatenate([np.full(len(inequalities), -1), limited, limited])
    parts = []
    for part in range(price_parts.max() + 1):
        prices, rows = np.flatnonzero(price_parts == part), np.flatnonzero(row_parts == part)
        own = matrix[rows][:, demand.features_of(prices)]
        parts.append(Part(prices, np.flatnonzero(customer_parts == part), rows, own))
    of_devices = [k for j, k in price_variables.items() if j not in problem.leader.own]
    return ProblemArrays(
        demand=demand,
        limits=limits,
        price_variables=price_variables,
        cell_variables=[cell.variable for cell in cells],
        step_counters=model.steps,
        steps=steps,
        declared=_intersected(price_variables, {j: _declared(problem, model, j) for j in price_variables}, count),
        implied=implied,
        start=start,
        objective=_matrix([(model.objective, -1.0)], column, demand.size).toarray()[0],
        constant=-problem.leader.objective.constant,
        matrix=matrix,
        rhs=rhs / scales,
        row_names=[row.name for row in inequalities],
        row_scales=scales,
        limit_of=limit_of,
        when_binding=np.arange(len(rhs)) >= len(inequalities) + len(limited),
        row_price=np.where(limit_of < 0, _single_prices(matrix, demand, of_devices), SHARED),
        shared_rows=np.flatnonzero(row_parts == SHARED),
        parts=parts,
        irrelevant_devices=model.irrelevant_devices,
    )


def _intersected(price_of: Mapping[int, int], ranges: Mapping[int, tuple[float, float]], count: int) -> Intervals:
    """Each price's range, within those of all its variables. A price without one is held at 0."""
    low, high = np.zeros(count), np.zeros(count)
    low[list(price_of.values())] = -math.inf
    high[list(price_of.values())] = math.inf
    for j, k in price_of.items():
        least, most = ranges[j]
        low[k], high[k] = max(low[k], least), min(high[k], most)
    return low, high


def _single_prices(matrix: Any, demand: Demand, of_devices: list[int]) -> Indices:
    """For each row that is linear in one price and its consumptions, that price; otherwise SHARED.

    Such rows tighten their price's range. A device's variables are left out: a flow's range is its bounds in the
    device's own problem, which no row of the leader changes, and a bill has no range yet.
    """
    labels = np.full(demand.size, SHARED)
    labels[demand.price_features] = np.arange(len(demand.counts))
    labels[demand.cell_features] = demand.price_of
    labels[demand.price_features[of_devices]] = SHARED
    return common_label(matrix, labels)


def _declared(problem: Structure, model: RecognizedModel, j: int) -> tuple[float, float]:
    if j not in problem.leader.own:
        return model.ranges[j]
    return max(problem.variables[j].lower, 0.0), problem.variables[j].upper


def _number_prices(model: RecognizedModel) -> tuple[dict[int, int], dict[int, int], Indices, Indices]:
    """The price of each variable and each cell, and the part of each price and each customer.

    Cells whose price is fixed get a price of their own, which is held at 0.
    """
    cells = list(model.cells.values())
    sources = [next(j for j in (c.price, c.representative, c.variable) if j is not None) for c in cells]
    node = {j: k for k, j in enumerate(dict.fromkeys([*model.prices, *sources]))}
    price = components(len(node), [(node[a], node[b]) for a, b in model.equal_prices]).tolist()
    count = max(price) + 1
    cell_prices = {cell.variable: price[node[j]] for cell, j in zip(cells, sources, strict=True)}
    edges = [(cell_prices[c.variable], count + c.customer) for c in cells]
    for device in model.devices:
        linked = (*device.flows, *(flow.price for flow in device.flows.values() if flow.price is not None))
        edges += [(price[node[device.bill]], price[node[j]]) for j in linked]
    parts = components(count + len(model.limits), edges)
    return {j: price[node[j]] for j in model.prices}, cell_prices, parts[:count], parts[count:]


def components(nodes: int, edges: list[tuple[int, int]]) -> Indices:
    """The number of each node's connected component."""
    ends = np.array(edges, dtype=np.int32).reshape(-1, 2).T
    graph = sparse.coo_array((np.ones(len(edges)), tuple(ends)), shape=(nodes, nodes))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.intp)


def _demand(cells: list[Cell], counts: Indices, limits: Array) -> Demand:
    position = {cell.variable: n for n, cell in enumerate(cells)}
    customer = np.array([cell.customer for cell in cells])
    follows = np.array([cell.representative is not None for cell in cells])
    representative = np.array([position[c.variable if c.representative is None else c.representative] for c in cells])
    numbers = np.array([(c.weight, c.curvature, c.offset, c.floor, c.ceiling) for c in cells])
    weight, curvature, offset, floor, ceiling = numbers.T.copy()
    floor, ceiling = np.where(follows, floor, 1.0), np.where(follows, ceiling, 1.0)
    # At a price of 0, a customer takes all that its energy limit or its representative allows, and has no optimum
    # if neither stops it.
    has_limit = np.isfinite(limits[customer])
    cap = np.where(has_limit, limits[customer], _LARGEST_EXPONENT / curvature)
    cap = np.where(has_limit, cap, np.maximum(cap, ceiling * cap[representative]))
    return Demand(counts, customer, representative, np.log(weight * curvature), curvature, offset, floor, ceiling, cap)


def _inequalities(model: RecognizedModel) -> Iterator[_Inequality]:
    for row in model.rows:
        for sign, limit in ((1.0, row.upper), (-1.0, row.lower)):
            if math.isfinite(limit):
                yield _Inequality(row.body, sign, sign * (limit - row.body.constant), row.name)


def _matrix(rows: list[tuple[Expr, float]], column: dict[Any, int], size: int) -> Any:
    """A row for each expression times its sign.

    The coefficients of equal prices add up. Where they cancel, roundoff is dropped: scaled, it would be a row p <= 0.
    """
    entries = [(r, column[m], sign * c) for r, (body, sign) in enumerate(rows) for m, c in body.terms.items() if m]
    at_row, at_column, values = np.array(entries, dtype=float).reshape(-1, 3).T
    places, shape = (at_row.astype(int), at_column.astype(int)), (len(rows), size)
    matrix = sparse.csr_array((values, places), shape=shape)
    sizes = sparse.csr_array((np.abs(values), places), shape=shape)
    matrix.data[np.abs(matrix.data) <= numerics.ROUNDOFF * sizes.data] = 0.0
    matrix.eliminate_zeros()
    return matrix


def rows_of(matrix: Any, lower: Array, upper: Array) -> Iterator[Row]:
    """The rows of a CSR matrix, for a `Program`."""
    starts, columns, values = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    for start, end, low, high in zip(starts, starts[1:], lower.tolist(), upper.tolist(), strict=False):
        terms = zip(columns[start:end], values[start:end], strict=True)
        yield Row(Expr({(j,): value for j, value in terms}), low, high)


def common_label(matrix: Any, labels: Indices) -> Indices:
    """For each row, the label that all its features have; SHARED if they differ, or if it has none."""
    common = np.full(matrix.shape[0], SHARED)
    filled = np.flatnonzero(np.diff(matrix.indptr))
    found, starts = labels[matrix.indices], matrix.indptr[filled]
    if len(filled):
        least = np.minimum.reduceat(found, starts)
        common[filled] = np.where(least == np.maximum.reduceat(found, starts), least, SHARED)
    return common
