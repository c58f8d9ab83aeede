"""Simplicial branch and bound over a few continuous decisions, with linear or convex quadratic followers."""
