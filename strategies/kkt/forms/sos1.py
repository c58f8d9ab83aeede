"""Special ordered sets: the solver branches on which of the two is zero. No constant is needed."""

from bilevel.toolkit import Program

from .context import Context
from .single_level import SingleLevel


def complete(single: SingleLevel, context: Context) -> Program:
    """Adds each pair as a special ordered set of type 1."""
    program = single.program.copy()
    program.sos1 += [(pair.slack, pair.multiplier) for pair in single.pairs]
    return program
