"""Loads a `Program` into SCIP."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import pyscipopt
from pyscipopt.scip import Term, buildGenExprObj

from ...algebra.expr import Atom, Expr, Point
from ...algebra.program import Program, Row
from ...numerics import SOLVER_INFINITY
from .model import variable_type

# A ratio of long sums is loaded as one product. Term by term, its size would be quadratic.
_LARGEST_ARGUMENT_TO_REPEAT = 30


class Formulation:
    """A program's variables and constraints in a `pyscipopt.Model`. A nonlinear objective takes its epigraph form."""

    def __init__(self, model: Any, program: Program) -> None:
        self._model = model
        self._program = program
        self._columns: dict[int, Any] = {
            j: model.addVar(f"v{j}", variable_type(v.integer, v.lower, v.upper), _finite(v.lower), _finite(v.upper))
            for j, v in program.variables.items()
        }
        self._radicands: dict[Hashable, tuple[Expr, Any]] = {}
        for row in program.rows:
            self._add_row(row)
        for members in program.sos1:
            model.addConsSOS1([self._columns[j] for j in members])
        for rule in program.indicators:
            body = self._expression(rule.row.body)
            for side, limit in ((body, rule.row.upper), (-body, -rule.row.lower)):
                if math.isfinite(limit):
                    model.addConsIndicator(side <= limit, self._columns[rule.variable], activeone=bool(rule.value))
        self._nonlinear = program.objective.nonlinear
        objective = self._expression(program.objective - self._nonlinear)
        if self._nonlinear.terms:
            self._epigraph = model.addVar("objective", lb=None)
            model.addCons(self._expression(self._nonlinear) - self._epigraph <= 0)
            objective += self._epigraph
        model.setObjective(objective)

    def best_point(self) -> Point:
        """Returns SCIP's incumbent."""
        solution = self._model.getBestSol()
        return {j: self._model.getSolVal(solution, column) for j, column in self._columns.items()}

    def add_start(self, start: Mapping[int, float]) -> None:
        """Offers a complete point. SCIP's own slack variables for indicators have no value here, so those get none."""
        if self._program.indicators or not self._columns.keys() <= start.keys():
            return
        model = self._model
        solution = model.createSol()
        for j, column in self._columns.items():
            model.setSolVal(solution, column, start[j])
        for argument, column in self._radicands.values():
            model.setSolVal(solution, column, max(argument.value(start), 0.0))
        if self._nonlinear.terms and math.isfinite(value := self._nonlinear.value(start)):
            model.setSolVal(solution, self._epigraph, value)
        model.addSol(solution)

    def _add_row(self, row: Row) -> None:
        constant = row.body.constant
        body = self._expression(row.body - constant if constant else row.body)
        lower, upper = _finite(row.lower - constant), _finite(row.upper - constant)
        if lower is not None or upper is not None:
            self._model.addCons(pyscipopt.ExprCons(body, lhs=lower, rhs=upper))

    def _expression(self, expr: Expr) -> Any:
        polynomial, general = {}, []
        multiples: dict[tuple[Atom, ...], dict[Any, float]] = {}
        for monomial, coefficient in expr.terms.items():
            term = Term(*(self._columns[j] for j in monomial if isinstance(j, int)))
            factors = tuple(factor for factor in monomial if isinstance(factor, Atom))
            if any(atom.argument.size > _LARGEST_ARGUMENT_TO_REPEAT for atom in factors):
                multiples.setdefault(factors, {})[term] = coefficient
            elif factors:
                atoms = map(self._atom, factors)
                general.append(math.prod(atoms, start=buildGenExprObj(pyscipopt.Expr({term: coefficient}))))
            else:
                polynomial[term] = coefficient
        for factors, terms in multiples.items():
            general.append(math.prod(map(self._atom, factors), start=buildGenExprObj(pyscipopt.Expr(terms))))
        return _balanced_sum([pyscipopt.Expr(polynomial), *general])

    def _atom(self, atom: Atom) -> Any:
        is_root = atom.function == "pow" and atom.power > 0 and atom.power % 1 != 0
        if is_root and atom.argument.is_affine and len(atom.argument.terms) > 1:
            return buildGenExprObj(self._radicand(atom.argument)) ** atom.power
        argument = buildGenExprObj(self._expression(atom.argument))
        if atom.function == "pow":
            return argument**atom.power
        return abs(argument) if atom.function == "abs" else getattr(pyscipopt, atom.function)(argument)

    def _radicand(self, argument: Expr) -> Any:
        """Returns a variable for a sum under a root. Where that is 0, presolve may leave -1e-16, which has no root."""
        key = frozenset(argument.terms.items())
        if key not in self._radicands:
            column = self._model.addVar(f"radicand{len(self._radicands)}", lb=0.0)
            self._model.markDoNotAggrVar(column)
            self._model.markDoNotMultaggrVar(column)
            self._model.addCons(self._expression(argument) - column == 0)
            self._radicands[key] = argument, column
        return self._radicands[key][1]


def _balanced_sum(parts: list[Any]) -> Any:
    # PySCIPOpt copies a sum's terms at each addition.
    half = len(parts) // 2
    return _balanced_sum(parts[:half]) + _balanced_sum(parts[half:]) if half else parts[0]


def _finite(bound: float) -> float | None:
    return bound if abs(bound) < SOLVER_INFINITY else None
