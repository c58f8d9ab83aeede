"""One SCIP solve of a `Program`: its parameters, its callbacks, and the retries after numerical trouble."""

import logging
import math
from dataclasses import replace
from typing import Any

import pyscipopt
from pyscipopt import SCIP_EVENTTYPE as EVENT

from ...algebra.expr import Expr
from ...algebra.intervals import interval
from ...algebra.program import Program, coefficient_range
from ...numerics import FEASIBILITY, FINEST_TOLERANCE
from ..interface import Outcome, Request, Solution
from .errors import collected_errors, is_scip_error
from .loading import Formulation
from .model import NO_DUAL_REDUCTIONS, NO_RESTARTS, NO_SUBSTITUTION, ScipModel, describe_error

_log = logging.getLogger(__name__)

# What each of these turns off has been seen to cut off an optimum in SCIP 10.
_SAFE_SOS1 = {"constraints/SOS1/maxprerounds": 0, "constraints/SOS1/maxtightenbds": 0, "constraints/SOS1/sepafreq": -1}
_SAFE_INDICATORS = {"constraints/indicator/dualreductions": False}
_SAFE_NONLINEAR_DISJUNCTIONS = {"propagating/probing/maxprerounds": 0}
_SAFE_AT_FINE_TOLERANCES = {"propagating/obbt/freq": -1}
_NO_CUTS = {"separating/maxrounds": 0, "separating/maxroundsroot": 0}
# The rows arrive scaled, and an LP that defeats SCIP often yields without its own scaling.
_NO_LP_SCALING = {"lp/scaling": 0}
# An artificial lower bound on the objective lies at least this many times its largest coefficient below zero.
_ARTIFICIAL_BOUND_DEPTH = 1e7
_LARGE_RIGHT_HAND_SIDE = 500.0


def solve_program(program: Program, request: Request) -> Solution:
    """Solves once, and again with other settings where SCIP fails or is known to err."""
    run = _Run(program, request)
    try:
        found = run.solve()
    finally:
        run.close()
    if run.met_unbounded_lp:
        return _solve_with_artificial_bound(program, request)
    is_doubtful = found.outcome is Outcome.INFEASIBLE and _needs_confirmation(program, request)
    if found.outcome is Outcome.FAILED or is_doubtful:
        settings = request.settings.get("scip", {})
        changes = NO_SUBSTITUTION if is_doubtful else _NO_LP_SCALING
        if not changes.keys() <= settings.keys():
            _log.debug("the outcome is '%s'; solving again with %s", found.outcome, changes)
            return solve_program(program, replace(request, settings={"scip": {**settings, **changes}}))
    return found


def _needs_confirmation(program: Program, request: Request) -> bool:
    """Returns whether `INFEASIBLE` is to be confirmed without substitution.

    After substitution, SCIP has called a feasible program with SOS1 sets and nonlinear rows infeasible. Under a cutoff,
    `INFEASIBLE` is how most proofs end, so those are left to the audit.
    """
    is_exposed = bool(program.sos1 or program.indicators) and not program.is_linear
    return is_exposed and math.isinf(request.cutoff) and not _is_hurt_by_substitution(program)


def _solve_with_artificial_bound(program: Program, request: Request) -> Solution:
    """Minimizes max(objective, L) for a very low L. A dual bound well above L holds for the objective too."""
    largest_bound = max([1.0, *(abs(end) for span in program.box().values() for end in span if math.isfinite(end))])
    depth = coefficient_range([program.objective])[1] * max(_ARTIFICIAL_BOUND_DEPTH, largest_bound)
    if not program.is_linear and depth / 100 < abs(request.cutoff - program.objective.constant) < math.inf:
        # That far out, SCIP calls feasible nonlinear programs infeasible.
        return Solution(Outcome.FAILED, message="the relaxation is unbounded, and the cutoff is very far out")
    lowest = min(request.cutoff, program.objective.constant) - depth
    trusted_above = lowest + depth / 1000
    bounded = program.copy()
    epigraph = Expr.variable(bounded.add_variable("objective", lowest))
    bounded.add_row(epigraph - program.objective, lower=0.0)
    bounded.objective = epigraph

    def on_bound(bound: float) -> None:
        if request.on_bound is not None and bound > trusted_above:
            request.on_bound(bound)

    found = solve_program(bounded, replace(request, on_bound=on_bound, start=None))
    values = found.values and {j: found.values[j] for j in program.variables}
    if found.bound > trusted_above or found.outcome is Outcome.INFEASIBLE:
        return replace(found, values=values)
    outcome = Outcome.UNBOUNDED if found.outcome is Outcome.OPTIMAL else found.outcome
    return Solution(outcome, values, message=found.message)


