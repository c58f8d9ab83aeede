import math

import pyomo.environ as pyo
import pytest
from builders import seller_and_buyer

import bilevel
from bilevel.solvers.dispatch import choose, optimize
from bilevel.solvers.interface import Request
from bilevel.toolkit import Expr, Program, Row, Variable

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
