"""Complementarity as SOS1 sets: the solver branches on whether a slack or its multiplier is zero, with no big-M."""

from bilevel.toolkit import Program

from .context import Context
from .single_level import SingleLevel


def complete(single: SingleLevel, context: Context) -> Program:
    """Returns the KKT system with each pair as a special ordered set of type 1. `context` serves the other forms."""
    program = single.program.copy()
    program.sos1 += [(pair.slack, pair.multiplier) for pair in single.pairs]
    return program
