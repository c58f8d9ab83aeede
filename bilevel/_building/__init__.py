"""What the built-in strategies, problems and reductions share. It is internal: plug-ins use `bilevel.toolkit`."""

from .. import numerics
from ..caching import cached_property

__all__ = ["cached_property", "numerics"]
