"""Reads a toll-setting problem from a model's mathematics, or says what makes it something else.

The leader must maximize the sum of demand * toll * flow, under linear constraints on its own variables. Each follower
must send one unit along a shortest path, where an arc's length is a cost of 0 or more plus at most one toll.
"""

import math
import statistics
from dataclasses import dataclass

from bilevel import Unsupported
from bilevel.numerics import ROUNDOFF
from bilevel.toolkit import Expr, Level, Row, Structure, Variable

from .network import Arc, Commodity, Network

_TYPICAL_SCALED_COST = 16


@dataclass
class PricingProblem:
    """A network pricing problem. Money is counted in `unit`s, which suit solvers' tolerances."""

    tolls: list[Variable]
    """The leader's variables, in order, and then one for each toll that the model holds fixed."""
    rows: list[Row]
    """The leader's constraints, over positions in `tolls`, with no constant in their bodies."""
    networks: list[tuple[Commodity, Network]]
    """One for each follower. An arc's key is its flow variable, and its toll a position in `tolls`."""
    unit: float

    @property
    def constrained_tolls(self) -> set[int]:
        """Those that occur in the leader's constraints."""
        return {k for row in self.rows for k in row.body.variables}


def recognise(problem: Structure) -> PricingProblem:
    """Returns the problem as network pricing. Raises `Unsupported`, naming the component, if it is not."""
    leader = problem.leader
    revenues = _revenue_by_flow(problem)
    position = {j: k for k, j in enumerate(leader.variables)}
    tolls = [problem.variables[j] for j in leader.variables]
    for row in leader.rows:
        if row.body.degree() > 1 or not row.body.variables <= leader.own:
            raise Unsupported(f"'{row.name}' is not a linear constraint on the tolls alone")
    read = [_read_follower(problem, follower, revenues, position, tolls) for follower in problem.followers]

    costs = [arc.cost for _, arcs in read for arc in arcs if arc.cost]
    unit = 1.0
    if costs and not any(toll.integer for toll in tolls):
        unit = 2.0 ** round(math.log2(statistics.median(costs) / _TYPICAL_SCALED_COST))
    pricing = PricingProblem(
        [toll._replace(lower=toll.lower / unit, upper=toll.upper / unit) for toll in tolls],
        [_leader_row(row, position, unit) for row in leader.rows],
        [(commodity, Network(arc._replace(cost=arc.cost / unit) for arc in arcs)) for commodity, arcs in read],
        unit,
    )
    for follower, (commodity, network) in zip(problem.followers, pricing.networks, strict=True):
        if not network.has_toll_free_path(commodity):
            raise Unsupported(f"follower '{follower.name}' has no toll-free path")
    for k in sorted({arc.toll for _, arcs in read for arc in arcs} & pricing.constrained_tolls):
        if tolls[k].upper == math.inf:
            raise Unsupported(f"'{tolls[k].name}' is in a constraint of the leader, so it needs an upper bound")
    return pricing


def _revenue_by_flow(problem: Structure) -> dict[int, Expr]:
    """Returns what the leader earns for each unit of each flow."""
    leader = problem.leader
    revenues = {j: Expr() for follower in problem.followers for j in follower.variables}
    for factors, revenue in (-leader.objective).split(set(revenues)).items():
        if len(factors) == 1 and isinstance(factors[0], int):
            revenues[factors[0]] = revenue
        elif factors or revenue.variables:
            raise Unsupported(f"'{leader.objective_name}' is not a sum of tolls times flows")
    return revenues


def _leader_row(row: Row, position: dict[int, int], unit: float) -> Row:
    body = Expr.affine({position[j]: coefficient for j, coefficient in row.body.linear.items()})
    return Row(body, (row.lower - row.body.constant) / unit, (row.upper - row.body.constant) / unit, row.name)