class _Run(ScipModel):
    """One call of SCIP, which passes incumbents and dual bounds on to the request's callbacks."""

    def __init__(self, program: Program, request: Request) -> None:
        super().__init__(request.clock)
        self._program = program
        self._request = request
        self.met_unbounded_lp = False

    def solve(self) -> Solution:
        model, program, request = self.model, self._program, self._request
        with collected_errors() as reports:
            try:
                self._formulation = Formulation(model, program)
            except Exception as error:
                if not is_scip_error(error):
                    raise
                return Solution(Outcome.FAILED, message=describe_error(error, reports))
        self._set_parameters(_parameters(program, request))
        if math.isfinite(request.cutoff):
            model.setObjlimit(request.cutoff)
        if request.start:
            self._formulation.add_start(request.start)
        events = [EVENT.BESTSOLFOUND, EVENT.DUALBOUNDIMPROVED, EVENT.NODEFOCUSED]
        # SCIP cannot branch on sets or indicators along an unbounded ray, and then reports false optima.
        if (program.sos1 or program.indicators) and interval(program.objective, program.box())[0] == -math.inf:
            events.append(EVENT.FIRSTLPSOLVED)
        self._listen(events, self._on_event)
        outcome = self._optimize()
        if outcome is Outcome.FAILED or self.met_unbounded_lp:
            return Solution(Outcome.FAILED, message=self.message)
        values = self._formulation.best_point() if model.getNSols() else None
        bound = self._dual_bound() if outcome in (Outcome.OPTIMAL, Outcome.STOPPED) else -math.inf
        return Solution(outcome, values, bound=bound if math.isfinite(bound) else -math.inf)

    def should_stop(self) -> bool:
        return self.met_unbounded_lp or self._request.stop_now()

    def _on_event(self, kind: int) -> None:
        request, model = self._request, self.model
        if kind == EVENT.FIRSTLPSOLVED:
            self.met_unbounded_lp |= model.getLPSolstat() == pyscipopt.SCIP_LPSOLSTAT.UNBOUNDEDRAY
        elif kind == EVENT.BESTSOLFOUND and request.on_solution is not None:
            request.on_solution(self._formulation.best_point())
        elif kind == EVENT.DUALBOUNDIMPROVED and request.on_bound is not None:
            is_valid = model.getStage() == pyscipopt.SCIP_STAGE.SOLVING and not self.met_unbounded_lp
            if is_valid and math.isfinite(bound := self._dual_bound()):
                request.on_bound(bound)


def _parameters(program: Program, request: Request) -> dict[str, Any]:
    parameters: dict[str, Any] = {
        "limits/gap": request.gap,
        "limits/absgap": request.absolute_gap,
        "randomization/randomseedshift": request.seed % 2**30,
        **_SAFE_SOS1,
        **_SAFE_INDICATORS,
    }
    if request.tolerance is not None:
        parameters["numerics/feastol"] = max(request.tolerance, FINEST_TOLERANCE)
        if request.tolerance < FEASIBILITY:
            parameters |= _SAFE_AT_FINE_TOLERANCES
    if request.node_limit is not None:
        parameters["limits/totalnodes"] = request.node_limit
    if request.on_bound is not None:
        parameters |= NO_RESTARTS
    if (program.sos1 or program.indicators) and not program.is_linear:
        parameters |= _SAFE_NONLINEAR_DISJUNCTIONS
    if _is_hurt_by_substitution(program):
        parameters |= NO_SUBSTITUTION
    if program.indicators or request.cautious:
        parameters |= NO_DUAL_REDUCTIONS
    if request.cautious:
        parameters["presolving/maxrounds"] = 0
        if program.is_linear:
            parameters |= _NO_CUTS
    return {**parameters, **request.settings.get("scip", {})}


def _is_hurt_by_substitution(program: Program) -> bool:
    """Presolve may put 1e5 - slack in for y. SCIP's tolerances are relative, so y then loses five digits."""
    sides = (side - row.body.constant for row in program.rows for side in (row.lower, row.upper))
    is_delicate = bool(program.sos1 or program.indicators) or not program.is_linear
    return is_delicate and any(_LARGE_RIGHT_HAND_SIDE <= abs(side) < math.inf for side in sides)
