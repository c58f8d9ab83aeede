"""Block coordinate search: approximates a few terms at a time, as PAO's effort grows steeply with their number."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from bilevel._building.components import connected_components
from bilevel.toolkit import Point
from bilevel.toolkit.algebra import linear_variable, monomial_variables

from ..core.two_levels import TwoLevels
from .terms import NonlinearTerms, without


class Window(NamedTuple):
    """The variables that one run of PAO may move, and the number of nonlinear terms in them."""

    variables: frozenset[int]
    terms: int


def groups(terms: NonlinearTerms) -> list[Window]:
    """The smallest windows: variables that share a nonlinear term move together."""
    links = [*map(monomial_variables, terms.nonlinear), *terms.levels.copies.items(), *terms.equal_variables]
    terms_by_variable = Counter(min(monomial_variables(monomial)) for monomial in terms.nonlinear)
    windows = []
    for component in connected_components(sorted(terms.levels.upper.variables), links):
        count = sum(terms_by_variable[j] for j in component)
        if count:
            windows.append(Window(frozenset(component), count))
    return windows


def pack(groups: list[Window], most_terms: int) -> list[Window]:
    """Joins neighbouring windows while they hold no more than `most_terms` terms."""
    windows: list[Window] = []
    for group in groups:
        if windows and windows[-1].terms + group.terms <= most_terms:
            windows[-1] = Window(windows[-1].variables | group.variables, windows[-1].terms + group.terms)
        else:
            windows.append(group)
    return windows


def fixed_outside(terms: NonlinearTerms, window: Window, point: Point) -> Point:
    """The variables to fix at the point, so that every term outside the window is linear.

    A follower's variable stays free if holding the leader's is enough.
    """
    levels = terms.levels
    fixed = terms.variables.keys() - window.variables - levels.lower_variables
    for monomial in terms.nonlinear:
        rest = without(monomial, fixed)
        if linear_variable(rest) is None:
            fixed |= monomial_variables(rest) - window.variables
    fixed |= {j for pair in levels.copies.items() if not fixed.isdisjoint(pair) for j in pair}
    return {j: point[levels.copies.get(j, j)] for j in fixed}


def with_fixed(levels: TwoLevels, fixed: Point) -> TwoLevels:
    """Returns the problem in the other variables."""
    smaller = replace(
        levels,
        upper=levels.upper.fix(fixed),
        lower_variables=levels.lower_variables - fixed.keys(),
        lower_rows=[],
        lower_costs=[(name, cost.substitute(fixed)) for name, cost in levels.lower_costs],
        copies={copy: j for copy, j in levels.copies.items() if j not in fixed},
    )
    for row in (row.substitute(fixed) for row in levels.lower_rows):
        if not row.body.variables.isdisjoint(smaller.lower_variables):
            smaller.lower_rows.append(row)
        elif row.body.variables:
            smaller.upper.rows.append(row)
    return smaller
