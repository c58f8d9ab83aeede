"""Indicator constraints: a binary says whether a constraint binds. No constant is needed."""

from bilevel.toolkit import Expr, Program, Row
from bilevel.toolkit.algebra import Indicator

from .context import Context
from .single_level import SingleLevel


def complete(single: SingleLevel, context: Context) -> Program:
    """Adds, for each pair, a binary z with z = 1 => slack = 0 and z = 0 => multiplier = 0."""
    program = single.program.copy()
    for pair in single.pairs:
        binds = program.add_variable(f"{pair.side.name}.binds", 0.0, 1.0, integer=True)
        program.indicators.append(Indicator(binds, 1, Row(Expr.variable(pair.slack), upper=0.0)))
        program.indicators.append(Indicator(binds, 0, Row(Expr.variable(pair.multiplier), upper=0.0)))
    return program
