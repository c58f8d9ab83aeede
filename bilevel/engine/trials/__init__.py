"""Puts trial decisions to the followers: to find a first point, to refute a bound, and to test the reductions."""
