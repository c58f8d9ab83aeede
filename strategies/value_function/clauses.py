"""Disjunctions in a single-level program."""

from collections.abc import Sequence

from bilevel.toolkit import Expr, Program, Row
from bilevel.toolkit.algebra import Box, Indicator, interval


def require_one(program: Program, choices: Sequence[Expr], box: Box) -> None:
    """At least one of the expressions is 0 or more. Indicators need no big-M, so no bound on any variable."""
    if any(not choice.variables and choice.constant >= 0 for choice in choices):
        return
    choices = [choice for choice in choices if choice.variables]
    if len(choices) == 1:
        program.add_row(choices[0], lower=0.0)
        return
    selectors = [program.add_variable("selector", 0.0, 1.0, integer=True) for _ in choices]
    program.add_row(Expr.affine(dict.fromkeys(selectors, 1.0)), 1.0, 1.0)
    for selector, choice in zip(selectors, choices, strict=True):
        if choice.degree() > 1:
            lack = Expr.variable(program.add_variable("lack", 0.0, max(-interval(choice, box)[0], 0.0)))
            program.add_row(choice + lack, lower=0.0)
            choice = -lack
        program.indicators.append(Indicator(selector, 1, Row(choice, lower=0.0)))


def require_a_zero(program: Program, first: int, second: int) -> None:
    """One of two nonnegative variables is 0. Not as SOS1: SCIP 10 cuts off optima when those meet indicators."""
    selector = program.add_variable("selector", 0.0, 1.0, integer=True)
    for value, j in enumerate((first, second)):
        program.indicators.append(Indicator(selector, value, Row(Expr.variable(j), upper=0.0)))
