import math
import os
import random
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from builders import seller_and_buyer
from scipy.sparse import csr_array

import bilevel
from bilevel.solvers import separable
from bilevel.solvers.dispatch import choose, optimize
from bilevel.solvers.interface import Request
from bilevel.solvers.scip.model import ScipModel
from bilevel.solvers.threads import supervised
from bilevel.toolkit import Clock, Expr, Program, Row, Variable
from bilevel.toolkit import solvers as toolkit
from bilevel.toolkit.solvers import optimize_locally
from bilevel.toolkit.tree import LoadedMilp, Milp

x, y = Expr.variable(0), Expr.variable(1)
SOLVERS = pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])


def program(objective, *rows, upper=4.0, integer=False, sos1=()):
    variables = {j: Variable(name, 0.0, upper, integer) for j, name in enumerate("xy")}
    return Program(variables, list(rows), objective, list(sos1))


@pytest.mark.usefixtures("gurobi")
@SOLVERS
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    ("objective", "settings", "optimum"),
    [
        (-x - 2 * y, {}, -5.5),
        (-x - 2 * y, {"integer": True}, -5),
        (-3 * x - 4 * y, {"sos1": [(0, 1)], "upper": 3}, -11),
        (-x * y, {}, -(5.5**2) / 8),
        (x.apply("exp") - 2 * x, {}, 2 - 2 * math.log(2)),
    ],
)
def test_every_solver_gives_the_optimum_in_any_unit(objective, settings, optimum, scale, solver):
    row = Row((x + 2 * y) * scale, upper=5.5 * scale)
    found = optimize(program(objective * scale, row, **settings), Request(gap=1e-6), solver)
    assert found.outcome == "optimal"
    assert (found.objective / scale, found.bound / scale) == pytest.approx((optimum, optimum), rel=1e-4)


@pytest.mark.usefixtures("gurobi")
@SOLVERS
@pytest.mark.parametrize("integer", [False, True])
def test_infeasible_and_unbounded_are_told_apart(solver, integer):
    def outcome(*rows):
        return optimize(program(-x, *rows, upper=math.inf, integer=integer), Request(), solver).outcome

    assert outcome(Row(x - y, upper=1.0)) == "unbounded"
    assert outcome(Row(x - y, upper=1.0), Row(x - y, lower=2.0)) == "infeasible"


@pytest.mark.parametrize(("limit", "outcome"), [(3.0, "optimal"), (math.inf, "unbounded")])
def test_scip_is_not_misled_by_an_unbounded_relaxation_of_a_set(limit, outcome):
    found = optimize(program(-x, Row(x - y, upper=limit), upper=math.inf, sos1=[(0, 1)]), Request(), "scip")
    assert (found.outcome, found.bound) == (outcome, pytest.approx(-limit))


def test_scips_presolve_does_not_make_a_feasible_program_with_sets_and_a_root_infeasible():
    """Fritz John conditions of minimizing 0.8 s - 1.6 r, with r^2 = s = 0.8192 y - 0.64 x - 2. So s = 1."""
    uppers = [4.6875, 7.32421875, 2.000000002, 0.80000000000008, 1.0000000000001, 0, 0.21474837076655456, 0, 4, 0]
    uppers += [4.882812500000977, 1]
    v = [Expr.variable(j) for j in range(12)]
    radicand = 0.8192 * v[1] - 0.64 * v[0] - 2
    equations = [
        radicand - v[8],
        radicand - v[2] ** 2 - v[9],
        7.32421875 - v[1] - v[10],
        v[11] + v[4] - 1,
        0.65536 * v[11] - 0.8192 * (v[3] + v[4]) - v[5] + v[6],
        2 * v[2] * v[4] - 1.6 * v[11] - v[7],
    ]
    rows = [Row(body, 0.0, 0.0) for body in equations]
    rows.insert(3, Row(v[2] ** 2 - radicand, upper=0.0))
    variables = {j: Variable("v", 0.0, upper) for j, upper in enumerate(uppers)}
    conditions = Program(variables, rows, 0.08192 * v[1] - 0.064 * v[0], [(8, 3), (10, 6)])
    found = optimize(conditions, Request(), "scip")
    assert (found.outcome, found.objective) == ("optimal", pytest.approx(0.3, abs=1e-5))


def test_the_choice_follows_the_class(monkeypatch):
    kinds = [program(x), program(x, integer=True), program(x * y), program(x.apply("exp"))]
    assert list(map(choose, kinds)) == ["highs", "highs", "scip", "scip"]
    monkeypatch.delenv("BILEVEL_NO_GUROBI")
    assert list(map(choose, kinds)) == ["highs", "gurobi", "gurobi", "scip"]


