"""The reductions that `reductions=False` turns off, in the order in which they apply."""

from collections.abc import Callable

from ..clock import Clock
from ..model.structure import Structure
from .step import Step

Reduction = Callable[[Structure, Clock], Step | None]
"""Returns None where it has nothing to do, or no time to do it."""

OPTIONAL: tuple[Reduction, ...] = ()
