"""The single-level MILP of Labbé, Marcotte and Savard, on each commodity's pruned graph.

For a commodity with flows x, node potentials p (distances to its destination) and payments w_a = t_a x_a:

    flow conservation for x;  p_tail - p_head <= c_a + t_a;  c'x + sum of w = p_origin  (strong duality).
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence

from bilevel.toolkit import Expr, Program, Row, Variable

from .network import Arc, Commodity, Path, infinite_tolls, zero_tolls
from .pruning import PrunedGraph


class TollMilp:
    """Builds `program`, which minimizes minus the revenue. Its first variables are the tolls, in order."""

    def __init__(self, tolls: Sequence[Variable], rows: Sequence[Row], graphs: Sequence[PrunedGraph]) -> None:
        self.program = Program(dict(enumerate(tolls)), list(rows), next_index=len(tolls))
        self._graphs = graphs
        self._tolled_flows: dict[Arc, int] = {}
        revenues = [self._add_commodity(graph) * graph.commodity.demand for graph in graphs if graph.toll_bounds]
        self.program.objective = -Expr.sum(revenues)

    def paths(self, values: Mapping[int, float]) -> list[Path]:
        """Returns for each commodity the cheapest path that pays no toll but those that it pays in `values`."""

        def length(arc: Arc) -> float:
            return arc.cost if arc.toll is None or values[self._tolled_flows[arc]] > 0.5 else math.inf

        return [graph.network.shortest_path(graph.commodity, length) for graph in self._graphs]

    def _add_commodity(self, graph: PrunedGraph) -> Expr:
        """Makes one commodity take a shortest path, and returns the tolls that one traveller pays."""
        program = self.program
        origin, destination, _ = graph.commodity
        arcs = _contracted(graph.network.arcs, graph.commodity)
        shortest = graph.network.distances_to(destination, zero_tolls)
        toll_free = graph.network.distances_to(destination, infinite_tolls)
        nodes = dict.fromkeys(node for arc in arcs for node in (arc.tail, arc.head))
        potential = {node: program.add_variable("potential", shortest[node], toll_free[node]) for node in nodes}
        balances: dict[Hashable, dict[int, float]] = defaultdict(dict)
        costs, payments = {}, {}
        for arc in arcs:
            flow = program.add_variable("flow", 0, 1, integer=arc.toll is not None)
            balances[arc.tail][flow] = 1
            balances[arc.head][flow] = -1
            costs[flow] = arc.cost
            dual_row = {potential[arc.tail]: 1.0, potential[arc.head]: -1.0}
            if arc.toll is not None:
                dual_row[arc.toll] = -1
                self._tolled_flows[arc] = flow
                payments[self._add_payment(arc.toll, flow, graph.toll_bounds[arc])] = 1.0
            program.add_row(Expr.affine(dual_row), upper=arc.cost)
        for node, balance in balances.items():
            if node != destination:
                supply = 1.0 if node == origin else 0.0
                program.add_row(Expr.affine(balance), supply, supply)
        program.add_row(Expr.affine(costs | payments | {potential[origin]: -1}), 0, 0)
        return Expr.affine(payments)

    def _add_payment(self, toll: int, flow: int, toll_bound: float) -> int:
        """Returns a variable for toll * flow, by McCormick's rows with the commodity's own bound on what it pays."""
        program = self.program
        highest = program.variables[toll].upper
        most_paid = min(toll_bound, highest)
        payment = program.add_variable("payment", 0, most_paid)
        program.add_row(Expr.affine({payment: 1, flow: -most_paid}), upper=0)
        program.add_row(Expr.affine({payment: 1, toll: -1}), upper=0)
        program.add_row(Expr.affine({toll: 1, payment: -1, flow: highest}), upper=highest)
        return payment


def _contracted(arcs: Sequence[Arc], commodity: Commodity) -> list[Arc]:
    """Returns the arcs after node contraction: shortcuts replace a junction of toll-free arcs, unless they are many."""
    tolled = [arc for arc in arcs if arc.toll is not None]
    kept = {commodity.origin, commodity.destination, *(node for arc in tolled for node in (arc.tail, arc.head))}
    leaving: dict[Hashable, dict[Hashable, float]] = defaultdict(dict)
    entering: dict[Hashable, dict[Hashable, float]] = defaultdict(dict)

    def join(tail: Hashable, head: Hashable, cost: float) -> None:
        if tail != head:
            leaving[tail][head] = entering[head][tail] = min(cost, leaving[tail].get(head, math.inf))

    def shortcuts(node: Hashable) -> int:
        return len(entering[node]) * len(leaving[node])

    for arc in arcs:
        if arc.toll is None:
            join(arc.tail, arc.head, arc.cost)
    for node in sorted((node for node in leaving if node not in kept), key=shortcuts):
        if shortcuts(node) > len(entering[node]) + len(leaving[node]) + 1:
            continue
        before, after = entering.pop(node), leaving.pop(node)
        for head in after:
            del entering[head][node]
        for tail, first in before.items():
            del leaving[tail][node]
            for head, second in after.items():
                join(tail, head, first + second)
    return tolled + [Arc(None, tail, head, cost) for tail, heads in leaving.items() for head, cost in heads.items()]
