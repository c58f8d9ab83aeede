"""The dual of a choice of route: what the best way on from each node is worth (Bellman's inequalities)."""

from collections import defaultdict
from collections.abc import Callable, Hashable

from bilevel.toolkit import Expr, Program, Structure
from bilevel.toolkit.algebra import Interval, interval
from bilevel.toolkit.optimality import Arc, Routes

from .budgets import dearest_detour
from .lengths import in_whole_units, length_unit

_ROUNDING = 1e-12


class Potentials:
    """Followers with one network and destination share theirs."""

    def __init__(self, program: Program, problem: Structure) -> None:
        self._program, self._problem, self._box = program, problem, problem.box
        self._known: dict[Hashable, list[Expr]] = {}

    def value(self, routes: Routes, name: str) -> Expr | None:
        """At most the follower's least cost, and able to reach it. None if a loop gains."""
        network = tuple((a.tail, a.head, a.gain, frozenset(a.cost.terms.items()), a.switches) for a in routes.arcs)
        detour = dearest_detour(routes, self._problem)
        key = (routes.destination, network, detour)
        if key not in self._known:
            if (worth := self._add(routes, name, detour)) is None:
                return None
            self._known[key] = worth
        starts = {k: self._known[key][k] for k in routes.supplies}
        if len(self._problem.followers) == 1 and (unit := length_unit(routes, self._problem)):
            starts = {k: in_whole_units(expr, unit, self._program) for k, expr in starts.items()}
        return Expr.sum(starts[k] * (supply * routes.scale) for k, supply in routes.supplies.items())

    def _add(self, routes: Routes, name: str, detour: float) -> list[Expr] | None:
        arcs = [arc for arc in routes.arcs if arc.tail != routes.destination]
        costs = {arc.variable: interval(arc.cost, self._box) for arc in arcs}
        dearest: dict[int, float] = defaultdict(float)
        for arc in arcs:
            dearest[arc.tail] = max(dearest[arc.tail], costs[arc.variable][1])
        # A node with no way on is worth this, and no path that is taken costs more.
        ceiling = min(sum(dearest.values()), detour)
        low = _best_ways(routes, ceiling, arcs, lambda arc: costs[arc.variable][0])
        if low is None:
            return None
        high = [0.0 if k == routes.destination else ceiling for k in range(routes.nodes)] + [0.0]
        for _ in range(2):
            relief = _reliefs(arcs, costs, low, high)
            lasting = [arc for arc in arcs if not relief[arc.variable]]
            high = _best_ways(routes, ceiling, lasting, lambda arc: costs[arc.variable][1]) or high
        relief, program = _reliefs(arcs, costs, low, high), self._program
        worth = [
            Expr.variable(program.add_variable(f"{name}.worth[{k}]", low[k], high[k])) for k in range(routes.nodes)
        ]
        for arc in arcs:
            onward = Expr() if arc.is_exit else worth[arc.head] * arc.gain
            closed = Expr.sum(switch.closed for switch in arc.switches)
            program.add_row(worth[arc.tail] - onward - arc.cost - closed * relief[arc.variable], upper=0.0)
        return worth


def _best_ways(routes: Routes, ceiling: float, arcs: list[Arc], cost: Callable[[Arc], float]) -> list[float] | None:
    """Bellman and Ford's method. The last entry is the exit's."""
    worth = [ceiling] * routes.nodes + [0.0]
    worth[routes.destination] = 0.0
    steps = [(arc.tail, arc.head, arc.gain, cost(arc)) for arc in arcs]
    for _ in worth:
        before = list(worth)
        for tail, head, gain, price in steps:
            worth[tail] = min(worth[tail], price + gain * worth[head])
        if worth == before:
            return worth
        steps.reverse()
    return None


def _reliefs(arcs: list[Arc], costs: dict[int, Interval], low: list[float], high: list[float]) -> dict[int, float]:
    """How far each arc's inequality can fail while it is closed. A parallel arc that is then open limits that."""
    parallel = defaultdict(list)
    for arc in arcs:
        parallel[arc.tail, arc.head].append(arc)
    reliefs = {}
    for arc in arcs:
        least = costs[arc.variable][0]
        most = high[arc.tail] - least - arc.gain * low[arc.head] if arc.switches else 0.0
        opposite = tuple(switch._replace(closing=1 - switch.closing) for switch in arc.switches)
        for other in parallel[arc.tail, arc.head]:
            if not other.switches or (len(opposite) == 1 and other.switches == opposite):
                onward = max((other.gain - arc.gain) * end[arc.head] for end in (low, high))
                most = min(most, costs[other.variable][1] - least + onward)
        reliefs[arc.variable] = most * (1 + _ROUNDING) if most > _ROUNDING * abs(high[arc.tail]) else 0.0
    return reliefs
