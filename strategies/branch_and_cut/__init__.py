"""Branch-and-cut for mixed-integer linear bilevel problems (Fischetti, Ljubić, Monaci and Sinnl 2017).

`solving` builds the high-point `relaxation`, and searches it with a constraint `handler` for the followers' optimality.
Branching on the linking variables makes that exact. `intersection_cuts` from `bilevel_free_sets`, and
`interdiction_cuts`, make it quick. Many independent followers get `benders` decomposition instead.
"""

from .strategy import BranchAndCut

__all__ = ["BranchAndCut"]
