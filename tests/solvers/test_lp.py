"""The warm LP, against vertex enumeration and the conditions that its multipliers must meet."""

import itertools
import math
import sys
import threading

import numpy as np
import pytest
from scipy.sparse import csr_array

from bilevel.toolkit import Clock, Expr, Program, Row, Variable
from bilevel.toolkit.solvers import IncrementalLP, Polytope

x, y = Expr.variable(4), Expr.variable(7)


def lp_of(objective, *rows, upper=2.0, **options):
    variables = {4: Variable("x", 0.0, upper, True), 7: Variable("y", 0.0, upper)}
    return IncrementalLP(Program(variables, list(rows), objective), Clock(), **options)


def least_vertex(costs, matrix, right):
    """Of matrix @ x <= right, within the box from -3 to 3."""
    size = len(costs)
    normals, sides = np.vstack([matrix, np.eye(size), -np.eye(size)]), np.append(right, np.full(2 * size, 3.0))
    bases = (list(rows) for rows in itertools.combinations(range(len(sides)), size))
    vertices = (np.linalg.solve(normals[b], sides[b]) for b in bases if abs(np.linalg.det(normals[b])) > 0.5)
    return min((costs @ v for v in vertices if (normals @ v <= sides + 1e-9).all()), default=math.inf)


@pytest.mark.parametrize("seed", range(6))
def test_each_change_gives_the_optimum_with_its_multipliers_or_a_farkas_proof(seed):
    draw = np.random.default_rng(seed)
    matrix, box, open_below = draw.integers(-4, 5, (4, 3)).astype(float), np.full(3, 3.0), np.full(4, -np.inf)
    lp = IncrementalLP.from_arrays(np.zeros(3), -box, box, csr_array(matrix), open_below, np.ones(4), Clock())
    for step in range(8):
        costs, right = draw.integers(-5, 6, 3).astype(float), draw.integers(-12, 6, 4).astype(float)
        lp.set_costs(costs)
        lp.set_row_bounds(open_below, right)
        outcome, optimum = lp.solve(primal=step % 2 == 0), least_vertex(costs, matrix, right)
        if optimum == math.inf:
            assert outcome == "infeasible"
            weights = -lp.dual_ray()
            assert (weights >= -1e-12).all() and -np.abs(weights @ matrix) @ box > weights @ right
        else:
            assert (outcome, lp.objective, costs @ lp.values()) == ("optimal", *[pytest.approx(optimum)] * 2)
            assert lp.reduced_costs() == pytest.approx(costs - lp.row_duals() @ matrix)
            assert lp.row_duals() @ right - np.abs(lp.reduced_costs()) @ box == pytest.approx(optimum)


def test_a_program_is_relaxed_and_keeps_its_variables_and_constant():
    lp = lp_of(5 - x, Row(2 * x + y + 1, upper=4.0))
    assert (lp.solve(), lp.objective, lp.point()) == ("optimal", 3.5, {4: 1.5, 7: 0})
    lp.set_objective(1 - y)
    assert (lp.solve(), lp.objective) == ("optimal", -1)


def test_unbounded_is_said_only_of_a_feasible_lp():
    assert lp_of(-x, Row(x - y, upper=1.0), upper=math.inf).solve() == "unbounded"
    assert lp_of(-x, upper=math.inf).solve() == "unbounded"
    assert lp_of(-x, Row(x - y, upper=1.0), Row(x - y, lower=2.0), upper=math.inf).solve() == "infeasible"


@pytest.mark.parametrize(
    "change",
    [
        lambda lp: lp.add_rows([Row(1e16 * x + y, upper=0.5)]),
        lambda lp: lp.set_coefficient(0, 4, 1e16),
        lambda lp: lp.set_coefficient(0, 4, math.nan),
        lambda lp: lp.set_row_limits(3, 0.0, 1.0),
        lambda lp: lp.set_bounds(np.array([math.nan, 0.0]), np.ones(2)),
        lambda lp: lp.set_costs(np.array([math.nan, 1.0])),
    ],
)
def test_a_change_that_highs_cannot_make_fails_the_solve(change):
    lp = lp_of(-x - y, Row(x + y, upper=1.5))
    change(lp)
    assert lp.solve() == "failed" and "HiGHS" in lp.message


def test_a_tolerance_below_the_finest_is_not_the_default():
    assert lp_of(x, Row(x + y, upper=1.0), Row(x + y, lower=1 + 2e-8), tolerance=1e-12).solve() == "infeasible"


def test_a_solve_stops_at_the_deadline_and_can_go_on():
    lp = lp_of(-x - y, Row(x + 2 * y, upper=3.0), Row(2 * x + y, upper=3.0))
    assert lp.solve(Clock(0)) == "stopped"
    assert (lp.solve(), lp.objective) == ("optimal", pytest.approx(-2))


def test_columns_join_rows_that_start_empty():
    lp = IncrementalLP(Program(rows=[Row(Expr(), 1.0, 1.0)], objective=Expr() + 3), Clock())
    assert lp.solve() == "infeasible"
    for cost in (5.0, 2.0):
        lp.add_columns(np.array([cost]), csr_array([[2.0]]))
        assert (lp.solve(primal=True, heuristic=True), lp.objective) == ("optimal", 3 + cost / 2)
    lp = IncrementalLP(Program(objective=Expr() + 3), Clock())
    assert (lp.solve(), lp.objective) == ("optimal", 3)


def test_the_tableau_is_that_of_the_basis():
    matrix = np.array([[1.0, 2.0, 1.0], [2.0, 1.0, 5.0]])
    bounds = np.zeros(3), np.full(3, 9.0)
    lp = IncrementalLP.from_arrays(-np.ones(3), *bounds, csr_array(matrix), np.zeros(2), np.full(2, 3.0), Clock())
    assert lp.solve() == "optimal"
    basis = matrix[:, lp.basic_variables()]
    assert basis @ lp.tableau_column(2) == pytest.approx(matrix[:, 2])
    assert basis @ lp.basis_inverse_column(1) == pytest.approx([0, 1])


def test_a_polytopes_optimal_face_keeps_ties_alone():
    triangle = Polytope(csr_array([[1.0, 1.0]]), np.array([[-np.inf], [1.0]]), np.array([[0.0, 0.0], [1.0, 1.0]]))
    for costs, ends in (([-1.0, -1.0], [0, 1]), ([-1.0, -1.001], [0, 0])):
        face = triangle.optimal_face(np.array(costs), 1e-9)
        assert [face.maximize(np.array([sign, 0.0]))[0] for sign in (-1, 1)] == pytest.approx(ends)


def test_other_threads_run_during_a_solve():
    """Python is kept from switching threads by itself, so the helper wakes only if the solve lets go of the GIL."""
    lp, may_run, has_run = lp_of(-x - y, Row(x + 2 * y, upper=3.0)), threading.Event(), []
    helper = threading.Thread(target=lambda: has_run.append(may_run.wait()))
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        helper.start()
        may_run.set()
        assert any(lp.solve() and has_run for _ in range(100_000))
    finally:
        sys.setswitchinterval(usual)
        helper.join()
