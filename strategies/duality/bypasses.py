"""Network design by cuts: no stretch of a route may have a shorter way round that is open (Gzara 2013)."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import count, pairwise

import networkx as nx

from bilevel.toolkit import Expr, Outcome, Point, Program, Row, Search, Structure
from bilevel.toolkit.optimality import Arc, Routes, routes_of

_CLEARLY_SHORTER = 1 - 1e-9


def shortest_routes(problem: Structure) -> list[Routes] | None:
    """If each follower sends one shipment at fixed, positive costs, the leader's best answers are single paths."""
    if problem.leader.objective.degree() > 1:
        return None
    if any(row.body.degree() > 1 or not row.body.variables <= problem.leader.own for row in problem.leader.rows):
        return None
    found = []
    for follower in problem.followers:
        if not problem.leader.own.issuperset(follower.parameters):
            return None
        routes = routes_of(problem, follower)
        if routes is None or routes.is_lossy or len(routes.supplies) > 1:
            return None
        if any(arc.cost.variables or arc.cost.constant <= 0 or arc.variable not in follower.own for arc in routes.arcs):
            return None
        found.append(routes)
    return found


class Design:
    """The master picks the decision and a path for each follower, with a binary for each arc."""

    def __init__(self, problem: Structure, followers: list[Routes], search: Search) -> None:
        self._problem, self._followers, self._search = problem, followers, search
        self._units = {a.variable: sum(r.supplies.values()) / a.rate for r in followers for a in r.arcs}
        self._between = [{(arc.tail, arc.head): arc for arc in routes.arcs} for routes in followers]
        self._known: set[frozenset[tuple[object, float]]] = set()
        self._master = self._relaxation()
        closings = defaultdict(set)
        for switch in {switch for routes in followers for arc in routes.arcs for switch in arc.switches}:
            closings[switch.variable].add(switch.closing)
        self._closings = {j: min(values) for j, values in sorted(closings.items()) if len(values) == 1}
        self._rows_of: dict[int, list[Row]] = defaultdict(list)
        for row in self._master.rows:
            for j in row.body.variables & self._closings.keys():
                self._rows_of[j].append(row)

    def run(self) -> str | None:
        search = self._search
        for rounds in count(1):
            met: list[Point] = []
            found = search.optimize(
                self._master,
                gap=search.gap / 2,
                cutoff=search.objective,
                on_solution=met.append,
                on_bound=search.prove_bound,
                should_stop=lambda: search.done,
            )
            if found.outcome is Outcome.INFEASIBLE and search.best is None:
                search.prove_infeasible("no decision of the leader leaves every follower a route")
            elif found.outcome is not Outcome.FAILED:
                search.prove_bound(found.bound)
            if found.values is None or search.done:
                break
            point = self._with_idle_arcs_closed(found.values)
            cuts = self._new_cuts(point)
            if not cuts:
                search.try_point({j: value * self._units.get(j, 1.0) for j, value in point.items()})
            if not search.solved and (not cuts or rounds.bit_count() == 1):
                search.try_decision({j: point[j] for j in self._problem.leader.variables})
            if not cuts or search.done:
                break
            self._master.rows += cuts + [cut for p in met for cut in self._new_cuts(self._with_idle_arcs_closed(p))]
            search.note("bypass_cuts", len(self._known))
        if search.done or found.outcome is Outcome.STOPPED:
            return None
        return "routes differ by less than the solver's tolerance; round their costs"

    def _relaxation(self) -> Program:
        problem = self._problem
        program = problem.relaxation()
        # Within the bounds that all rows imply, the switches say all that the followers' capacities do.
        for j in problem.leader.variables:
            low, high = problem.box[j]
            is_whole = problem.variables[j].integer and math.isfinite(high - low)
            program.restrict(j, *((math.ceil(low - 1e-6), math.floor(high + 1e-6)) if is_whole else (low, high)))
        rows = (
            r for f in problem.followers for r in f.rows if r.lower == r.upper or f.own.isdisjoint(r.body.variables)
        )
        program.rows = [*problem.leader.rows, *rows]

        def in_binaries(expr: Expr) -> Expr:
            return Expr.affine({j: c * self._units.get(j, 1.0) for j, c in expr.linear.items()}, expr.constant)

        program.objective = in_binaries(program.objective)
        program.rows = [row._replace(body=in_binaries(row.body)) for row in program.rows]
        for routes, between in zip(self._followers, self._between, strict=True):
            for arc in routes.arcs:
                variable = program.variables[arc.variable]
                program.variables[arc.variable] = variable._replace(lower=0.0, upper=1.0, integer=True)
                back = between.get((arc.head, arc.tail))
                for switch in arc.switches:
                    both = [arc, back] if back is not None and switch in back.switches else [arc]
                    if len(both) == 1 or arc.tail < arc.head:
                        program.add_row(Expr.affine({a.variable: 1.0 for a in both}) + switch.closed, upper=1.0)
        return program

    def _with_idle_arcs_closed(self, values: Point) -> Point:
        """Fewer open arcs leave fewer ways round."""
        point = {j: variable.nearest(values[j]) for j, variable in self._master.variables.items()}
        costs = self._master.objective.linear
        for j, closing in self._closings.items():
            before, point[j] = point[j], closing
            if costs.get(j, 0.0) * (closing - before) > 0 or any(row.excess(point) > 1e-9 for row in self._rows_of[j]):
                point[j] = before
        return point

    def _new_cuts(self, point: Point) -> list[Row]:
        cuts = []
        for routes in self._followers:
            for stretch, bypass in _detours(routes, point):
                for own, other in ((stretch, bypass), *self._echoes(stretch, bypass)):
                    if _length(other) < _length(own) * _CLEARLY_SHORTER:
                        closed = Expr.sum(switch.closed for switch in {s for arc in other for s in arc.switches})
                        body = Expr.affine({arc.variable: 1.0 for arc in own}) - closed
                        if (key := frozenset(body.terms.items())) not in self._known:
                            self._known.add(key)
                            cuts.append(Row(body, upper=len(own) - 1))
        return cuts

    def _echoes(self, stretch: list[Arc], bypass: list[Arc]) -> Iterator[tuple[list[Arc], list[Arc]]]:
        """The same two ways for every follower that has them, and in reverse."""
        ways = [[(arc.tail, arc.head) for arc in way] for way in (stretch, bypass)]
        for own, other in (ways, [[ends[::-1] for ends in way] for way in ways]):
            for between in self._between:
                if all(ends in between for ends in (*own, *other)):
                    yield [between[ends] for ends in own], [between[ends] for ends in other]


