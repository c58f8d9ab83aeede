"""The solver that PAO calls on the single-level models that it builds."""

import math
import time
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import SolverResults, TerminationCondition

from bilevel import InputError, SolverError
from bilevel.toolkit import Clock, Outcome, Point, Program
from bilevel.toolkit.conversion import Translator
from bilevel.toolkit.solvers import optimize, optimize_locally

from .messages import PaoJob

_CONDITIONS = {
    Outcome.OPTIMAL: TerminationCondition.optimal,
    Outcome.INFEASIBLE: TerminationCondition.infeasible,
    Outcome.UNBOUNDED: TerminationCondition.unbounded,
    Outcome.STOPPED: TerminationCondition.maxIterations,
    Outcome.FAILED: TerminationCondition.solverFailure,
}
_VERDICTS = {
    TerminationCondition.infeasible: "its reformulation is infeasible",
    TerminationCondition.unbounded: "its reformulation is unbounded",
    TerminationCondition.infeasibleOrUnbounded: "its reformulation is infeasible or unbounded",
    TerminationCondition.maxIterations: "its sub-solver reached a limit",
    TerminationCondition.maxTimeLimit: "its sub-solver reached a limit",
}
_MOST_LOCAL_ITERATIONS = 3000


class NoPoint(Exception):
    """Ends PAO's run, which would go on to read values that are not there."""


class SubSolver:
    """Has the `solve` of a Pyomo solver. It keeps the deadline, and reports each point as soon as it is found."""

    def __init__(self, job: PaoJob, report: Callable[[list[float]], None]) -> None:
        self.completed = False
        self._job, self._report = job, report
        self._clock = Clock(job.deadline - time.time())
        self._named = None if job.sub_solver is None else _pyomo_solver(job.sub_solver)

    def solve(self, model: Any, **_: Any) -> Any:
        """Solves the model and loads its values. Raises `NoPoint` if PAO could not go on from them."""
        condition, has_point = (
            self._solve_with_back_end(model) if self._named is None else self._solve_with_pyomo(model)
        )
        self.completed = condition in (TerminationCondition.optimal, TerminationCondition.locallyOptimal)
        if has_point:
            self._report_from(model)
        # PCCG expects its second subproblem to be infeasible at times.
        expected = model.local_name == "sub2" and "infeasible" in condition.name
        is_usable = has_point and (self.completed or self._job.method != "PCCG")
        if not (expected or is_usable):
            verdict = _VERDICTS.get(condition, f"its sub-solver ended with '{condition}'")
            raise NoPoint(f"gave up: {verdict}")
        results = SolverResults()
        results.solver.termination_condition = condition if self.completed or expected else TerminationCondition.other
        return results

    def _solve_with_back_end(self, model: Any) -> tuple[Any, bool]:
        program, variables = _program(model)

        def load(point: Point) -> None:
            for j, value in point.items():
                # PCCG stores values in Params that refuse -1e-12, and 0.9999999 for an integer.
                variables[j].set_value(program.variables[j].nearest(value), skip_validation=True)

        def on_solution(point: Point) -> None:
            load(point)
            self._report_from(model)

        job = self._job
        if job.method == "REG":
            settings = {"pounce": {"max_iter": _MOST_LOCAL_ITERATIONS}}
            found = optimize_locally(program, self._clock, settings=settings)
        else:
            listener = on_solution if job.method == "FA" else None
            found = optimize(program, self._clock, solver=job.solver, on_solution=listener, **job.request)
        load(found.values or {})
        return _CONDITIONS[found.outcome], found.values is not None

    def _solve_with_pyomo(self, model: Any) -> tuple[Any, bool]:
        assert self._named is not None
        job, seconds = self._job, self._clock.remaining
        limit = {"timelimit": math.ceil(seconds)} if math.isfinite(seconds) else {}
        results = self._named.solve(
            model, tee=job.options["tee"], load_solutions=False, options=dict(job.sub_solver_options), **limit
        )
        condition = results.solver.termination_condition
        has_point = len(results.solution) > 0 and "infeasible" not in condition.name
        if has_point:
            model.model().solutions.load_from(results)
        return condition, has_point

    def _report_from(self, model: Any) -> None:
        """Reports the bilevel problem's columns, which it finds under the names that PAO 1.0.2 gives them."""
        if self._job.method != "PCCG":
            groups = [getattr(block, kind) for block in (model.U, model.L[0]) for kind in ("xR", "xZ", "xB")]
        elif model.local_name == "Master":
            groups = [model.xu, model.yu, model.xl0, model.yl0]
        else:
            return
        self._report([v.value or 0.0 for group in groups if group is not None for v in group.values()])


def _pyomo_solver(name: str) -> Any:
    if name == "pounce":
        import pyomo_pounce  # noqa: F401
    if name.startswith("pao."):
        raise InputError(f"'{name}' is one of PAO's methods. Name a Pyomo solver, such as 'highs'.")
    solver = pyo.SolverFactory(name)
    if not solver.available(exception_flag=False):
        raise SolverError(f"Pyomo finds no solver '{name}'. Install it, or leave the sub-solver to bilevel.")
    return solver


def _program(model: Any) -> tuple[Program, list[Any]]:
    """Translates a single-level Pyomo model. Also returns its variables, in the program's order."""
    program = Program()
    variables: list[Any] = []
    numbers: dict[int, int] = {}

    def index_of(variable: Any) -> int:
        if id(variable) not in numbers:
            numbers[id(variable)] = program.add_variable(
                f"v{len(variables)}", *_limits(variable), integer=variable.is_integer()
            )
            variables.append(variable)
        return numbers[id(variable)]

    translate = Translator(index_of)
    [objective] = model.component_data_objects(pyo.Objective, active=True)
    program.objective = translate(objective) * (1 if objective.sense == pyo.minimize else -1)
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        program.add_row(translate(constraint.body), *_limits(constraint))
    return program, variables


def _limits(component: Any) -> tuple[float, float]:
    low, high = component.lb, component.ub
    return -math.inf if low is None else float(low), math.inf if high is None else float(high)
