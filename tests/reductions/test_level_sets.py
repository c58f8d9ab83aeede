import math

import pytest
from builders import level, model_of

import bilevel
from bilevel.model.analysis import analyse
from bilevel.reductions.level_sets import may_have_level_set, within_level_set

FREE = (None, None)


def disc():
    return model_of(level("min (x - 1)**2 + (y - 2)**2", x=FREE), level("min (y - 3)**2", "y**2 <= x", y=FREE))


def test_a_disc_bounds_the_leader_and_leaves_the_follower_free():
    problem = analyse(model_of(level("min (x - 1)**2 + (y - 2)**2", x=FREE), level("min (y - x)**2", y=FREE)))
    after = within_level_set(problem, 9.0).after
    assert [after.box[0], after.box[1]] == [pytest.approx((-2, 4)), pytest.approx((-1, 5))]
    assert (after.variables[1].lower, after.followers[0].rows) == (-math.inf, ())


def test_an_objective_that_is_flat_in_some_direction_has_none():
    assert not may_have_level_set(analyse(model_of(level("min (x - y)**2", x=FREE), level("min (y - x)**2", y=FREE))))


@pytest.mark.parametrize("reductions", [True, False])
def test_the_optimum_is_that_of_the_curve_of_answers(reductions):
    """The follower answers y = sqrt(x), up to x = 9."""
    best = min((y * y - 1) ** 2 + (y - 2) ** 2 for y in (k / 10**4 for k in range(30000)))
    result = bilevel.solve(disc(), reductions=reductions)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-4))
