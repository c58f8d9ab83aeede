"""Search over the leader's decisions."""

from .strategy import DecisionSearch

__all__ = ["DecisionSearch"]
