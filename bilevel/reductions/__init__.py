"""Presolve: turns a problem into a simpler one with the same optimum, and maps points both ways.

`versions` is the entry point. `domains` and `scaling` always apply. `chain` lists the optional rules, which are in
`rules/`. A rule records its changes in an `Edit`, which becomes a `Step`.
"""
