"""Branch-and-cut with callbacks, for strategies that add their own constraint to a mixed-integer linear program."""

from ..solvers.compat import WarmLp
from ..solvers.tree.callbacks import CallbackResult, ConstraintHandler, Listener, Tree
from ..solvers.tree.loaded import LoadedMilp, MilpSolution
from ..solvers.tree.milp import Cut, Indices, Mask, Milp, Vector
from ..solvers.tree.node import Basis, Node

# Other names for the same classes.
Found = MilpSolution
Rules = ConstraintHandler
Verdict = CallbackResult

__all__ = [
    "Basis",
    "CallbackResult",
    "ConstraintHandler",
    "Cut",
    "Found",
    "Indices",
    "Listener",
    "LoadedMilp",
    "Mask",
    "Milp",
    "MilpSolution",
    "Node",
    "Rules",
    "Tree",
    "Vector",
    "Verdict",
    "WarmLp",
]
