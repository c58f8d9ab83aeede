"""SCIP: everything, solved globally."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import pyscipopt
from pyscipopt import scip as native

from ..algebra.expr import Atom, Expr, Point
from ..algebra.intervals import interval
from ..algebra.program import Program, Row, coefficient_range
from .horizon import solve_within_sight
from .interface import USUAL_TOLERANCE, Outcome, Request, Solution

_OUTCOMES = {
    "optimal": Outcome.OPTIMAL,
    "gaplimit": Outcome.OPTIMAL,
    "infeasible": Outcome.INFEASIBLE,
    "unbounded": Outcome.UNBOUNDED,
    "inforunbd": Outcome.UNBOUNDED,
    "unknown": Outcome.FAILED,
}
_INFINITY = 1e20
_EVENTS, _SOLVING = pyscipopt.SCIP_EVENTTYPE, pyscipopt.SCIP_STAGE.SOLVING
# Each of these has been seen to cut off an optimum in SCIP 10.
_SAFE_SOS1 = {"constraints/SOS1/maxprerounds": 0, "constraints/SOS1/maxtightenbds": 0, "constraints/SOS1/sepafreq": -1}
_SAFE_INDICATORS = {"constraints/indicator/dualreductions": False}
_NO_DUAL_REDUCTIONS = {"misc/allowstrongdualreds": False}
_SAFE_AT_FINE_TOLERANCES = {"propagating/obbt/freq": -1}
_NO_CUTS = {"separating/maxrounds": 0, "separating/maxroundsroot": 0}
# A restart passes through states in which the dual bound means nothing.
_NO_RESTARTS = {"presolving/maxrestarts": 0, "estimation/restarts/restartpolicy": "n"}
# The rows arrive scaled, and an LP that defeats SCIP often yields without its own scaling.
_SECOND_TRY = {"lp/scaling": 0}
_FLOOR_DEPTH = 1e7
_LARGE_SHIFT = 500.0
_NO_SUBSTITUTION = {"presolving/donotaggr": True, "presolving/donotmultaggr": True}


def accepts(program: Program) -> bool:
    return True


class Loaded:
    """A program in a silent SCIP model, to which a strategy may add its own plug-ins before `solve`."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.met_unbounded_lp = False
        self.model = model = pyscipopt.Model()
        model.hideOutput()
        self.columns: dict[int, Any] = {
            j: model.addVar(f"v{j}", _type(v.integer, v.lower, v.upper), _finite(v.lower), _finite(v.upper))
            for j, v in program.variables.items()
        }
        self._bases: dict[Hashable, tuple[Expr, Any]] = {}
        for row in program.rows:
            self.add_row(row)
        for members in program.sos1:
            model.addConsSOS1([self.columns[j] for j in members])
        for rule in program.indicators:
            body = self.expression(rule.row.body)
            for side, limit in ((body, rule.row.upper), (-body, -rule.row.lower)):
                if math.isfinite(limit):
                    model.addConsIndicator(side <= limit, self.columns[rule.variable], activeone=bool(rule.value))
        self._curved = program.objective.nonlinear
        objective = self.expression(program.objective - self._curved)
        if self._curved.terms:
            self._epigraph = model.addVar("objective", lb=None)
            model.addCons(self.expression(self._curved) - self._epigraph <= 0)
            objective += self._epigraph
        model.setObjective(objective)

    def add_row(self, row: Row) -> None:
        body = self.expression(row.body - row.body.constant if row.body.constant else row.body)
        lower, upper = (_finite(side - row.body.constant) for side in (row.lower, row.upper))
        if lower is not None or upper is not None:
            self.model.addCons(native.ExprCons(body, lhs=lower, rhs=upper))

    def expression(self, expr: Expr) -> Any:
        polynomial, general = {}, []
        for monomial, coefficient in expr.terms.items():
            term = native.Term(*(self.columns[j] for j in monomial if isinstance(j, int)))
            atoms = [self._atom(factor) for factor in monomial if isinstance(factor, Atom)]
            if atoms:
                general.append(math.prod(atoms, start=native.buildGenExprObj(native.Expr({term: coefficient}))))
            else:
                polynomial[term] = coefficient
        return _balanced_sum([native.Expr(polynomial), *general])

    def _atom(self, atom: Atom) -> Any:
        is_root = atom.function == "pow" and atom.power > 0 and atom.power % 1 != 0
        if is_root and atom.argument.is_affine and len(atom.argument.terms) > 1:
            return native.buildGenExprObj(self._base(atom.argument)) ** atom.power
        argument = native.buildGenExprObj(self.expression(atom.argument))
        if atom.function == "pow":
            return argument**atom.power
        return abs(argument) if atom.function == "abs" else getattr(pyscipopt, atom.function)(argument)

    def _base(self, argument: Expr) -> Any:
        """A variable for a sum under a root. Where that is 0, presolving would leave -1e-16, which has no root."""
        key = frozenset(argument.terms.items())
        if key not in self._bases:
            base = self.model.addVar(f"base{len(self._bases)}", lb=0.0)
            self.model.markDoNotAggrVar(base)
            self.model.markDoNotMultaggrVar(base)
            self.model.addCons(self.expression(argument) - base == 0)
            self._bases[key] = argument, base
        return self._bases[key][1]

    def values(self, solution: Any) -> Point:
        """A SCIP solution as a point; None reads the current LP solution."""
        return {j: self.model.getSolVal(solution, column) for j, column in self.columns.items()}

    def solve(self, request: Request) -> Solution:
        model = self.model
        self._configure(request)
        if request.start:
            self._offer(request.start)
        watcher = _Watcher(self, request)
        model.includeEventhdlr(watcher, "watcher", "reports solutions and bounds, and minds the clock")
        try:
            model.optimizeNogil()
        except Exception:  # PySCIPOpt raises plain Exceptions for numerical trouble.
            return Solution(Outcome.FAILED)
        finally:
            watcher.closed = True
            if watcher.error is not None:
                raise watcher.error
        if self.met_unbounded_lp:
            return Solution(Outcome.FAILED)
        status = model.getStatus()
        outcome = _OUTCOMES.get(status, Outcome.STOPPED)
        values = self.values(model.getBestSol()) if model.getNSols() else None
        bound = model.getDualbound() if outcome in (Outcome.OPTIMAL, Outcome.STOPPED) else -math.inf
        return Solution(outcome, values, bound=bound if abs(bound) < _INFINITY else -math.inf)

    def _configure(self, request: Request) -> None:
        parameters: dict[str, Any] = {
            "limits/time": min(request.clock.remaining, _INFINITY),
            "limits/gap": request.gap,
            "limits/absgap": request.absolute_gap,
            "randomization/randomseedshift": request.seed % 2**30,
            "misc/catchctrlc": False,
        }
        if request.tolerance is not None:
            parameters["numerics/feastol"] = request.tolerance
            parameters |= _SAFE_AT_FINE_TOLERANCES if request.tolerance < USUAL_TOLERANCE else {}
        parameters |= _SAFE_SOS1 | _SAFE_INDICATORS | (_NO_RESTARTS if request.on_bound else {})
        parameters |= _NO_SUBSTITUTION if _is_hurt_by_substitution(self.program) else {}
        parameters |= _NO_DUAL_REDUCTIONS if self.program.indicators or request.cautious else {}
        parameters |= {"presolving/maxrounds": 0} if request.cautious else {}
        parameters |= _NO_CUTS if request.cautious and self.program.is_linear else {}
        if request.node_limit is not None:
            parameters["limits/totalnodes"] = request.node_limit
        self.model.setParams({**parameters, **request.settings.get("scip", {})})
        if math.isfinite(request.cutoff):
            self.model.setObjlimit(request.cutoff)

    def _offer(self, start: Mapping[int, float]) -> None:
        if self.program.indicators or not self.columns.keys() <= start.keys():
            return
        solution = self.model.createSol()
        for j, column in self.columns.items():
            self.model.setSolVal(solution, column, start[j])
        for argument, base in self._bases.values():
            self.model.setSolVal(solution, base, max(argument.value(start), 0.0))
        if self._curved.terms and math.isfinite(value := self._curved.value(start)):
            self.model.setSolVal(solution, self._epigraph, value)
        self.model.addSol(solution)


