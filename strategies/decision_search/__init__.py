"""Search in the space of the leader's decisions, with the followers solved at each decision that is visited.

Discrete decisions get `local_search` and then implicit `enumeration`. Both ask an oracle (`optimistic`, `linear` or
`pessimistic`) for a decision's value. Up to three continuous decisions get `simplicial` branch and bound.
"""

from .strategy import DecisionSearch

__all__ = ["DecisionSearch"]
