"""Branch-and-cut with callbacks, for strategies that add their own constraint to a mixed-integer linear program.

Programs are arrays (`Milp`). A `Tree` calls its `ConstraintHandler` at each `Node`, and tells its `Listener` of
incumbents and dual bounds. `LoadedMilp` solves one program again and again with other right-hand sides.
"""