def test_asking_for_a_missing_gurobi_gives_the_pip_command():
    with pytest.raises(bilevel.SolverError, match=r"pip install 'bilevel\[gurobi\]'"):
        bilevel.solve(seller_and_buyer(), solver="gurobi")


@pytest.mark.usefixtures("gurobi")
def test_a_licence_that_refuses_falls_back_unless_gurobi_was_asked_for(monkeypatch):
    import gurobipy

    def refuse(*_):
        raise gurobipy.GurobiError(10010, "Model too large for size-limited license")

    monkeypatch.setattr("bilevel.solvers.gurobi._run", refuse)
    model = seller_and_buyer()
    model.lots = pyo.Var(within=pyo.Binary)
    assert bilevel.solve(model, "kkt").objective == pytest.approx(10.125, rel=1e-4)
    with pytest.raises(bilevel.SolverError, match="Gurobi refused"):
        bilevel.solve(model, "kkt", solver="gurobi")


@pytest.mark.parametrize("rounding", [5e-17, 1.5e-11])
def test_highs_forgives_rounding_in_a_limit_on_integers(rounding):
    rows = [Row(0.78125 * x - 1.171875 * y, upper=2.734375), Row(0.524288 * y - 1.048576 * x, upper=-rounding)]
    whole = program(0.9765625 * x - 0.732421875 * y, *rows, integer=True)
    whole.restrict(1, 0, 1)
    assert optimize(whole, Request(tolerance=1e-9), "highs").values == {0: 0, 1: 0}


def knapsack(items=30, rows=1):
    draw, packed = random.Random(0), Program()
    picks = [Expr.variable(packed.add_variable("pick", 0, 1, integer=True)) for _ in range(items)]
    for _ in range(rows):
        packed.add_row(Expr.sum(pick * draw.randint(1, 999) for pick in picks), upper=180.0 * items)
    packed.objective = Expr.sum(pick * -draw.randint(500, 999) for pick in picks)
    return packed


@pytest.mark.usefixtures("gurobi")
@SOLVERS
@pytest.mark.parametrize("callback", ["on_solution", "on_bound", "should_stop"])
def test_an_exception_in_a_callback_stops_the_solver_and_is_raised(solver, callback, capfd):
    calls = []

    def fail(*_):
        calls.append(1)
        raise ZeroDivisionError("from the callback")

    with pytest.raises(ZeroDivisionError, match="from the callback"):
        optimize(knapsack(80, 15), Request(**{callback: fail}), solver)
    assert (calls, *capfd.readouterr()) == ([1], "", "")


@pytest.mark.usefixtures("gurobi")
@pytest.mark.parametrize(
    ("solver", "known"), [("highs", "mip_rel_gap"), ("scip", "limits/gap"), ("gurobi", "MIPGap"), ("pounce", "tol")]
)
def test_every_solver_names_an_option_that_it_rejects(solver, known, capfd):
    solve = optimize_locally if solver == "pounce" else partial(toolkit.optimize, solver=solver)
    for name, value in (("no_such", 1), (known, -1.0), (known, "text")):
        with pytest.raises(bilevel.InputError, match=f"rejects the option {name}={value!r}"):
            solve(program(-x), Clock(), settings={solver: {name: value}})
    assert capfd.readouterr() == ("", "")


def test_options_for_a_misspelt_solver_are_refused():
    with pytest.raises(bilevel.InputError, match="Did you mean 'highs'"):
        optimize(program(x), Request(settings={"higs": {}}))


@pytest.mark.usefixtures("gurobi")
@SOLVERS
def test_a_tolerance_finer_than_the_solver_takes_is_its_finest(solver):
    rows = Row(x + y, upper=1.0), Row(x + y, lower=1 + 2e-8)
    assert optimize(program(x, *rows), Request(tolerance=1e-13, cautious=True), solver).outcome == "infeasible"


@pytest.mark.parametrize(("solver", "reason"), [("highs", "too large"), ("scip", "infinite")])
def test_a_failure_keeps_its_reason_and_prints_nothing(solver, reason, capfd):
    found = optimize(program(-x, Row(1e25 * x + y, upper=1.0)), Request(), solver)
    assert (found.outcome, found.bound, *capfd.readouterr()) == ("failed", -math.inf, "", "")
    assert reason in found.message


