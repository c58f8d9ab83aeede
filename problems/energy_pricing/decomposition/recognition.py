"""Reads the customers and the leader's rows from the analysed model, term by term.

Nothing comes from the data that the model was built from. So a change to the Pyomo model is either
read like the rest of it, or is declined by name.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from bilevel import Unsupported
from bilevel.toolkit import Expr, Kind, Level, Row, Structure

from .device_recognition import Device, billed, read_device

CONSUMPTION, PAYMENT, UNMET = range(3)
"""A cell's features: c, p c and exp(-curvature c)."""
_ROUNDING = 1e-9


@dataclass(eq=False, slots=True)
class Cell:
    variable: int
    customer: int
    price: int | None = None
    """None where the price is fixed, and so is part of the offset."""
    offset: float = 0.0
    weight: float = 0.0
    curvature: float = 0.0
    anchor: int | None = None
    floor: float = 0.0
    ceiling: float = math.inf


@dataclass(eq=False)
class Reading:
    cells: dict[int, Cell] = field(default_factory=dict)
    limits: list[float] = field(default_factory=list)
    """Each customer's energy limit."""
    ties: list[tuple[int, int]] = field(default_factory=list)
    """Pairs of prices that must be equal."""
    rows: list[Row] = field(default_factory=list)
    """The leader's other rows."""
    features: dict[Any, tuple[int, int]] = field(default_factory=dict)
    """For each product that the leader may use: its variable, and which of that one's features it is."""
    prices: list[int] = field(default_factory=list)
    ranges: dict[int, tuple[float, float]] = field(default_factory=dict)
    """What each price keeps in any feasible tariff. Where there is none, the ends may cross."""
    objective: Expr = field(default_factory=Expr)
    devices: list[Device] = field(default_factory=list)
    """Their flows and bills count among the prices, as variables without cells."""
    bystanders: list[Level] = field(default_factory=list)
    """Devices that make no difference to the leader."""


def read(problem: Structure) -> Reading:
    reading = Reading()
    for bill, follower in enumerate(problem.followers, len(problem.variables)):
        if follower.duals:
            raise Unsupported(f"the shadow prices of follower '{follower.name}' are in use")
        if follower.variables and follower.kind is Kind.LINEAR:
            reading.devices.append(read_device(problem, follower, bill))
        else:
            _read_objective(problem, follower, reading)
            _read_rows(follower, reading)
    if not reading.cells:
        raise Unsupported(f"follower '{problem.followers[0].name}' has no consumption left to choose")
    for cell in reading.cells.values():
        if cell.anchor is not None:
            _check_anchor(problem, cell, reading)
    _read_leader(problem, reading)
    return reading


def _read_objective(problem: Structure, follower: Level, reading: Reading) -> None:
    refusal = Unsupported(
        f"'{follower.objective_name}' is not a customer's net cost, "
        "a sum of price * c + weight * exp(-curvature * c) over its variables c"
    )
    cells = {j: Cell(j, len(reading.limits)) for j in follower.variables}
    for monomial, coefficient in follower.objective.terms.items():
        numbers = [factor for factor in monomial if isinstance(factor, int)]
        own = [j for j in numbers if j in cells]
        if len(numbers) < len(monomial):
            atom: Any = monomial[0]
            exponent = atom.argument.linear if len(monomial) == 1 and atom.function == "exp" else {}
            if len(exponent) != 1 or len(atom.argument.terms) != 1:
                raise refusal
            ((j, rate),) = exponent.items()
            if j not in cells or cells[j].weight or rate >= 0 or coefficient <= 0:
                raise refusal
            cells[j].weight, cells[j].curvature = coefficient, -rate
            reading.features[monomial] = j, UNMET
        elif len(own) == len(numbers) == 1:
            cells[own[0]].offset = coefficient
        elif own:
            price = sum(numbers) - own[0]
            if len(numbers) != 2 or coefficient != 1 or price not in problem.leader.own:
                raise refusal
            if cells[own[0]].price is not None:
                raise refusal
            cells[own[0]].price = price
            reading.features[monomial] = own[0], PAYMENT
    for j, cell in cells.items():
        variable = problem.variables[j]
        if not cell.weight:
            raise refusal
        if variable.integer or variable.lower != 0 or variable.upper != math.inf:
            raise Unsupported(f"'{variable.name}' is not a consumption that may take any value from 0 up")
        reading.features[j,] = j, CONSUMPTION
    reading.cells |= cells


