"""Reductions that rid a follower of its integers."""
