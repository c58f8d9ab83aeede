"""Checks that a point is bilevel feasible, whichever strategy proposed it."""
