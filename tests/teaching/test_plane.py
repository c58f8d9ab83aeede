"""The picture's geometry, against closed forms, enumeration and the certificate's own solvers."""

import math

import numpy as np
import pytest
from builders import level, model_of
from hypothesis import given
from hypothesis import strategies as st

from bilevel.model.analysis import analyse
from bilevel.teaching.pictures.framing import view
from bilevel.teaching.pictures.plane import Plane
from bilevel.teaching.pictures.strands import SlicedSets
from bilevel.toolkit import Outcome, Search


def slice_at(x, follower, *leader_rows, ylim=(-5, 5)):
    problem = analyse(model_of(level("min x + y", *leader_rows, x=(-5, 5)), follower))
    return Plane(problem, (-5, 5), ylim).slices(np.array([float(x)]))[0]


def traced(leader, follower, name):
    problem = analyse(model_of(leader, follower))
    strands = SlicedSets(Plane(problem, *view(problem, [], None, None))).strands(name)
    return strands, [[s.xs[0], s.lows[0], s.xs[-1], s.highs[-1]] for s in strands]


def near(table):
    return pytest.approx(np.array(table, dtype=float).reshape(len(table), -1) if table else np.array([]), abs=1e-4)


@pytest.mark.parametrize(
    ("x", "follower", "responses"),
    [
        (1, level("min (y - x)**2", y=(None, None)), [(1, 1)]),
        (1, level("min (y - 900*x)**2", y=(None, None)), [(900, 900)]),
        (0, level("min y**4 - 2*y**2 + x*y", y=(-3, 3)), [(-1, -1), (1, 1)]),
        (2, level("min (x - 2)*y", y=(1, 3)), [(1, 3)]),
        (2, level("min 1e-9*y", "y >= x", y=(0, 4)), [(2, 2)]),
        (3, level("max y", "y**2 == x + 1", y=(None, None)), [(2, 2)]),
        (0, level("min y", "(y - 0.123)**2 <= x", y=(-2, 2)), [(0.123, 0.123)]),
        (1, level("min abs(y - x) + abs(y - 3)", y=(-4, 4)), [(1, 3)]),
        (2, level("min x*y - 4*log(y)", y=(0, None)), [(2, 2)]),
        (1, level("min sqrt(y - x)", y=(-4, 4)), [(1, 1)]),
        (1.5, level("min (y - x)**2", y=(-4, 4, int)), [(1, 2)]),
        (1, level("max y", "y >= x", y=(None, None)), []),
        (1, level("min exp(-y) + x", y=(0, None)), []),
        (4, level("min y", "y >= x", y=(0, 3)), []),
    ],
)
def test_responses_match_closed_forms(x, follower, responses):
    assert np.array(slice_at(x, follower).responses) == near(responses)


def test_a_coupling_constraint_filters_responses_and_does_not_move_them():
    found = slice_at(1, level("max y", y=(0, 4)), "y <= x + 1")
    assert (found.responses, found.inducible) == ([(4, 4)], [])
    assert np.array(found.joint) == near([(0, 2)])


whole = st.integers(-4, 4)
rows = st.lists(st.builds("{}*x + {}*y <= {}".format, whole, whole.filter(bool), st.integers(-3, 12)), max_size=4)


@given(rows, whole, whole, whole, whole)
def test_integer_responses_match_enumeration(rows, a, b, c, x):
    cost = f"{a}*y**2 + {b}*x*y + {c}*y"
    found = slice_at(x, level(f"min {cost} + x", *rows, y=(-6, 6, int)))
    costs = {y: eval(cost, at) for y in range(-6, 7) if (at := {"x": x, "y": y}) and all(eval(r, at) for r in rows)}
    drawn = [y for low, high in found.responses for y in range(int(low), int(high) + 1)]
    assert drawn == [y for y, value in costs.items() if value == min(costs.values())]


@given(rows, whole, whole, whole.filter(bool), st.floats(-4, 4).map(lambda x: round(x, 2)))
def test_continuous_optima_match_a_global_solver(rows, a, b, c, x):
    follower = level(f"min {a}*y**3 + {b}*x*y**2 + {c}*y", *rows, y=(-3, 3))
    problem = analyse(model_of(level("min x + y", x=(-5, 5)), follower))
    solved = Search(problem).best_response(problem.followers[0], {0: x})
    expected = math.inf if solved.outcome is Outcome.INFEASIBLE else solved.objective
    assert slice_at(x, follower).cost == pytest.approx(expected, rel=1e-5, abs=1e-5)


def test_a_tie_between_slices_is_found():
    _, pieces = traced(level("max x*y", x=(0, 10)), level("min (x - 7.12345)*y", y=(1, 6)), "responses")
    tie = max(pieces[1:-1], key=lambda piece: piece[3] - piece[1])
    assert np.array([pieces[0], tie, pieces[-1]]) == near(
        [(0, 6, 7.12345, 6), (7.12345, 1, 7.12345, 6), (7.12345, 1, 10, 1)]
    )


def test_a_nonconvex_jump_has_two_closed_ends_and_nothing_between():
    strands, pieces = traced(level("min x + y", x=(0, 2)), level("max (y - x)**2", y=(0, 3)), "responses")
    assert np.array(pieces) == near([(0, 3, 1.5, 3), (1.5, 0, 2, 0)])
    assert [strand.open_ends for strand in strands] == [[], []]


def test_an_integer_followers_steps_are_open_on_the_dearer_side():
    strands, pieces = traced(level("min x + y", x=(0.5, 2.5)), level("min y", "y >= x", y=(0, 4, int)), "responses")
    assert np.array(pieces) == near([(0.5, 1, 1, 1), (1, 2, 2, 2), (2, 3, 2.5, 3)])
    assert np.array([end for strand in strands for end in strand.open_ends]) == near([(1, 2), (2, 3)])


def test_coupling_constraints_leave_a_gap():
    leader = level("min -x - 2*y", "3*y - 2*x <= 12", "x + y <= 14", x=(0, None))
    _, pieces = traced(leader, level("max y", "y <= 3*x - 3", "3*x + y <= 30", y=(0, None)), "inducible")
    assert np.array(pieces) == near([(1, 0, 3, 6), (8, 6, 10, 0)])


@pytest.mark.parametrize("top", [None, 1e6])
def test_the_view_holds_the_corners_and_not_a_remote_bound(top):
    problem = analyse(model_of(level("min x + y", x=(0, top)), level("min y", "y >= 4 - x", "y >= x - 2", y=(0, top))))
    (left, right), (bottom, ceiling) = view(problem, [], None, None)
    assert -2 < left < 0 < 3 < right < 10
    assert -2 < bottom < 1 < 4 < ceiling < 10
