"""Reductions that bring out a linearity or convexity which the spelling hides."""
