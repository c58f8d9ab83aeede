"""A search tree with callbacks, for strategies that add their own constraint to a mixed-integer linear program."""

from ..solvers.tree import (
    Basis,
    Cut,
    Found,
    Indices,
    Listener,
    LoadedMilp,
    Mask,
    Milp,
    Node,
    Rules,
    Tree,
    Vector,
    Verdict,
    WarmLp,
)

__all__ = [
    "Basis",
    "Cut",
    "Found",
    "Indices",
    "Listener",
    "LoadedMilp",
    "Mask",
    "Milp",
    "Node",
    "Rules",
    "Tree",
    "Vector",
    "Verdict",
    "WarmLp",
]
