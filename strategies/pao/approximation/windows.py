"""A large approximation, one part at a time. The effort of PAO's solvers grows steeply with the number of terms."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from networkx.utils import UnionFind

from bilevel.toolkit import Point
from bilevel.toolkit.algebra import linear_variable, monomial_variables

from ..two_levels import TwoLevels
from .terms import Terms, without


class Window(NamedTuple):
    variables: frozenset[int]
    terms: int


def groups(terms: Terms) -> list[Window]:
    """The smallest windows: variables that share a nonlinear term move together."""
    linked = UnionFind()
    for variables in (*map(monomial_variables, terms.nonlinear), *terms.levels.guesses.items(), *terms.twins):
        linked.union(*variables)
    sizes = Counter(linked[min(monomial_variables(monomial))] for monomial in terms.nonlinear)
    found = (Window(frozenset(part), sizes[linked[min(part)]]) for part in linked.to_sets())
    return sorted((group for group in found if group.terms), key=lambda group: min(group.variables))


def pack(groups: list[Window], most_terms: int) -> list[Window]:
    windows: list[Window] = []
    for group in groups:
        if windows and windows[-1].terms + group.terms <= most_terms:
            windows[-1] = Window(windows[-1].variables | group.variables, windows[-1].terms + group.terms)
        else:
            windows.append(group)
    return windows


def held_outside(terms: Terms, window: Window, point: Point) -> Point:
    """The values to keep, so that every term outside the window is linear.

    A follower's variable stays free if holding the leader's is enough.
    """
    levels = terms.levels
    held = terms.variables.keys() - window.variables - levels.lower_variables
    for monomial in terms.nonlinear:
        rest = without(monomial, held)
        if linear_variable(rest) is None:
            held |= monomial_variables(rest) - window.variables
    held |= {j for pair in levels.guesses.items() if not held.isdisjoint(pair) for j in pair}
    return {j: point[levels.guesses.get(j, j)] for j in held}


def holding(levels: TwoLevels, held: Point) -> TwoLevels:
    """The problem in the other variables."""
    smaller = replace(
        levels,
        upper=levels.upper.fix(held),
        lower_variables=levels.lower_variables - held.keys(),
        lower_rows=[],
        lower_costs=[(name, cost.substitute(held)) for name, cost in levels.lower_costs],
        guesses={guess: j for guess, j in levels.guesses.items() if j not in held},
    )
    for row in (row.substitute(held) for row in levels.lower_rows):
        if row.body.variables:
            is_lower = not row.body.variables.isdisjoint(smaller.lower_variables)
            (smaller.lower_rows if is_lower else smaller.upper.rows).append(row)
    return smaller
