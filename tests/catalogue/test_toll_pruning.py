"""Pruning, toll bounds and the MILP, each against a list of every path."""

import itertools
import math

import networkx as nx
import pytest
from catalogue.toll_oracle import best_revenue, random_network, tolled_edges
from hypothesis import given
from hypothesis import strategies as st

from bilevel.problems.toll_setting import pruning
from bilevel.problems.toll_setting.graphs import from_graph
from bilevel.problems.toll_setting.milp import TollMilp
from bilevel.problems.toll_setting.network import Arc, Commodity, Network
from bilevel.toolkit import Clock, Variable
from bilevel.toolkit.solvers import optimize

seeds = st.integers(0, 10**6)
labels = st.sampled_from([0, 20, 10**5])


def pruned(networks, most_labels=10**5):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pruning, "_MOST_LABELS", most_labels)
        return list(pruning.pruned_graphs(networks, Clock()))


def every_path(network, commodity):
    found = nx.all_simple_edge_paths(network.graph, commodity.origin, commodity.destination)
    return [[arc for *_, arc in path] for path in found]


def response(paths, tolls):
    """The least length, and minus the most that a path of that length pays. All numbers are exact."""
    paid = [sum(tolls.get(arc.toll, 0) for arc in path) for path in paths]
    return min((sum(arc.cost for arc in path) + toll, -toll) for path, toll in zip(paths, paid, strict=True))


@given(seeds, labels)
def test_no_tolls_tell_the_pruned_graph_from_the_whole_or_pass_a_bound(seed, most_labels):
    graph, trips = random_network(seed, tolled=4, commodities=1)
    network, [commodity] = from_graph(graph, trips)
    [left] = pruned([(commodity, network)], most_labels)
    whole, kept, highest = (
        every_path(network, commodity),
        every_path(left.network, commodity),
        pruning.highest_tolls([left]),
    )
    for levels in itertools.product([0, 0.5, 2, 50], repeat=4):
        tolls = dict(zip(tolled_edges(graph), levels, strict=True))
        length, loss = response(whole, tolls)
        assert response(kept, tolls) == (length, loss)
        assert -loss * commodity.demand <= left.revenue_bound
        capped_length, capped_loss = response(whole, {edge: min(toll, highest[edge]) for edge, toll in tolls.items()})
        assert capped_length == length and capped_loss <= loss


@pytest.mark.parametrize("most_labels", [0, 10**5])
@pytest.mark.parametrize(("cost", "bound"), [(0.2 - 1e-9, 1e-9), (0.2 + 1e-9, None)])
def test_an_arc_that_just_beats_its_detour_stays_and_one_that_just_loses_goes(cost, bound, most_labels):
    bridge = Arc("bridge", "b", "c", cost, "toll")
    network = Network([Arc("approach", "a", "b", 0.1), bridge, Arc("detour", "a", "c", 0.3)])
    [left] = pruned([(Commodity("a", "c", 1), network)], most_labels)
    assert left.toll_bounds.get(bridge) == (bound and pytest.approx(bound, rel=1e-6))


@pytest.mark.parametrize("most_labels", [0, 10**5])
def test_roundoff_does_not_prune_the_only_toll_free_path(most_labels):
    costs = [0.1, 0.2, 0.3, 0.7, 1e6 / 3, 0.1]
    network = Network(Arc(k, k, k + 1, cost) for k, cost in enumerate(costs))
    [left] = pruned([(Commodity(0, len(costs), 1), network)], most_labels)
    assert left.network.arcs == network.arcs


@given(seeds, labels)
def test_the_milp_alone_reaches_the_enumerated_optimum(seed, most_labels):
    graph, trips = random_network(seed, commodities=2)
    network, commodities = from_graph(graph, trips)
    position = {edge: k for k, edge in enumerate(tolled_edges(graph))}
    networks = [
        (commodity, Network(arc._replace(key=(k, arc.key), toll=position.get(arc.toll)) for arc in network.arcs))
        for k, commodity in enumerate(commodities)
    ]
    graphs = pruned(networks, most_labels)
    highest = pruning.highest_tolls(graphs)
    milp = TollMilp([Variable("toll", 0, highest[k]) for k in position.values()], [], graphs)
    assert math.isclose(-optimize(milp.program, Clock()).objective, best_revenue(graph, trips), abs_tol=1e-4)
