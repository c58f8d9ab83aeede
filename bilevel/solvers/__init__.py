"""Single-level solvers.

`dispatch` runs a `Program` on a back end (`highs`, `scip`, `gurobi`, or `local` for POUNCE), as `interface` defines it.
`lp` is the warm-started LP, and `tree` is branch-and-cut with callbacks.
"""
