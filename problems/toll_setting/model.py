"""The model of Labbé, Marcotte and Savard (1998)."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

import bilevel
from bilevel.toolkit import Clock

from .network import Commodity, Network
from .pruning import highest_tolls, pruned_graphs


def formulate(network: Network, commodities: Sequence[Commodity], *, prune: bool) -> Any:
    """Returns the Pyomo model. Each toll has a proven upper bound; with `prune`, followers get only usable arcs."""
    pruned = list(pruned_graphs(((commodity, network) for commodity in commodities), Clock()))
    highest = highest_tolls(pruned)

    model = pyo.ConcreteModel("toll-setting")
    model.tolled_arcs = pyo.Set(initialize=[arc.key for arc in network.arcs if arc.toll is not None], dimen=None)
    model.toll = pyo.Var(model.tolled_arcs)
    for arc in network.arcs:
        if arc.toll is not None:
            model.toll[arc.key].bounds = (0, highest[arc.toll])
    model.commodity = bilevel.Follower(range(len(commodities)))
    revenue = [
        commodity.demand
        * _add_commodity(model.commodity[k], commodity, pruned[k].network if prune else network, model.toll)
        for k, commodity in enumerate(commodities)
    ]
    model.revenue = pyo.Objective(expr=sum(revenue), sense=pyo.maximize)
    return model


def _add_commodity(follower: Any, commodity: Commodity, network: Network, toll: Any) -> Any:
    """Writes one traveller's shortest-path problem, and returns the tolls that it pays."""
    follower.arcs = pyo.Set(initialize=[arc.key for arc in network.arcs], dimen=None)
    follower.flow = flow = pyo.Var(follower.arcs, bounds=(0, 1))
    paid = sum(toll[arc.key] * flow[arc.key] for arc in network.arcs if arc.toll is not None)
    follower.cost = pyo.Objective(expr=sum(arc.cost * flow[arc.key] for arc in network.arcs) + paid)

    graph = network.graph
    supplies = {commodity.origin: 1, commodity.destination: -1}
    follower.nodes = pyo.Set(initialize=list(graph), dimen=None)
    follower.balance = pyo.Constraint(follower.nodes)
    for node in graph:
        leaving = sum(flow[arc.key] for *_, arc in graph.out_edges(node, keys=True))
        entering = sum(flow[arc.key] for *_, arc in graph.in_edges(node, keys=True))
        follower.balance[node] = leaving - entering == supplies.get(node, 0)
    return paid