def _read_follower(
    problem: Structure, follower: Level, revenues: dict[int, Expr], position: dict[int, int], tolls: list[Variable]
) -> tuple[Commodity, list[Arc]]:
    """Returns the follower's commodity and arcs. Appends to `tolls` those that are fixed."""
    origin, destination, ends = _incidence(problem, follower)
    if follower.duals or follower.own_objective.degree(follower.own) > 1:
        raise Unsupported(f"follower '{follower.name}' is not a plain shortest-path problem")
    lengths = follower.own_objective.split(follower.own)
    arcs = []
    demand = None
    for j, (tail, head) in ends.items():
        length, revenue = lengths.get((j,), Expr()), revenues[j]
        toll = _toll_in(length, problem, j)
        if toll is None:
            # A constant revenue is a fixed toll, which the traveller must then pay.
            is_toll = not revenue.variables and (revenue.constant == 0 or min(revenue.constant, length.constant) > 0)
        else:
            if demand is None:
                demand = revenue.linear.get(toll, 0.0)
            is_toll = demand >= 0 and not (revenue - Expr.variable(toll) * demand).terms
        if not is_toll:
            raise Unsupported(f"the leader's gain from '{problem.name(j)}' is not the demand times the toll")
        arcs.append(Arc(j, tail, head, length.constant, None if toll is None else position[toll]))
    charged = [arc.toll for arc in arcs if arc.toll is not None]
    if len(set(charged)) < len(charged):
        raise Unsupported(f"follower '{follower.name}' meets one toll on several arcs")
    if demand is None:
        demand = max((revenues[arc.key].constant / arc.cost for arc in arcs if arc.cost), default=0.0)
    arcs = [_with_fixed_toll(problem, arc, revenues[arc.key].constant, demand, tolls) for arc in arcs]
    return Commodity(origin, destination, demand), arcs


def _toll_in(length: Expr, problem: Structure, flow: int) -> int | None:
    """Returns the leader's variable in an arc's length, or None."""
    toll = min(length.variables, default=None)
    rest = length if toll is None else length - Expr.variable(toll)
    if rest.variables or rest.constant < 0 or not length.variables <= problem.leader.own:
        raise Unsupported(f"the cost of '{problem.name(flow)}' is not a number, 0 or more, plus at most one toll")
    if toll is not None and problem.variables[toll].lower < 0:
        raise Unsupported(f"the toll '{problem.name(toll)}' may be negative")
    return toll


def _with_fixed_toll(problem: Structure, arc: Arc, revenue: float, demand: float, tolls: list[Variable]) -> Arc:
    """Splits the cost of an arc with a constant revenue into a cost and a fixed toll, which it appends to `tolls`."""
    if not revenue:
        return arc
    if revenue > demand * arc.cost * (1 + ROUNDOFF):
        raise Unsupported(f"the leader gains more from '{problem.name(arc.key)}' than its users pay")
    toll = revenue / demand
    tolls.append(Variable("fixed toll", toll, toll))
    return arc._replace(cost=max(arc.cost - toll, 0.0), toll=len(tolls) - 1)


def _incidence(problem: Structure, follower: Level) -> tuple[int, int, dict[int, tuple[int, int]]]:
    """Returns the origin, the destination, and each flow's tail and head. A node is the position of its row."""
    node_by_sign: dict[int, dict[float, int]] = {j: {} for j in follower.variables}
    supplies = []
    for node, row in enumerate(follower.rows):
        signs = row.body.linear
        is_equation = row.lower == row.upper and len(signs) == len(row.body.terms)
        is_incidence = all(j in node_by_sign and abs(s) == 1 and s not in node_by_sign[j] for j, s in signs.items())
        if not (is_equation and is_incidence):
            raise Unsupported(f"'{row.name}' is not a balance of flows: out minus in equals a constant")
        for j, sign in signs.items():
            node_by_sign[j][sign] = node
        if row.lower:
            supplies.append((row.lower, node))
    if sorted(supply for supply, _ in supplies) != [-1, 1]:
        raise Unsupported(f"follower '{follower.name}' does not send one unit from one node to another")
    for j, nodes in node_by_sign.items():
        if len(nodes) != 2 or problem.variables[j].lower != 0 or problem.variables[j].upper < 1:
            raise Unsupported(f"'{problem.name(j)}' is not a flow between two nodes, free to be 0 or 1")
    node_by_supply = dict(supplies)
    return node_by_supply[1], node_by_supply[-1], {j: (nodes[1], nodes[-1]) for j, nodes in node_by_sign.items()}
