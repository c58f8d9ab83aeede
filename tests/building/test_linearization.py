"""Linearized products against their values, and OBBT against a polygon's corners."""

import itertools
import math
import random
from dataclasses import replace

import pytest

from bilevel._building.linearization import linearize
from bilevel._building.obbt import LinearRelaxation
from bilevel.toolkit import Clock, Expr, Program, Row, Variable
from bilevel.toolkit.solvers import optimize

B, N, V, W = map(Expr.variable, range(4))


@pytest.mark.parametrize("reach", [5.0, 1e7, math.inf])
@pytest.mark.parametrize("expr", [B * V, -N * V, B * N * V - B * B, N * N * B + 2 * B * V])
def test_the_stand_in_of_a_product_takes_its_value(expr, reach):
    variables = [Variable("b", 0, 1, True), Variable("n", -1, 3, True), Variable("v", -3, reach), Variable("w")]
    program = Program(dict(enumerate(variables)), [Row(W - expr, 0.0, 0.0)])
    linearize(program, {1: (-1.0, 2.6)})
    assert program.is_linear and bool(program.indicators) is (reach > 5)
    points = list(itertools.product((0, 1), (-1, 0, 2), (-3, 0.5, 5)))
    for point, sign in zip(random.Random(0).sample(points, 4), itertools.cycle((1, -1))):
        fixed = replace(program.copy(), objective=W * sign)
        for j, value in enumerate(point):
            fixed.restrict(j, value, value)
        assert optimize(fixed, Clock()).objective * sign == pytest.approx(expr.value(dict(enumerate(point))), abs=1e-5)


@pytest.mark.parametrize("expr", [V * W, B * V * W, B * V.apply("exp"), N * V, B * W])
def test_other_products_stay(expr):
    variables = [Variable("b", 0, 1, True), Variable("n", 0, 5000, True), Variable("v", 0, 1), Variable("w")]
    program = Program(dict(enumerate(variables)), objective=expr)
    assert linearize(program, {}, indicators=False) == 0
    assert program.objective.terms == expr.terms and not program.indicators


def test_obbt_bounds_each_direction_of_a_triangle():
    rows = [Row(V + 2 * W, upper=4.0), Row(V * W, lower=100.0)]
    relaxation = LinearRelaxation(Program({1: Variable("n"), 2: Variable("v", 0), 3: Variable("w", 0)}, rows), Clock())
    for a, b in itertools.product((-1, 0.5, 3), repeat=2):
        for scale in (1e-10, 1.0):
            most = max(0, 4 * a, 2 * b) * scale
            assert most < relaxation.maximum((V * a + W * b) * scale) < most + 1e-4 * scale
    assert relaxation.maximum(V + 3 * W + 1, zeros=[3]) == pytest.approx(5, abs=1e-4)
    assert relaxation.maximum(W) == pytest.approx(2, abs=1e-4)
    assert relaxation.maximum(N) == relaxation.maximum(V * W) == math.inf
    relaxation.restrict(2, 5.0, 6.0)
    assert relaxation.minimum(W) == math.inf


@pytest.mark.parametrize("choice", [Row(B * 2 + N * 2, 2, 2), Row(B + N, 0, 1), Row(B + N, 2, 2), Row(B - N, 0, 0)])
def test_products_with_a_choice_of_binaries_take_their_values(choice):
    """Only the first row says that exactly one is chosen."""
    variables = [Variable("b", 0, 1, True), Variable("n", 0, 1, True), Variable("v", -3, 5)]
    expr = 2 * B * V - 3 * N * V
    program = Program(dict(enumerate(variables)), [choice], expr)
    assert linearize(program, {}) == 2
    for point in itertools.product((0, 1), (0, 1), (-2, 4)):
        values, fixed = dict(enumerate(point)), program.copy()
        for j, value in values.items():
            fixed.restrict(j, value, value)
        expected = math.inf if choice.excess(values) else expr.value(values)
        assert optimize(fixed, Clock()).objective == pytest.approx(expected)


@pytest.mark.parametrize("ends", [(1.0, 1.0), (-math.inf, 1.0), (-2.0, 0.5)])
def test_a_row_with_one_binary_becomes_a_disjunction_with_the_same_points(ends):
    variables = [Variable("b", 0, 1, True), Variable("n", -1, 3), Variable("v", -3, 2), Variable("w", -4, 4)]
    row = Row(W - B * (2 * V - N + 1) + N / 2, *ends)
    program = Program(dict(enumerate(variables)), [row])
    assert linearize(program, {}) == 2
    assert program.is_linear and len(program.variables) == 4
    for values in itertools.product((0, 1), range(-1, 4), range(-3, 3), range(-4, 5)):
        point = dict(enumerate(values))
        assert any(new.excess(point) for new in program.rows) is bool(row.excess(point))
