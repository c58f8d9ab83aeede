"""The single-level program, and ways to say that a slack or its multiplier is zero.

Each form returns a copy of the program with that added.
"""

from collections.abc import Callable

from bilevel.toolkit import Program

from . import big_m, indicator, relaxation, sos1, strong_duality
from .context import Context
from .single_level import SingleLevel

FORMS: dict[str, Callable[[SingleLevel, Context], Program]] = {
    "sos1": sos1.complete,
    "indicator": indicator.complete,
    "big-m": big_m.complete,
    "strong-duality": strong_duality.complete,
    "relaxation": relaxation.complete,
}

__all__ = ["FORMS", "Context"]
