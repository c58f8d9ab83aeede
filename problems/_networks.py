"""The road grid that the network problems share."""

from typing import Any

import networkx as nx
import pyomo.environ as pyo

from ._parameters import check_range


def grid(rows: int, columns: int) -> nx.DiGraph:
    """Returns a grid with two-way roads between neighbours. Nodes are numbered along the rows."""
    check_range("rows", rows, 2, 100)
    check_range("columns", columns, 2, 100)
    return nx.convert_node_labels_to_integers(nx.grid_2d_graph(rows, columns), ordering="sorted").to_directed()


def outflow(network: nx.DiGraph, flow: Any, node: int) -> Any:
    """Returns the flow that leaves the node, less the flow that enters it."""
    leaving = pyo.quicksum(flow[arc] for arc in network.out_edges(node))
    entering = pyo.quicksum(flow[arc] for arc in network.in_edges(node))
    return leaving - entering
