"""The response engine: what the followers do, for a whole batch of decisions, at the solver's own speed.

Nothing here is trusted: a point that becomes the incumbent is checked by `certification`, which shares none of it.
"""
