"""Both strategies on each family, against two LPs for every decision."""

import itertools

import pytest
from decisions.families import FAMILIES, closures, enumerated

import bilevel


# In the last, a road that one follower cannot do without seems to need no switch.
@pytest.mark.parametrize(("family", "seed"), [*itertools.product(FAMILIES, range(2)), (closures, 15)])
def test_the_optimum_is_found_and_proven(family, seed):
    truth = enumerated(family(seed))
    for strategy in ("duality", "decision-search"):
        result = bilevel.solve(family(seed), strategy)
        expected = ("infeasible", None) if truth is None else ("optimal", pytest.approx(truth, rel=2e-4, abs=2e-4))
        assert (result.status, result.objective) == expected
        assert "discarded_bound" not in result.details
