"""Both strategies on each family, against two LPs for every decision."""

import pytest
from decisions.families import FAMILIES, enumerated

import bilevel


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", FAMILIES)
def test_the_optimum_is_found_and_proven(family, seed):
    truth = enumerated(family(seed))
    for strategy in ("duality", "decision-search"):
        result = bilevel.solve(family(seed), strategy)
        expected = ("infeasible", None) if truth is None else ("optimal", pytest.approx(truth, rel=2e-4, abs=2e-4))
        assert (result.status, result.objective) == expected
        assert "discarded_bound" not in result.details
