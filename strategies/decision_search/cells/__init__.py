"""Branching on a few continuous decisions, such as a regression's penalties."""
