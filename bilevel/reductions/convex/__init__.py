"""Reductions that bring out a convexity which the spelling hides."""
