"""Reductions that leave fewer variables, smaller followers or narrower ranges."""
