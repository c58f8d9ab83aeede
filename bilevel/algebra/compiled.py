"""Evaluates many expressions at many points at once."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from .. import numerics
from .expr import Atom, Expr, Factor, Monomial
from .vectorised import Array


class CompiledExprs:
    """Expressions, compiled into index arrays.

    A batch of points is an array with a row for each variable, by its number, and a column for each point.
    Values are NaN outside a function's domain.

    Attributes:
        monomials: Those of all the terms, expression after expression.
        coefficients: The terms' coefficients, in the same order.
    """

    def __init__(self, exprs: Iterable[Expr]) -> None:
        self.monomials: list[Monomial] = []
        coefficients: list[float] = []
        starts = []
        for expr in exprs:
            starts.append(len(coefficients))
            terms = expr.terms or {(): 0.0}
            self.monomials += terms
            coefficients += terms.values()
        self.coefficients = np.array(coefficients)
        self._starts = np.array(starts, dtype=np.intp)

        factors = dict.fromkeys(factor for monomial in self.monomials for factor in monomial)
        variables = [factor for factor in factors if isinstance(factor, int)]
        atoms = [factor for factor in factors if isinstance(factor, Atom)]
        self._variables = np.array(variables, dtype=np.intp)
        self._arguments = CompiledExprs(atom.argument for atom in atoms) if atoms else None
        alike = defaultdict(list)
        for position, atom in enumerate(atoms):
            alike[atom.function, atom.power].append(position)
        self._functions = [(function, power, np.array(at)) for (function, power), at in alike.items()]

        # The table of factors has a row of ones, then the variables, then the atoms.
        table: list[Factor] = [*variables, *atoms]
        row_of = {factor: row for row, factor in enumerate(table, 1)}
        self._first_factors = np.array([row_of[m[0]] if m else 0 for m in self.monomials], dtype=np.intp)
        later = defaultdict(list)
        for term, monomial in enumerate(self.monomials):
            for depth in range(1, len(monomial)):
                later[depth].append((term, row_of[monomial[depth]]))
        self._later_factors = [np.array(pairs).T for pairs in later.values()]

    def __len__(self) -> int:
        return len(self._starts)

    def __call__(self, points: Array) -> Array:
        """Returns a row of values for each expression."""
        return self.sums(self.terms(points))

    def terms(self, points: Array) -> Array:
        """Returns a row of values for each term."""
        rows = [np.ones((1, points.shape[1])), points[self._variables]]
        with np.errstate(all="ignore"):
            if self._arguments is not None:
                rows.append(self._atoms(self._arguments(points)))
            factors = np.concatenate(rows)
            terms = factors[self._first_factors]
            terms *= self.coefficients[:, None]
            for term_rows, factor_rows in self._later_factors:
                terms[term_rows] *= factors[factor_rows]
        return terms

    def sums(self, terms: Array) -> Array:
        """Adds up the rows that belong to each expression."""
        if len(self._starts) == len(terms):
            return terms
        with np.errstate(all="ignore"):
            return np.add.reduceat(terms, self._starts)

    def _atoms(self, arguments: Array) -> Array:
        values = np.empty_like(arguments)
        for function, power, at in self._functions:
            given = arguments[at]
            if function != "pow":
                values[at] = getattr(np, function)(given)
                continue
            if power % 1:  # As in `Atom.at`, a solver's -1e-12 under a root counts as 0.
                given[(given < 0) & (given > -numerics.EPSILON)] = 0.0
            values[at] = given**power
        return values
