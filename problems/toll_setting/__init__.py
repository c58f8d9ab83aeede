"""Toll setting on a network."""

import os
from collections.abc import Iterable
from typing import Any

from bilevel import InputError

from .._parameters import check_range
from .graphs import from_graph, grid
from .model import formulate
from .reading import read


def build(
    *,
    file: str | os.PathLike[str] | None = None,
    graph: Any = None,
    commodities: int | Iterable[tuple[Any, Any, float]] = 8,
    rows: int = 4,
    columns: int = 5,
    toll_share: float = 0.2,
    seed: int = 0,
    prune: bool = True,
) -> Any:
    """Toll setting (Labbé, Marcotte and Savard 1998): price some arcs of a network; traffic takes shortest paths.

    Args:
        file: A JSON file with the network and its commodities.
        graph: A NetworkX graph, whose edges have a `cost` and may have `toll=True`. With neither, a grid is drawn.
        commodities: With `graph`, a list of (origin, destination, demand). For a grid, how many to draw.
        rows: The grid's height.
        columns: The grid's width.
        toll_share: The share of the grid's roads that are tolled.
        seed: Picks the grid's costs, tolled roads and commodities.
        prune: Give each commodity only the arcs that it can ever use.

    Returns:
        The Pyomo model, with `toll`, `revenue` and the followers `commodity[k]`.
    """
    if file is not None:
        if graph is not None or not isinstance(commodities, int):
            raise InputError("A file holds its own graph and commodities. Give file= without them.")
        return formulate(*read(file), prune=prune)
    if graph is None:
        if not isinstance(commodities, int):
            raise InputError("commodities must be a whole number for a generated grid. A list goes with graph=.")
        check_range("rows", rows, 1)
        check_range("columns", columns, 2)
        check_range("commodities", commodities, 1)
        check_range("toll_share", toll_share, 0, 1)
        check_range("seed", seed, 0)
        graph, commodities = grid(rows, columns, commodities, toll_share, seed)
    return formulate(*from_graph(graph, commodities), prune=prune)
