"""The random road grid that the network problems share."""

from typing import Any

import networkx as nx
import pyomo.environ as pyo

from ._parameters import check_range


def grid(rows: int, columns: int, seed: int) -> nx.DiGraph:
    """Two-way roads between neighbours. Nodes are numbered along the rows."""
    check_range("rows", rows, 2, 100)
    check_range("columns", columns, 2, 100)
    check_range("seed", seed, 0)
    return nx.convert_node_labels_to_integers(nx.grid_2d_graph(rows, columns), ordering="sorted").to_directed()


def outflow(network: nx.DiGraph, flow: Any, node: int) -> Any:
    """What leaves the node, less what enters it."""
    leaving, entering = (
        pyo.quicksum(flow[arc] for arc in arcs(node)) for arcs in (network.out_edges, network.in_edges)
    )
    return leaving - entering
