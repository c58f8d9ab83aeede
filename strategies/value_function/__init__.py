"""The value-function reformulation, solved by discretization (Mitsos, Lemonidis and Barton 2008).

A response y is optimal iff f(x, y) <= f(x, y') for every y' that is feasible at x. The `master` problem imposes that
for a growing set of responses y' (`cuts`), which `separation` finds by solving the followers. `loop` runs the two.
"""

from .strategy import ValueFunction

__all__ = ["ValueFunction"]
