"""Linear programming duality in place of complementarity."""

from .strategy import Duality

__all__ = ["Duality"]
