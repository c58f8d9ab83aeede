"""The master problem: the high-point relaxation, with the cuts so far and, optionally, first-order conditions."""

import itertools
import math

from bilevel import numerics
from bilevel.toolkit import Expr, Program, Row, Structure, Variable
from bilevel.toolkit.algebra import Box, interval

from .cuts import ValueFunctionCut
from .disjunctions import add_disjunction
from .stationarity import add_stationarity

STRICT_MARGIN = numerics.FEASIBILITY
"""A strict inequality g > 0 counts as impossible if g cannot reach this, on the scale of its terms."""


class MasterProblem:
    """Collects the cuts, and builds three programs that differ in how they treat the cuts' strict inequalities.

    Attributes:
        unused_indices: Yields numbers for the cuts' auxiliary variables.
    """

    def __init__(self, problem: Structure) -> None:
        self._problem = problem
        relaxation = problem.relaxation()
        for j, (low, high) in problem.box.items():
            if problem.variables[j].integer:
                relaxation.restrict(j, _integer_above(low), -_integer_above(-high))
            elif max(abs(low), abs(high)) < 1:
                relaxation.restrict(j, low, high)  # So that the solver scales it to its range.
        self._without_stationarity = relaxation.copy()
        self._with_stationarity = relaxation.copy()
        for follower in problem.followers:
            add_stationarity(problem, follower, self._with_stationarity)
            if follower.duals:  # Only these conditions define a shadow price.
                add_stationarity(problem, follower, self._without_stationarity)
        self.unused_indices = itertools.count(self._with_stationarity.next_index)
        self.cuts: list[ValueFunctionCut] = []
        self._by_signature: dict[tuple[object, ...], ValueFunctionCut] = {}

    @property
    def has_stationarity(self) -> bool:
        """True if `stationarity=True` adds anything."""
        return len(self._with_stationarity.rows) > len(self._without_stationarity.rows)

    def add(self, cut: ValueFunctionCut) -> ValueFunctionCut:
        """Adds a cut and returns it, or returns the equal cut that the master already has."""
        known = self._by_signature.setdefault(cut.signature(), cut)
        if known is cut:
            self.cuts.append(cut)
        return known

    def relaxation(self, *, stationarity: bool) -> Program:
        """Returns the master with each g > 0 written as g >= 0. Every bilevel-feasible point is feasible in it."""
        return self.restriction(0.0, stationarity=stationarity)

    def restriction(self, margin: float, *, stationarity: bool) -> Program:
        """Returns the master with each g > 0 written as g >= margin. It finds points, and bounds nothing."""
        program, margin_variable = self._build(stationarity)
        program.restrict(margin_variable, margin, margin)
        return program

    def relaxation_with_strict_copy(self, *, stationarity: bool) -> Program:
        """Returns the `relaxation` without those choices of disjuncts whose strict inequalities cannot hold.

        A copy of the continuous variables must share the integers' values, and have each g >= `STRICT_MARGIN`. The
        objective stays on the original variables, so the margin costs the bound nothing.
        """
        program, margin = self._build(stationarity)
        copies = {
            j: program.add_variable(f"{variable.name}.strict", variable.lower, variable.upper)
            for j, variable in list(program.variables.items())
            if not variable.integer
        }
        replacements = {j: Expr.variable(copy) for j, copy in copies.items()}

        def copied(row: Row) -> Row:
            return row._replace(body=row.body.replace(replacements))

        program.rows += [copied(row) for row in program.rows if row.body.variables & copies.keys()]
        program.indicators += [
            indicator._replace(row=copied(indicator.row))
            for indicator in program.indicators
            if indicator.row.body.variables & copies.keys()
        ]
        program.restrict(margin, 0.0, 0.0)
        program.restrict(copies[margin], STRICT_MARGIN, STRICT_MARGIN)
        return program

    def _build(self, stationarity: bool) -> tuple[Program, int]:
        """The master with a variable for the margin, and that variable."""
        program = (self._with_stationarity if stationarity else self._without_stationarity).copy()
        for cut in self.cuts:
            program.variables.update((clamp.variable, Variable("clamp", *clamp.span)) for clamp in cut.clamps)
        margin = program.add_variable("margin", 0.0, 1.0)
        box = program.box() | self._problem.box
        for cut in self.cuts:
            _add_cut(program, cut, Expr.variable(margin), box)
        return program, margin


def _add_cut(program: Program, cut: ValueFunctionCut, margin: Expr, box: Box) -> None:
    for clamp in cut.clamps:
        excess = Expr.variable(clamp.variable) - clamp.argument
        program.add_row(excess, lower=0.0)
        add_disjunction(program, [-excess, clamp.span[0] - clamp.argument], box)
    advantage = _padded(cut.advantage, box)
    if cut.strict_above != 0:
        add_disjunction(program, [advantage, *(violation.body for violation in cut.violations)], box)
    if cut.strict_above is not None:
        strict = (violation.body - margin * violation.margin_scale for violation in cut.violations)
        add_disjunction(program, [advantage + cut.strict_above, *strict], box)


def _padded(expr: Expr, box: Box) -> Expr:
    """Raises a nonlinear expression by its roundoff, since an exact response's cut holds with equality."""
    if expr.degree() <= 1:
        return expr
    terms = dict(expr.terms)
    for monomial, coefficient in expr.nonlinear.terms.items():
        low, high = interval(Expr({monomial: 1.0}), box)
        roundoff = numerics.ROUNDOFF / 10 * abs(coefficient)
        if low >= 0:
            terms[monomial] += roundoff
        elif high <= 0:
            terms[monomial] -= roundoff
    # A cut such as (y - 1)^2 <= 0 leaves one point, which presolve can miss.
    return Expr(terms) + numerics.NONLINEAR_TOLERANCE


def _integer_above(lower: float) -> float:
    return float(math.ceil(lower - numerics.FEASIBILITY)) if math.isfinite(lower) else lower