def solve(program: Program, request: Request) -> Solution:
    return solve_within_sight(_solve, program, request)


def _solve(program: Program, request: Request) -> Solution:
    try:
        loaded = Loaded(program)
    except Exception:  # A coefficient that SCIP takes for infinite.
        return Solution(Outcome.FAILED)
    try:
        found = loaded.solve(request)
    finally:
        # The watcher and the model refer to each other, so the search tree would outlive the call.
        loaded.model.freeProb()
    if loaded.met_unbounded_lp:
        return _solve_above_a_floor(program, request)
    own = request.settings.get("scip", {})
    if found.outcome is Outcome.FAILED and not _SECOND_TRY.keys() <= own.keys():
        return _solve(program, replace(request, settings={"scip": {**own, **_SECOND_TRY}}))
    return found


def _solve_above_a_floor(program: Program, request: Request) -> Solution:
    """Minimises max(objective, floor), whose bounds hold for the objective wherever they are above the floor."""
    reach = max([1.0, *(abs(end) for span in program.box().values() for end in span if math.isfinite(end))])
    depth = coefficient_range([program.objective])[1] * max(_FLOOR_DEPTH, reach)
    if not program.is_linear and depth / 100 < abs(request.cutoff - program.objective.constant) < math.inf:
        return Solution(Outcome.FAILED)  # That far out, SCIP calls feasible nonlinear programs infeasible.
    floor = min(request.cutoff, program.objective.constant) - depth
    trusted_above = floor + depth / 1000
    floored = program.copy()
    level = floored.add_variable("objective", floor)
    floored.add_row(Expr.variable(level) - program.objective, lower=0.0)
    floored.objective = Expr.variable(level)

    def on_bound(bound: float) -> None:
        if request.on_bound is not None and bound > trusted_above:
            request.on_bound(bound)

    found = _solve(floored, replace(request, on_bound=on_bound, start=None))
    values = found.values and {j: found.values[j] for j in program.variables}
    if found.bound > trusted_above or found.outcome is Outcome.INFEASIBLE:
        return replace(found, values=values)
    return Solution(Outcome.UNBOUNDED if found.outcome is Outcome.OPTIMAL else found.outcome, values)


