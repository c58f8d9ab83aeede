import math

import numpy as np
import pytest
from builders import seller_and_buyer

import bilevel


class Batches(bilevel.Strategy):
    """Ignores `done`: tries the prices 0.1, 0.2, ... in batches of 4 and then singly, and claims a bound."""

    def run(self, problem, search):
        self.batches = [search.evaluate(0.1 * np.arange(k, k + 4)[:, None]) for k in (1, 5, 9)]
        self.single = search.try_decision({0: 4.5})
        self.was_done = search.done
        search.prove_bound(search.objective)


def test_nothing_past_the_limit_is_evaluated_or_proven():
    strategy = Batches()
    result = bilevel.solve(seller_and_buyer(), strategy, max_evaluations=6)
    assert (result.status, result.stop_reason, result.bound) == ("feasible", "evaluation limit", None)
    assert result.objective == pytest.approx(0.6 * (9 - 0.6) / 2)
    assert [entry["evaluations"] for entry in result.history] == [4, 6, 6]
    assert strategy.batches[1].violation.tolist() == [0, 0, math.inf, math.inf]
    assert np.isnan(strategy.batches[2].objective).all()
    assert strategy.single is None and strategy.was_done


def test_an_exact_method_proves_within_a_wide_limit():
    assert bilevel.solve(seller_and_buyer(), max_evaluations=1000).status == "optimal"


@pytest.mark.parametrize("limit", [0, 2.5, True, "9"])
def test_a_wrong_limit_is_refused(limit):
    with pytest.raises(bilevel.InputError, match="max_evaluations must be"):
        bilevel.solve(seller_and_buyer(), max_evaluations=limit)
