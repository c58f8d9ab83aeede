"""A problem's nonlinear terms, and what it takes to make them linear."""

from collections.abc import Container, Mapping

from bilevel._building import cached_property
from bilevel._building.components import connected_components
from bilevel.toolkit.algebra import Interval, Monomial, linear_variable, monomial_variables

from ..core.two_levels import TwoLevels


class NonlinearTerms:
    """The nonlinear monomials of both levels, and the variables that must be discretized to linearize them."""

    def __init__(self, levels: TwoLevels) -> None:
        self.levels = levels
        lower = [*levels.lower_costs, *((row.name, row.body) for row in levels.lower_rows)]
        upper = [(levels.upper_name, levels.upper.objective), *((row.name, row.body) for row in levels.upper.rows)]
        self._lower = {m: name for name, expr in lower for m in expr.nonlinear.terms}
        self.nonlinear = {m: name for name, expr in upper for m in expr.nonlinear.terms} | self._lower
        """Each distinct term, with the name of a component that holds it."""

    @cached_property
    def variables(self) -> dict[int, str]:
        """Those in a nonlinear term, each with the name of a component that holds it."""
        return {j: name for m, name in self.nonlinear.items() for j in monomial_variables(m)}

    @cached_property
    def followers_variables(self) -> set[int]:
        """The followers' variables in a nonlinear term, themselves or through a copy."""
        levels = self.levels
        return {levels.copies.get(j, j) for j in self.variables} & levels.lower_variables

    @cached_property
    def binaries(self) -> set[int]:
        """The integers with two values in a nonlinear term."""
        variables = self.levels.upper.variables
        return {j for j in self.variables if variables[j].integer and variables[j].upper - variables[j].lower == 1}

    @cached_property
    def gridded(self) -> dict[int, str]:
        """The leader's variables that multiply a follower's own, in that follower's problem."""
        found = {}
        own = self.levels.lower_variables
        for monomial, name in self._lower.items():
            rest = without(monomial, self.binaries)
            if not monomial_variables(rest).isdisjoint(own):
                found.update({j: name for j in separable(rest) if j not in own})
        return found

    @cached_property
    def equal_variables(self) -> list[set[int]]:
        """Gridded variables that the leader's rows make equal. They can only move together, on one grid."""
        pairs = []
        for row in self.levels.upper.rows:
            entries = row.body.linear
            is_difference = row.body.degree() == 1 and len(entries) == 2 and sum(entries.values()) == 0
            if is_difference and row.lower == row.upper == row.body.constant and entries.keys() <= self.gridded.keys():
                pairs.append(list(entries))
        return [set(group) for group in connected_components(self.gridded, pairs) if len(group) > 1]

    def are_exact(self, ranges: Mapping[int, Interval], grid: int) -> bool:
        """True if linearizing loses nothing: each term is at most one variable, times functions of small integers."""
        variables = self.levels.upper.variables
        spans = {j: ranges[self.levels.copies.get(j, j)] for j in self.gridded if variables[j].integer}
        listed = self.binaries | {j for j, (low, high) in spans.items() if high - low < grid}
        rests = (without(monomial, listed) for monomial in self.nonlinear)
        return all(not rest or linear_variable(rest) is not None for rest in rests)


def separable(monomial: Monomial) -> list[int]:
    """The variables that have a factor to themselves."""
    found = (monomial_variables((factor,)) for factor in monomial)
    return sorted({min(variables) for variables in found if len(variables) == 1})


def without(monomial: Monomial, variables: Container[int]) -> Monomial:
    """The factors that are not a function of just one of the variables."""
    factors = ((factor, monomial_variables((factor,))) for factor in monomial)
    return tuple(factor for factor, inside in factors if len(inside) > 1 or min(inside) not in variables)