def test_the_hosts_own_scip_still_reports_to_the_standard_error(capfd):
    optimize(program(x), Request(), "scip")
    with pytest.raises(KeyError):
        pyscipopt.Model().setIntParam("no_such", 1)
    assert "no_such" in capfd.readouterr().err


def test_a_fault_in_pyscipopt_does_not_pass_for_numerical_trouble(monkeypatch):
    monkeypatch.setattr("bilevel.solvers.scip.loading.Term", None)
    with pytest.raises(TypeError):
        optimize(program(x), Request(), "scip")


def test_scip_keeps_ipopt_from_metis():
    options = Path(ScipModel(Clock()).model.getParam("nlpi/ipopt/optfile")).read_text()
    assert re.search(r"^mumps_pivot_order [026]$", options, re.MULTILINE)


@pytest.mark.usefixtures("gurobi")
def test_gurobi_takes_one_licence_for_a_thread_and_is_not_asked_again_for_what_it_refused(monkeypatch):
    import gurobipy

    made, create = [], gurobipy.Env
    monkeypatch.setattr(gurobipy, "Env", lambda **options: made.append(1) or create(**options))
    supervised(lambda: [optimize(knapsack(), Request()) for _ in range(3)], Clock())
    assert len(made) <= 1

    def refuse(*_):
        raise gurobipy.GurobiError(10010, "Model too large for size-limited license")

    monkeypatch.setattr("bilevel.solvers.gurobi._run", refuse)
    assert optimize(knapsack(10), Request()).outcome == "optimal"
    assert [choose(knapsack(items)) for items in (9, 10, 11)] == ["gurobi", "highs", "highs"]


class PausedOnce:
    """A task whose first checkpoint after `is_due` lasts an hour, by its own timer."""

    called_off_at = math.inf
    polled_at = paused = 0.0
    is_due = False

    def wait(self):
        self.paused = 3600.0 * self.is_due


@pytest.mark.usefixtures("gurobi")
@SOLVERS
def test_a_solver_may_be_paused_at_each_of_its_callbacks(solver, capfd):
    task = PausedOnce()
    task.wait = lambda: setattr(task, "paused", task.paused + 3600)
    step = Clock(timer=lambda: task.paused).in_turn(task).portion(at_most=100)
    assert optimize(knapsack(), Request(step), solver).outcome == "optimal"
    assert task.paused > 3600 and capfd.readouterr() == ("", "")


def test_scips_time_limit_is_renewed_after_a_pause():
    task = PausedOnce()
    step = Clock(timer=lambda: task.paused).in_turn(task).portion(at_most=100)
    one = np.ones(1)
    loaded = LoadedMilp(Milp(-one, 0 * one, 9 * one, one > 0, csr_array([[2.0]]), 0 * one, 5 * one), step, {})
    task.is_due = True
    assert loaded.search().point == [2]
    assert loaded.model.getParam("limits/time") > 100
    loaded.close()


@pytest.mark.parametrize("budget", [0.5, 3.0, 100.0])
def test_a_separable_program_meets_its_closed_form_with_a_tight_bound(budget):
    """A consumer with the utility log x + 2 log y spends a third of the budget on x, until y reaches its bound of 4."""
    consumer = program(-x.apply("log") - 2 * y.apply("log"), Row(2 * x + y, upper=budget))
    found = separable.solve(consumer)
    assert found.values == pytest.approx({0: min(budget / 6, 4), 1: min(2 * budget / 3, 4)})
    assert found.bound == pytest.approx(found.objective, abs=1e-10)
    consumer.add_row(x + y, upper=budget)
    assert separable.solve(consumer) is None


@pytest.mark.slow
def test_solving_does_not_load_the_command_line():
    script = """if True:
        import sys, bilevel, bilevel.toolkit
        bilevel.solve(bilevel.load("textbook"), workers=1)
        assert {"typer", "bilevel.cli.shell"}.isdisjoint(sys.modules)
        assert bilevel.toolkit.new_app and bilevel.toolkit.run_app
    """
    subprocess.run([sys.executable, "-c", script], check=True)


def test_what_the_host_writes_during_a_solve_reaches_the_standard_error_at_once(capfd):
    heard = []

    class Talker(bilevel.Strategy):
        def run(self, problem, search):
            os.write(2, b"voltage limit violation: bus 7\n")
            heard.append(capfd.readouterr().err)

    bilevel.solve(seller_and_buyer(), Talker(), workers=1)
    assert heard == ["voltage limit violation: bus 7\n"]
