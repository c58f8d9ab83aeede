"""Between Pyomo and the toolkit's types, outside a solve."""

from ..algebra.from_pyomo import Translator
from ..algebra.to_pyomo import to_pyomo
from ..model.analysis import analyse

__all__ = ["Translator", "analyse", "to_pyomo"]
