"""Reads the customers and the leader's rows from the analysed model, term by term.

Nothing comes from the data that the model was built from. So a change to the Pyomo model is either
read like the rest of it, or is declined by name.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bilevel import Unsupported, numerics
from bilevel.toolkit import Expr, Kind, Level, Row, Structure

from .device_recognition import LinearDevice, read_device, with_bills

CONSUMPTION, PAYMENT, DISUTILITY = range(3)
"""A cell's features: c, p c and exp(-curvature c)."""


@dataclass(eq=False, slots=True)
class Cell:
    """One customer in one period. It minimizes (price + offset) c + weight exp(-curvature c) over c >= 0."""

    variable: int
    customer: int
    price: int | None = None
    """None where the price is fixed, and so is part of the offset."""
    offset: float = 0.0
    weight: float = 0.0
    curvature: float = 0.0
    representative: int | None = None
    """The consumption that this one stays within `floor` and `ceiling` times of."""
    floor: float = 0.0
    ceiling: float = math.inf


class PriceStep(NamedTuple):
    """The row price = size * counter, whose integer counter occurs nowhere else."""

    price: int
    size: float


@dataclass(eq=False)
class RecognizedModel:
    """The model in the decomposition's terms. Variables have their numbers in the `Structure`."""

    cells: dict[int, Cell] = field(default_factory=dict)
    limits: list[float] = field(default_factory=list)
    """Each customer's energy limit."""
    equal_prices: list[tuple[int, int]] = field(default_factory=list)
    steps: dict[int, PriceStep] = field(default_factory=dict)
    """By the counter."""
    rows: list[Row] = field(default_factory=list)
    """The leader's other rows."""
    features: dict[Any, tuple[int, int]] = field(default_factory=dict)
    """For each monomial that the leader may use: its variable, and which of that one's features it is."""
    prices: list[int] = field(default_factory=list)
    ranges: dict[int, tuple[float, float]] = field(default_factory=dict)
    """What each price keeps in any feasible tariff. Where there is none, the ends may cross."""
    objective: Expr = field(default_factory=Expr)
    devices: list[LinearDevice] = field(default_factory=list)
    """Their flows and bills count among the prices, as variables without cells."""
    irrelevant_devices: list[Level] = field(default_factory=list)
    """Those that make no difference to the leader."""


def read(problem: Structure) -> RecognizedModel:
    """Recognizes the model. Raises `Unsupported`, with the name of the first component that does not fit."""
    model = RecognizedModel()
    for bill, follower in enumerate(problem.followers, len(problem.variables)):
        if follower.duals:
            raise Unsupported(f"the shadow prices of follower '{follower.name}' are in use")
        if follower.variables and follower.kind is Kind.LINEAR:
            model.devices.append(read_device(problem, follower, bill))
        else:
            _read_net_cost(problem, follower, model)
            _read_customer_rows(follower, model)
    if not model.cells:
        raise Unsupported(f"follower '{problem.followers[0].name}' has no consumption left to choose")
    for cell in model.cells.values():
        if cell.representative is not None:
            _check_representative(problem, cell, model)
    _read_leader(problem, model)
    _read_price_ranges(problem, model)
    if model.devices:
        _admit_devices(model)
    return model


def _read_net_cost(problem: Structure, follower: Level, model: RecognizedModel) -> None:
    cells = {j: Cell(j, len(model.limits)) for j in follower.variables}
    terms = follower.objective.terms.items()
    fits = all(_read_term(monomial, coefficient, cells, problem.leader, model) for monomial, coefficient in terms)
    if not fits or not all(cell.weight for cell in cells.values()):
        raise Unsupported(
            f"'{follower.objective_name}' is not a customer's net cost, "
            "a sum of price * c + weight * exp(-curvature * c) over its variables c"
        )
    for j in cells:
        variable = problem.variables[j]
        if variable.integer or variable.lower != 0 or variable.upper != math.inf:
            raise Unsupported(f"'{variable.name}' is not a consumption that may take any value from 0 up")
        model.features[j,] = j, CONSUMPTION
    model.cells |= cells


