"""The polisher, against optima in closed form."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bilevel._building.polish import polish, restore_feasibility
from bilevel.algebra.program import Variable
from bilevel.toolkit import Expr, Program, Row

a, b, c = (Expr.variable(j) for j in range(3))
FREE = (-math.inf, math.inf)


def program(objective, bounds, *rows):
    return Program({j: Variable(f"v{j}", *span) for j, span in enumerate(bounds)}, list(rows), objective)


def polished(problem, *start, method=polish):
    found = method(problem, dict(enumerate(start)))
    return found and list(found.values())


@given(st.floats(-3, 3), st.floats(-0.03, 0.03), st.sampled_from([2, 4, 6]))
def test_a_flat_optimum_is_placed_exactly(optimum, error, power):
    flat = program((a - optimum) ** power + 1000 * (b - a) ** 2, [FREE, FREE])
    tolerance = {2: 1e-11, 4: 1e-4, 6: 5e-3}[power]  # Beside a steep square, roundoff hides the rest.
    assert polished(flat, optimum + error, optimum) == pytest.approx([optimum, optimum], abs=tolerance)
    separable = program((a - optimum) ** power + 1000 * (b - 1) ** 2, [FREE, FREE])
    assert polished(separable, optimum + error, 1.001) == pytest.approx([optimum, 1], abs=1e-9)


@given(st.floats(0.5, 4), st.floats(0.3, 2), st.floats(-0.03, 0.03), st.sampled_from([0, 2]))
def test_a_flat_valley_is_reached_and_not_followed(first, slope, error, weight):
    """Near the valley's floor, the Hessian is smaller than its own roundoff."""
    miss = slope * a + 0.64 * b - 3
    valley = program(0.61 * miss**4 + weight * miss**6, [(0, 5), (-9, 9)])
    second = (3 + error - slope * first) / 0.64
    found = polished(valley, first, second)
    assert miss.value(dict(enumerate(found))) == pytest.approx(0, abs=1e-7)
    assert found == pytest.approx([first, second], abs=0.06)


def test_a_flat_optimum_in_a_corner_is_reached():
    corner = program((5 - a - b) ** 4, [(0, 2), (0, 3)])
    assert polished(corner, 1.995, 2.98) == pytest.approx([2, 3], abs=1e-10)


@pytest.mark.parametrize("as_row", [False, True])
def test_a_limit_that_does_not_bind_is_released(as_row):
    bounds, rows = ([FREE], [Row(2 * a, upper=2.0)]) if as_row else ([(0, 1)], [])
    assert polished(program((a - 0.99) ** 4, bounds, *rows), 1.0) == pytest.approx([0.99], abs=1e-10)


def test_a_point_slides_along_a_curved_row():
    disc = program(-3 * a - 4 * b, [FREE, FREE], Row(a * a + b * b, upper=1.0))
    angle = math.atan2(4, 3) + 1e-3
    assert polished(disc, math.cos(angle), math.sin(angle)) == pytest.approx([0.6, 0.8], abs=1e-12)


def test_a_point_does_not_move_along_a_valley_of_optima():
    line = program((a + b - 1) ** 2, [FREE, FREE])
    assert polished(line, 0.2001, 0.8001) == pytest.approx([0.2, 0.8], abs=1e-12)
    ring = program((a * a + b * b - 25) ** 2, [FREE, FREE])
    assert polished(ring, 3.0003, 4.0004) == pytest.approx([3, 4], abs=1e-9)


def test_a_kink_is_a_limit():
    assert polished(program((a - 1).apply("abs") + 0.1 * a * a, [FREE]), 1 + 1e-8) == pytest.approx([1], abs=1e-14)


def test_integers_keep_their_values():
    mixed = program((a - 0.4) ** 2 + (b - a) ** 2, [(0, 3, True), FREE])
    assert polished(mixed, 2, 2.001) == pytest.approx([2, 2], abs=1e-12)


def test_degenerate_rows_are_met_exactly():
    square = program(-a, [FREE], Row(a * a, upper=0.0))
    assert polished(square, 1e-4) == pytest.approx([0], abs=1e-11)
    product = program(Expr(), [(0, 1), (0, 1)], Row(a * b, 0.0, 0.0), Row(a - b, 0.0, 0.0))
    assert polished(product, 3e-5, 3e-5, method=restore_feasibility) == pytest.approx([0, 0], abs=1e-11)


def test_a_flat_optimum_may_lie_far_off():
    wide = program((0.01 * a + b) ** 6, [(0, 200), (0, 5)])
    assert polish(wide, {0: 0.9, 1: 0.009}, stay_near=False) == pytest.approx({0: 0, 1: 0}, abs=1e-9)


def test_nothing_is_returned_where_no_optimum_is_near():
    assert polished(program((a - 5) ** 2, [FREE]), 1.0) is None
    assert polished(program(a, [FREE], Row(a * a, upper=-1.0)), 0.01) is None