def _read_rows(follower: Level, reading: Reading) -> None:
    limit = math.inf
    for row in follower.rows:
        refusal = f"'{row.name}' is neither an energy limit nor a bound in proportion to the representative"
        linear = row.body.linear
        own = [j for j in linear if j in follower.own]
        if not own or len(linear) != len(row.body.terms):
            raise Unsupported(refusal)
        scale = linear[own[0]]
        low, high = sorted((row.lower / scale, row.upper / scale))
        if len(own) == len(linear) and all(linear[j] == scale for j in own) and low <= 0 < high:
            if high < math.inf and len(own) < len(follower.own):
                raise Unsupported(refusal)
            limit = min(limit, high)
        elif len(own) == 1 and len(linear) == 1 and low <= 0 and high == math.inf:
            continue
        elif len(own) == 1 and len(linear) == 2 and low in (0, -math.inf) and high in (0, math.inf):
            cell, anchor = reading.cells[own[0]], sum(linear) - own[0]
            ratio = -linear[anchor] / scale
            if cell.anchor not in (None, anchor):
                raise Unsupported(refusal)
            cell.anchor = anchor
            cell.floor = max(cell.floor, ratio) if low == 0 else cell.floor
            cell.ceiling = min(cell.ceiling, ratio) if high == 0 else cell.ceiling
        else:
            raise Unsupported(refusal)
    if len({reading.cells[j].anchor is None for j in follower.variables}) > 1:
        raise Unsupported(f"follower '{follower.name}' follows a representative in only some periods")
    reading.limits.append(limit)


def _check_anchor(problem: Structure, cell: Cell, reading: Reading) -> None:
    anchor = None if cell.anchor is None else reading.cells.get(cell.anchor)
    if anchor is None or anchor.anchor is not None or anchor.price != cell.price:
        raise Unsupported(f"'{problem.name(cell.variable)}' follows something other than a representative at its price")
    if not cell.floor <= cell.ceiling < math.inf:
        raise Unsupported(f"'{problem.name(cell.variable)}' has no ceiling at or above its floor")


def _read_leader(problem: Structure, reading: Reading) -> None:
    leader = problem.leader
    reading.prices = [j for j in leader.variables if j not in problem.unused_defaults]
    for j in reading.prices:
        if problem.variables[j].integer:
            raise Unsupported(f"'{problem.name(j)}' is integer")
        reading.features[j,] = j, 0
    payers = {monomial: device for device in reading.devices for monomial in device.payments}
    flows = [j for device in reading.devices for j in (*device.flows, device.bill)]
    reading.features |= {(j,): (j, 0) for j in flows}

    def checked(name: str, expr: Expr) -> Expr:
        expr = billed(name, expr, payers) if payers else expr
        if any(monomial and monomial not in reading.features for monomial in expr.terms):
            raise Unsupported(f"'{name}' is not linear in prices, consumptions, bills and net costs")
        return expr

    reading.objective = checked(leader.objective_name, leader.objective)
    for row in leader.rows:
        if (body := checked(row.name, row.body)) is not row.body:
            row = row._replace(body=body)
        linear = row.body.linear if row.lower == row.upper == 0 and len(row.body.terms) == 2 else {}
        if len(linear) == 2 and leader.own.issuperset(linear) and sum(linear.values()) == 0:
            reading.ties.append((min(linear), max(linear)))
        else:
            reading.rows.append(row)
    tied_to_a_cap = {j for pair in reading.ties for j in pair}
    uncapped = {j for j in reading.prices if problem.box[j][1] == math.inf}
    signed = frozenset(flows)
    caps = _caps((row for row in reading.rows if signed.isdisjoint(row.body.variables)), uncapped) if uncapped else {}
    for j in reading.prices:
        low, high = reading.ranges[j] = problem.box[j][0], caps.get(j, problem.box[j][1])
        if low < 0:
            raise Unsupported(f"'{problem.name(j)}' may be negative. Give it a lower bound of 0")
        if high == math.inf and j not in tied_to_a_cap:
            raise Unsupported(f"nothing caps '{problem.name(j)}'. Give it an upper bound")
    if reading.devices:
        _admit_devices(reading)


def _admit_devices(reading: Reading) -> None:
    used = reading.objective.variables.union(*(row.body.variables for row in reading.rows))
    devices, reading.devices = reading.devices, []
    for device in devices:
        # The bill's range is set once the prices' ranges are narrowed.
        spans = {j: (flow.lower, flow.upper) for j, flow in device.flows.items()} | {device.bill: (0.0, 0.0)}
        if used.isdisjoint(spans):
            reading.bystanders.append(device.follower)
            for j in spans:
                del reading.features[j,]
        else:
            reading.devices.append(device)
            reading.prices += spans
            reading.ranges |= spans


def _caps(rows: Iterable[Row], prices: set[int]) -> dict[int, float]:
    """From rows whose terms are all positive. `Structure.box` leaves out a cap that is below the price's floor."""
    caps: dict[int, float] = {}
    for row in rows:
        for sign, limit in ((1, row.upper), (-1, row.lower)):
            if math.isfinite(limit) and all(sign * c >= 0 for monomial, c in row.body.terms.items() if monomial):
                for j in prices.intersection(linear := row.body.linear):
                    cap = (limit - row.body.constant) / linear[j]
                    caps[j] = min(caps.get(j, math.inf), cap + _ROUNDING * abs(cap))
    return caps