class _Watcher(pyscipopt.Eventhdlr):  # type: ignore[misc]
    def __init__(self, loaded: Loaded, request: Request) -> None:
        self.loaded, self.request = loaded, request
        self.error: BaseException | None = None
        self.closed = False
        # SCIP cannot branch on sets or indicators along an unbounded ray, and then reports false optima.
        program = loaded.program
        logical = bool(program.sos1 or program.indicators)
        self.minds_lps = logical and interval(program.objective, program.box())[0] == -math.inf

    def eventinit(self) -> None:
        for event in (_EVENTS.BESTSOLFOUND, _EVENTS.DUALBOUNDIMPROVED, _EVENTS.NODEFOCUSED):
            self.model.catchEvent(event, self)
        if self.minds_lps:
            self.model.catchEvent(_EVENTS.FIRSTLPSOLVED, self)

    def eventexec(self, event: Any) -> None:
        if self.closed:
            return
        try:
            self._pass_on(event.getType())
        except BaseException as error:  # It cannot pass through SCIP; `solve` raises it afterwards.
            self.error = error
        interruptible = self.model.getStage() != pyscipopt.SCIP_STAGE.INITSOLVE
        if interruptible and (self.error is not None or self.loaded.met_unbounded_lp or self.request.stop_now()):
            self.model.interruptSolve()

    def _pass_on(self, kind: Any) -> None:
        request, model = self.request, self.model
        if kind == _EVENTS.FIRSTLPSOLVED:
            self.loaded.met_unbounded_lp |= model.getLPSolstat() == pyscipopt.SCIP_LPSOLSTAT.UNBOUNDEDRAY
        elif kind == _EVENTS.BESTSOLFOUND:
            if request.on_solution is not None:
                request.on_solution(self.loaded.values(model.getBestSol()))
        elif kind == _EVENTS.DUALBOUNDIMPROVED and request.on_bound and model.getStage() == _SOLVING:
            bound = model.getDualbound()
            if not self.loaded.met_unbounded_lp and abs(bound) < _INFINITY:
                request.on_bound(bound)


def _is_hurt_by_substitution(program: Program) -> bool:
    """Presolving may put 1e5 - slack in for y. SCIP's tolerances are relative, so y then loses five digits."""
    ends = (end - row.body.constant for row in program.rows for end in (row.lower, row.upper))
    delicate = bool(program.sos1 or program.indicators) or not program.is_linear
    return delicate and any(_LARGE_SHIFT <= abs(end) < math.inf for end in ends)


def _balanced_sum(parts: list[Any]) -> Any:
    # PySCIPOpt copies a sum's terms at each addition.
    half = len(parts) // 2
    return _balanced_sum(parts[:half]) + _balanced_sum(parts[half:]) if half else parts[0]


def _finite(bound: float) -> float | None:
    return bound if abs(bound) < _INFINITY else None


def _type(integer: bool, lower: float, upper: float) -> str:
    return "C" if not integer else "B" if lower >= 0 and upper <= 1 else "I"