def _read_term(
    monomial: Any, coefficient: float, cells: dict[int, Cell], leader: Level, model: RecognizedModel
) -> bool:
    """Enters one term of a net cost in its cell. False if it has no place there."""
    if not all(isinstance(factor, int) for factor in monomial):
        atom = monomial[0]
        if (
            len(monomial) != 1
            or atom.function != "exp"
            or not len(atom.argument.terms) == len(atom.argument.linear) == 1
        ):
            return False
        ((j, rate),) = atom.argument.linear.items()
        if j not in cells or cells[j].weight or rate >= 0 or coefficient <= 0:
            return False
        cells[j].weight, cells[j].curvature = coefficient, -rate
        model.features[monomial] = j, DISUTILITY
        return True
    own = [j for j in monomial if j in cells]
    others = [j for j in monomial if j not in cells]
    if not own:
        return True
    cell = cells[own[0]]
    if len(monomial) == 1:
        cell.offset = coefficient
        return True
    if len(own) != 1 or len(others) != 1 or others[0] not in leader.own or coefficient != 1 or cell.price is not None:
        return False
    cell.price = others[0]
    model.features[monomial] = cell.variable, PAYMENT
    return True


def _read_customer_rows(follower: Level, model: RecognizedModel) -> None:
    limit = math.inf
    for row in follower.rows:
        refusal = f"'{row.name}' is neither an energy limit nor a bound in proportion to the representative"
        linear = row.body.linear
        own = [j for j in linear if j in follower.own]
        others = [j for j in linear if j not in follower.own]
        if not own or len(linear) != len(row.body.terms):
            raise Unsupported(refusal)
        scale = linear[own[0]]
        low, high = sorted((row.lower / scale, row.upper / scale))
        is_sum = not others and all(linear[j] == scale for j in own)
        is_ratio = len(own) == len(others) == 1 and low in (0, -math.inf) and high in (0, math.inf)
        if is_sum and low <= 0 and high == math.inf:
            continue
        if is_sum and low <= 0 < high and len(own) == len(follower.own):
            limit = min(limit, high)
        elif is_ratio and model.cells[own[0]].representative in (None, others[0]):
            cell, ratio = model.cells[own[0]], -linear[others[0]] / scale
            cell.representative = others[0]
            if low == 0:
                cell.floor = max(cell.floor, ratio)
            if high == 0:
                cell.ceiling = min(cell.ceiling, ratio)
        else:
            raise Unsupported(refusal)
    if len({model.cells[j].representative is None for j in follower.variables}) > 1:
        raise Unsupported(f"follower '{follower.name}' follows a representative in only some periods")
    model.limits.append(limit)


def _check_representative(problem: Structure, cell: Cell, model: RecognizedModel) -> None:
    followed = None if cell.representative is None else model.cells.get(cell.representative)
    if followed is None or followed.representative is not None or followed.price != cell.price:
        raise Unsupported(f"'{problem.name(cell.variable)}' follows something other than a representative at its price")
    if not cell.floor <= cell.ceiling < math.inf:
        raise Unsupported(f"'{problem.name(cell.variable)}' has no ceiling at or above its floor")


def _read_leader(problem: Structure, model: RecognizedModel) -> None:
    leader = problem.leader
    variables = [j for j in leader.variables if j not in problem.unused_defaults]
    model.steps = _price_steps(problem, {j for j in variables if problem.variables[j].integer})
    model.prices = [j for j in variables if j not in model.steps]
    flows = [j for device in model.devices for j in (*device.flows, device.bill)]
    model.features |= {(j,): (j, 0) for j in (*model.prices, *flows)}
    payers = {monomial: device for device in model.devices for monomial in device.payments}

    def in_features(name: str, expr: Expr) -> Expr:
        expr = with_bills(name, expr, payers) if payers else expr
        if any(monomial and monomial not in model.features for monomial in expr.terms):
            raise Unsupported(f"'{name}' is not linear in prices, consumptions, bills and net costs")
        return expr

    model.objective = in_features(leader.objective_name, leader.objective)
    for row in leader.rows:
        pair = _proportion(row, leader)
        if pair and not model.steps.keys().isdisjoint(pair):
            continue
        if pair and sum(pair.values()) == 0:
            model.equal_prices.append((min(pair), max(pair)))
        else:
            body = in_features(row.name, row.body)
            model.rows.append(row if body is row.body else row._replace(body=body))


