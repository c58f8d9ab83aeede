"""The master problem: the leader's objective over all rows and all cuts so far."""

import itertools
import math

from bilevel.toolkit import Expr, Program, Row, Structure, Variable
from bilevel.toolkit.algebra import Box, interval

from .clauses import require_one
from .cuts import Cut
from .stationarity import add_stationarity

TOLERANCE = 1e-8
"""The solver's, on the master's rows."""
THINNEST = 1e-6
"""A set of decisions counts as empty if it keeps a better answer out of the follower's reach by less than this."""
_ROUNDING = 1e-13


class Master:
    def __init__(self, problem: Structure) -> None:
        self._problem = problem
        self._plain = problem.relaxation()
        for j, (low, high) in problem.box.items():
            if problem.variables[j].integer:
                self._plain.restrict(j, _whole(low), -_whole(-high))
            elif max(abs(low), abs(high)) < 1:
                self._plain.restrict(j, low, high)  # So that it is solved in its own units.
        self._priced = self._plain.copy()
        self._stationary = self._plain.copy()
        for follower in problem.followers:
            add_stationarity(problem, follower, self._stationary)
            if follower.duals:
                add_stationarity(problem, follower, self._priced)
        self.numbers = itertools.count(self._stationary.next_index)
        self.cuts: list[Cut] = []
        self._known: dict[tuple[object, ...], Cut] = {}

    @property
    def has_conditions(self) -> bool:
        return len(self._stationary.rows) > len(self._priced.rows)

    def add(self, cut: Cut) -> Cut:
        """Returns the cut, or its twin if the master has one already."""
        known = self._known.setdefault(cut.signature(), cut)
        if known is cut:
            self.cuts.append(cut)
        return known

    def relaxed(self, stationary: bool) -> Program:
        """Strict inequalities are closed, so every bilevel-feasible point is feasible here."""
        return self.restricted(stationary, 0.0)

    def restricted(self, stationary: bool, margin: float) -> Program:
        """Strict inequalities hold by a margin. This finds points, and bounds nothing."""
        program, variable = self._build(stationary)
        return _pinned(program, variable, margin)

    def witnessed(self, stationary: bool) -> Program:
        """`relaxed`, without the pieces in which the strict inequalities cannot hold at all.

        A second copy of the continuous variables must make the same discrete choices and hold them strictly.
        The objective stays on the closed copy, so the margin costs the bound nothing.
        """
        program, margin = self._build(stationary)
        twins = {
            j: program.add_variable(f"{v.name}.witness", v.lower, v.upper)
            for j, v in list(program.variables.items())
            if not v.integer
        }
        names = {j: Expr.variable(twin) for j, twin in twins.items()}

        def copied(row: Row) -> Row:
            return row._replace(body=row.body.replace(names))

        program.rows += [copied(row) for row in program.rows if row.body.variables & twins.keys()]
        program.indicators += [
            rule._replace(row=copied(rule.row)) for rule in program.indicators if rule.row.body.variables & twins.keys()
        ]
        return _pinned(_pinned(program, margin, 0.0), twins[margin], THINNEST)

    def _build(self, stationary: bool) -> tuple[Program, int]:
        program = (self._stationary if stationary else self._priced).copy()
        for cut in self.cuts:
            program.variables.update((j, Variable("guard", *span)) for j, span in cut.ranges.items())
        box = program.box() | self._problem.box
        margin = program.add_variable("margin", 0.0, 1.0)
        box[margin] = (0.0, 1.0)
        for cut in self.cuts:
            for guard in cut.guards:
                excess = Expr.variable(guard.variable) - guard.argument
                program.add_row(excess, lower=0.0)
                require_one(program, [-excess, guard.floor - guard.argument], box)
            advantage = _rounded_up(cut.advantage, box)
            if cut.leeway != 0:
                require_one(program, [advantage, *(escape.body for escape in cut.escapes)], box)
            if cut.leeway is not None:
                escapes = (escape.body - Expr.variable(margin) * escape.unit for escape in cut.escapes)
                require_one(program, [advantage + cut.leeway, *escapes], box)
        return program, margin


def _rounded_up(expr: Expr, box: Box) -> Expr:
    """An exact rule's cut holds with equality, so rounding in large squares alone could remove true answers."""
    terms = dict(expr.terms)
    for monomial, coefficient in expr.nonlinear.terms.items():
        low, high = interval(Expr({monomial: 1.0}), box)
        terms[monomial] += _ROUNDING * abs(coefficient) * ((low >= 0) - (high <= 0))
    # A cut such as (y - 1)^2 <= 0 leaves one point, which presolving can miss.
    return Expr(terms) + (TOLERANCE if expr.degree() > 1 else 0.0)


def _pinned(program: Program, variable: int, value: float) -> Program:
    program.restrict(variable, value, value)
    return program


def _whole(lower: float) -> float:
    return float(math.ceil(lower - THINNEST)) if math.isfinite(lower) else lower