def _length(arcs: list[Arc]) -> float:
    return math.fsum(arc.cost.constant for arc in arcs)


def _detours(routes: Routes, point: Point) -> Iterator[tuple[list[Arc], list[Arc]]]:
    """Stretches of the follower's path, each with a shorter way that shares only its ends. A loop has an empty one."""
    taken = nx.DiGraph((arc.tail, arc.head, {"arc": arc}) for arc in routes.arcs if point[arc.variable] > 0.5)
    if not nx.is_directed_acyclic_graph(taken):
        yield [taken.edges[ends]["arc"] for ends in nx.find_cycle(taken)], []
        return
    network = nx.DiGraph()
    for arc in sorted(routes.arcs, key=lambda arc: -arc.cost.constant):
        if all(point[switch.variable] != switch.closing for switch in arc.switches):
            network.add_edge(arc.tail, arc.head, weight=arc.cost.constant, arc=arc)
    path = nx.shortest_path(taken, min(routes.supplies), routes.destination)
    arcs = [taken.edges[ends]["arc"] for ends in pairwise(path)]
    for first, start in enumerate(path[:-1]):
        distances, ways = nx.single_source_dijkstra(network, start, cutoff=_length(arcs[first:]))
        for last in range(first + 1, len(path)):
            if distances.get(path[last], math.inf) < _length(arcs[first:last]) * _CLEARLY_SHORTER:
                way = ways[path[last]]
                if set(way[1:-1]).isdisjoint(path[first:last]):
                    yield arcs[first:last], [network.edges[ends]["arc"] for ends in pairwise(way)]