def _proportion(row: Row, leader: Level) -> Mapping[int, float]:
    """The coefficients of a row a x + b y = 0 in two of the leader's variables; empty for any other row."""
    if row.lower == row.upper == 0 and len(row.body.terms) == 2:
        linear = row.body.linear
        if len(linear) == 2 and leader.own.issuperset(linear):
            return linear
    return {}


def _price_steps(problem: Structure, integers: set[int]) -> dict[int, PriceStep]:
    """The step that each of the leader's integer variables counts. Raises `Unsupported` if one does anything else."""
    if not integers:
        return {}
    steps: dict[int, PriceStep] = {}
    used_otherwise = set(problem.leader.objective.variables).union(*(f.parameters for f in problem.followers))
    for row in problem.leader.rows:
        counters = integers.intersection(row.body.variables)
        pair = _proportion(row, problem.leader)
        if len(counters) == 1 and pair and counters.isdisjoint(steps):
            (counter,) = counters
            (price,) = pair.keys() - counters
            if (size := -pair[counter] / pair[price]) > 0:
                steps[counter] = PriceStep(price, size)
                continue
        used_otherwise |= counters
    if strays := integers & used_otherwise:
        raise Unsupported(f"'{problem.name(min(strays))}' is integer, and does more than count a price's steps")
    return steps


def _read_price_ranges(problem: Structure, model: RecognizedModel) -> None:
    may_share_a_cap = {j for pair in model.equal_prices for j in pair}
    uncapped = {j for j in model.prices if problem.box[j][1] == math.inf}
    may_be_negative = frozenset(j for device in model.devices for j in (*device.flows, device.bill))
    rows = (row for row in model.rows if may_be_negative.isdisjoint(row.body.variables))
    caps = _caps(rows, uncapped) if uncapped else {}
    for j in model.prices:
        low, high = problem.box[j][0], caps.get(j, problem.box[j][1])
        if low < 0:
            raise Unsupported(f"'{problem.name(j)}' may be negative. Give it a lower bound of 0")
        if high == math.inf and j not in may_share_a_cap:
            raise Unsupported(f"nothing caps '{problem.name(j)}'. Give it an upper bound")
        model.ranges[j] = low, high


def _admit_devices(model: RecognizedModel) -> None:
    """Adds the flows and bills to the prices, or sets the device aside if the leader uses none of them."""
    used = model.objective.variables.union(*(row.body.variables for row in model.rows))
    devices, model.devices = model.devices, []
    for device in devices:
        # `optimality_conditions` sets the bill's range, once the prices' ranges are tightened.
        ranges = {j: (flow.lower, flow.upper) for j, flow in device.flows.items()} | {device.bill: (0.0, 0.0)}
        if used.isdisjoint(ranges):
            model.irrelevant_devices.append(device.follower)
            for j in ranges:
                del model.features[j,]
        else:
            model.devices.append(device)
            model.prices += ranges
            model.ranges |= ranges


def _caps(rows: Iterable[Row], prices: set[int]) -> dict[int, float]:
    """Upper bounds from rows whose terms are all positive. `Structure.box` leaves out a cap below the price's floor."""
    caps: dict[int, float] = {}
    for row in rows:
        for sign, limit in ((1, row.upper), (-1, row.lower)):
            if math.isfinite(limit) and all(sign * c >= 0 for monomial, c in row.body.terms.items() if monomial):
                for j in prices.intersection(row.body.linear):
                    cap = (limit - row.body.constant) / row.body.linear[j]
                    caps[j] = min(caps.get(j, math.inf), cap + numerics.PROPAGATION_PADDING * abs(cap))
    return caps
