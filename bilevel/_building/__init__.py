"""What the built-in strategies, problems and reductions share. It is internal: plug-ins use `bilevel.toolkit`."""

from .. import numerics
from ..algebra.compiled import CompiledExprs
from ..caching import cached_property

__all__ = ["CompiledExprs", "cached_property", "numerics"]
