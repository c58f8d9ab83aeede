"""A level's disjunctions, propositions, special ordered sets and Piecewise curves, as formulas."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.piecewise import Bound, PiecewiseData
from pyomo.gdp import Disjunction

from ...model.disjunctions import enclosing_disjunct
from ...model.ownership import Declared
from .. import notation
from ..as_written import ExpressionWriter
from ..notation import AT_LEAST, AT_MOST, EQUALS, IMPLIES, Formula, joined, listed, number

_MOST_LISTED = 6


def is_inside_a_piecewise(component: Any) -> bool:
    """True for a variable or a row with which Pyomo writes a Piecewise."""
    return isinstance(component.parent_block(), PiecewiseData)


def constraints_of(declared: Declared) -> Iterator[Any]:
    """Yields what restricts the level, without the rows in which Pyomo writes a Piecewise."""
    stated = (*declared.constraints, *declared.ordered_sets)
    yield from (row for row in stated if not is_inside_a_piecewise(row))
    yield from (*declared.curves, *declared.disjunctions, *declared.propositions)


def written(component: Any, writer: ExpressionWriter) -> Formula:
    """Returns any of those components as a formula, which within a Disjunct is an implication."""
    formula = _unconditional(component, writer)
    disjunct = enclosing_disjunct(component)
    return formula if disjunct is None else joined(writer.name(disjunct), IMPLIES, formula)


def _unconditional(component: Any, writer: ExpressionWriter) -> Formula:
    if isinstance(component, PiecewiseData):
        x, y = map(writer.expression, component.referenced_variables())
        pairs = zip(component._domain_pts, component._range_pts, strict=True)
        points = [notation.call("", listed(number(float(pyo.value(end))) for end in pair)) for pair in pairs]
        sign = {Bound.Lower: AT_LEAST, Bound.Upper: AT_MOST}.get(component._bound_type, EQUALS)
        through = Formula(" through ", r" \text{ through } ")
        return joined(y, sign, notation.call("piecewise", x), through, _some(points))
    if component.ctype is pyo.SOSConstraint:
        members = [writer.name(v) for v, _ in sorted(component.get_items(), key=lambda item: item[1])]
        return notation.call(f"SOS{component.level}", _some(members))
    if component.ctype is Disjunction:
        words = "exactly one of " if component.xor else "at least one of "
        return joined(Formula(words, rf"\text{{{words}}}"), _some([writer.name(d) for d in component.disjuncts]))
    return writer.expression(component.expr) if component.ctype is pyo.LogicalConstraint else writer.relation(component)


def _some(parts: list[Formula]) -> Formula:
    return listed(parts if len(parts) <= _MOST_LISTED else [*parts[:2], notation.DOTS, parts[-1]])
