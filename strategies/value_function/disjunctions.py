"""Disjunctions as indicator constraints, which need no big-M and so no bound on any variable."""

from collections.abc import Sequence

from bilevel.toolkit import Expr, Program, Row
from bilevel.toolkit.algebra import Box, Indicator, interval


def add_disjunction(program: Program, disjuncts: Sequence[Expr], box: Box) -> None:
    """Requires at least one of the expressions to be 0 or more. Every feasible point must lie in the box."""
    if any(not disjunct.variables and disjunct.constant >= 0 for disjunct in disjuncts):
        return
    disjuncts = [disjunct for disjunct in disjuncts if disjunct.variables]
    if len(disjuncts) == 1:
        program.add_row(disjuncts[0], lower=0.0)
        return
    selectors = [program.add_variable("selector", 0.0, 1.0, integer=True) for _ in disjuncts]
    program.add_row(Expr.affine(dict.fromkeys(selectors, 1.0)), 1.0, 1.0)
    for selector, disjunct in zip(selectors, disjuncts, strict=True):
        body = disjunct
        if disjunct.degree() > 1:  # An indicator's row must be linear.
            slack = Expr.variable(program.add_variable("slack", 0.0, max(-interval(disjunct, box)[0], 0.0)))
            program.add_row(disjunct + slack, lower=0.0)
            body = -slack
        program.indicators.append(Indicator(selector, 1, Row(body, lower=0.0)))


def add_complementarity(program: Program, first: int, second: int) -> None:
    """Requires one of two nonnegative variables to be 0.

    It uses no SOS1 set, because SCIP 10 cuts off optima when those meet indicator constraints.
    """
    selector = program.add_variable("selector", 0.0, 1.0, integer=True)
    program.indicators.append(Indicator(selector, 0, Row(Expr.variable(first), upper=0.0)))
    program.indicators.append(Indicator(selector, 1, Row(Expr.variable(second), upper=0.0)))
