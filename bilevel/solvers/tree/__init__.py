"""A search tree with callbacks, for strategies that add their own constraint to a mixed-integer linear program.

Programs are arrays (`Milp`). A `Tree` asks its `Rules` at each node, which they see as a `Node`, and tells its
`Listener` of points and bounds. `LoadedMilp` and `WarmLp` solve one program again and again under other limits.
"""

from .callbacks import Listener, Rules, Tree, Verdict
from .loaded import Found, LoadedMilp
from .milp import Cut, Indices, Mask, Milp, Vector
from .node import Basis, Node
from .warm_lp import WarmLp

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
