"""The dual of a shortest-path follower: a potential p for each node, at most its distance to the destination.

Each arc gives one of Bellman's inequalities, which a proven constant M relaxes while the arc is closed:

    p[tail] <= cost + gain * p[head] + M * (the number of its switches that are closed).

The true distances, cut off at a length that no shortest path exceeds, satisfy them all and lie within the bounds.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping

from bilevel import numerics
from bilevel._building.duality.routes import Arc, Routes
from bilevel._building.steps import common_step
from bilevel.toolkit import Expr, Program, Structure
from bilevel.toolkit.algebra import Interval, interval

from .budgets import longest_detour

# With a finer step, an integer length is no help to the solver.
_MOST_STEPS_IN_A_COST = 1000


class Potentials:
    """Adds potentials to a program. Followers with the same network and destination share theirs."""

    def __init__(self, program: Program, problem: Structure) -> None:
        self._program = program
        self._problem = problem
        self._known: dict[Hashable, list[Expr]] = {}

    def dual_objective(self, routes: Routes, name: str) -> Expr | None:
        """Returns a value that is at most the follower's least cost, and can reach it. None if a cycle gains flow."""
        network = tuple((a.tail, a.head, a.gain, frozenset(a.cost.terms.items()), a.switches) for a in routes.arcs)
        detour = longest_detour(routes, self._problem)
        key = (routes.destination, network, detour)
        if key not in self._known:
            potentials = self._add(routes, name, detour)
            if potentials is None:
                return None
            self._known[key] = potentials
        lengths = {k: self._known[key][k] for k in routes.supplies}
        step = self._length_step(routes) if len(self._problem.followers) == 1 else None
        if step is not None:
            lengths = {k: self._rounded_down(length, step) for k, length in lengths.items()}
        return Expr.sum(lengths[k] * (supply * routes.scale) for k, supply in routes.supplies.items())

    def _length_step(self, routes: Routes) -> float | None:
        """A number of which every path's length is a multiple. The solver then skips the bounds between two."""
        costs = [arc.cost for arc in routes.arcs]
        is_discrete = all(self._problem.variables[j].integer for cost in costs for j in cost.variables)
        if routes.is_lossy or not is_discrete or any(any(cost.atoms()) for cost in costs):
            return None
        return common_step((c for cost in costs for c in cost.terms.values()), _MOST_STEPS_IN_A_COST)

    def _rounded_down(self, length: Expr, step: float) -> Expr:
        rounded = Expr.variable(self._program.add_variable("length", 0.0, integer=True)) * step
        self._program.add_row(rounded - length, upper=0.0)
        return rounded

    def _add(self, routes: Routes, name: str, detour: float) -> list[Expr] | None:
        """Adds the potentials and Bellman's inequalities, and returns the former."""
        arcs = [arc for arc in routes.arcs if arc.tail != routes.destination]
        costs = {arc.variable: interval(arc.cost, self._problem.box) for arc in arcs}
        least_costs = {j: least for j, (least, _) in costs.items()}
        most_costs = {j: most for j, (_, most) in costs.items()}
        longest_out: dict[int, float] = defaultdict(float)
        for arc in arcs:
            longest_out[arc.tail] = max(longest_out[arc.tail], most_costs[arc.variable])
        longest = min(sum(longest_out.values()), detour)
        low = _distances(routes, longest, arcs, least_costs)
        if low is None:
            return None
        # An arc whose M is 0 holds even while closed, so it bounds the potentials, which in turn lowers other Ms.
        high = [0.0 if k == routes.destination else longest for k in range(routes.nodes)] + [0.0]
        for _ in range(2):
            big_m = _big_ms(arcs, costs, low, high)
            always_valid = [arc for arc in arcs if big_m[arc.variable] == 0]
            high = _distances(routes, longest, always_valid, most_costs) or high
        big_m, program = _big_ms(arcs, costs, low, high), self._program
        potentials = [
            Expr.variable(program.add_variable(f"{name}.potential[{k}]", low[k], high[k])) for k in range(routes.nodes)
        ]
        for arc in arcs:
            onward = Expr() if arc.is_exit else potentials[arc.head] * arc.gain
            closed = Expr.sum(switch.closed for switch in arc.switches)
            program.add_row(potentials[arc.tail] - onward - arc.cost - closed * big_m[arc.variable], upper=0.0)
        return potentials


def _distances(routes: Routes, longest: float, arcs: list[Arc], costs: Mapping[int, float]) -> list[float] | None:
    """Each node's distance to the destination, cut off at `longest`, by Bellman and Ford's method.

    The last entry is the exit's. None if the distances do not settle.
    """
    distances = [longest] * routes.nodes + [0.0]
    distances[routes.destination] = 0.0
    steps = [(arc.tail, arc.head, arc.gain, costs[arc.variable]) for arc in arcs]
    for _ in distances:
        before = list(distances)
        for tail, head, gain, cost in steps:
            distances[tail] = min(distances[tail], cost + gain * distances[head])
        if distances == before:
            return distances
        steps.reverse()
    return None


def _big_ms(arcs: list[Arc], costs: Mapping[int, Interval], low: list[float], high: list[float]) -> dict[int, float]:
    """How far each arc's inequality can fail while it is closed. A parallel arc that is then open limits that."""
    parallel = defaultdict(list)
    for arc in arcs:
        parallel[arc.tail, arc.head].append(arc)
    big_ms = dict.fromkeys(costs, 0.0)
    for arc in arcs:
        if not arc.switches:
            continue
        least = costs[arc.variable][0]
        violation = high[arc.tail] - least - arc.gain * low[arc.head]
        opposite = tuple(switch._replace(closing=1 - switch.closing) for switch in arc.switches)
        for other in parallel[arc.tail, arc.head]:
            if not other.switches or (len(opposite) == 1 and other.switches == opposite):
                onward = max((other.gain - arc.gain) * end[arc.head] for end in (low, high))
                violation = min(violation, costs[other.variable][1] - least + onward)
        if violation > numerics.ROUNDOFF * abs(high[arc.tail]):
            big_ms[arc.variable] = violation * (1 + numerics.ROUNDOFF)
    return big_ms
