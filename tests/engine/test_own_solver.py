"""`Follower.solve_with`, against closed forms and enumeration."""

import itertools
import math
import pickle
import random
import threading

import numpy as np
import pyomo.environ as pyo
import pytest
from builders import holding, level, model_of, seller_and_buyer

import bilevel
from bilevel.engine.portfolio.pool import _without_the_model
from bilevel.model.analysis import analyse
from bilevel.study.storing.fingerprints import model_digest

WEIGHTS, PROFITS, ITEMS = (4, 3, 5, 2, 6, 3), (7, 4, 8, 3, 9, 5), range(6)


def with_buyers_formula(model, calls=None, unit=1.0):
    def formula():
        if calls is not None:
            calls.append(model.price.value)
        model.buyer.amount.value = min(max((9 - model.price.value / unit) / 2, 0), 8) / unit

    model.buyer.solve_with(formula)
    return model


def best_packing(banned):
    subsets = itertools.chain.from_iterable(itertools.combinations(set(ITEMS) - banned, k) for k in range(7))
    return max((s for s in subsets if sum(WEIGHTS[i] for i in s) <= 11), key=lambda s: sum(PROFITS[i] for i in s))


def knapsack_interdiction(pack=best_packing, others=0):
    model = pyo.ConcreteModel()
    model.ban = pyo.Var(ITEMS, domain=pyo.Binary)
    model.budget = pyo.Constraint(expr=sum(model.ban.values()) <= 2)
    model.packer = packer = bilevel.Follower()
    packer.take = pyo.Var(ITEMS, domain=pyo.Binary)
    packer.load = pyo.Var()
    packer.weigh = pyo.Constraint(expr=packer.load == sum(WEIGHTS[i] * packer.take[i] for i in ITEMS))
    packer.room = pyo.Constraint(expr=packer.load <= 11)
    packer.allowed = pyo.Constraint(ITEMS, rule=lambda _, i: packer.take[i] <= 1 - model.ban[i])
    profit = sum(PROFITS[i] * packer.take[i] for i in ITEMS)
    packer.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    model.profit = pyo.Objective(expr=profit)

    def solve():
        packed = pack({i for i in ITEMS if model.ban[i].value})
        for i in ITEMS:
            packer.take[i].value = 1 if i in packed else others

    packer.solve_with(solve)
    return model


def simulated(function, *constraints, goal="max x * y", x=(0, 9, int)):
    model = model_of(level(goal, *constraints, x=x), level("min 0", y=(None, None)))
    model.follower.del_component("goal")

    def simulate():
        response = function(model.x.value)
        if response is None:
            return False
        return model.follower.y.set_value(response)

    model.follower.solve_with(simulate)
    return model


@pytest.mark.parametrize("strategy", ["auto", "decision-search", "branch-and-cut"])
def test_the_optimum_is_that_of_enumeration_and_the_assumption_is_listed(strategy):
    """The function leaves `load` to the constraints."""
    truth = min(sum(PROFITS[i] for i in best_packing(set(ban))) for ban in itertools.combinations(ITEMS, 2))
    result = bilevel.solve(knapsack_interdiction(), strategy, workers=1)
    assert (result.status, result.objective) == ("optimal", truth)
    assert result.certificate.assumptions == (
        "the function given to solve_with() finds optimal responses of follower 'packer'",
    )


def test_variables_that_are_left_unset_are_completed():
    assert bilevel.Evaluator(knapsack_interdiction(others=None))([[0] * 6]).objective.tolist() == [18]


@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_the_function_sees_the_users_units_and_the_model_is_restored(unit):
    model = model_of(
        level("max price * amount", price=(0, 10 * unit)),
        buyer=level(f"min (price - {9 * unit}) * amount + ({unit} * amount)**2", amount=(0, 8 / unit)),
    )
    calls = []
    holding(with_buyers_formula(model, calls, unit), price=1, amount=None)
    assert bilevel.Evaluator(model)([[3 * unit], [5 * unit]]).objective == pytest.approx([9, 10])
    assert (calls, model.price.value, model.buyer.amount.value) == ([3 * unit, 5 * unit], 1, None)
    assert bilevel.solve(model, "kkt").objective == pytest.approx(10.125, rel=1e-4)
    assert model.price.value == pytest.approx(4.5 * unit, rel=1e-2)


def test_a_function_that_fixes_the_decision_leaves_it_free():
    model = seller_and_buyer()

    def fixing():
        model.price.fix()
        model.buyer.amount.value = max(9 - model.price.value, 0) / 2

    model.buyer.solve_with(fixing)
    assert bilevel.certify(holding(model, price=3, amount=3)).assumptions
    assert not model.price.fixed


def test_ties_go_the_way_that_was_asked_for_whichever_the_function_picks():
    for pick, pessimistic, truth in ((0, False, 1), (1, True, 0)):
        model = model_of(level("max y - x", x=(0, 1, int)), level("min x * y", y=(0, 1, int)))
        model.follower.solve_with(lambda m=model, y=pick: m.follower.y.set_value(0 if m.x.value else y))
        result = bilevel.solve(model, pessimistic=pessimistic, workers=1)
        assert (result.status, result.objective) == ("optimal", truth)


@pytest.mark.parametrize(
    ("pack", "message"),
    [
        (lambda banned: {}[3], r"raised KeyError at .*test_own_solver.py, line \d+: 3\. The decision was: ban\[0\] ="),
        (lambda banned: {0, 2, 4} - banned | {1, 3, 5}, "left 'packer.load' without a value, and no values"),
        (lambda banned: (), "not optimal: another response is better by 1[0-9] in 'packer.profit'"),
    ],
)
@pytest.mark.parametrize("strategy", ["auto", "branch-and-cut"])
def test_a_wrong_function_gets_a_clear_error_and_the_model_is_untouched(pack, message, strategy):
    model = knapsack_interdiction(pack)
    with pytest.raises(bilevel.ModelError, match=rf"packer\.solve_with\(\) .*{message}"):
        bilevel.solve(model, strategy, workers=1)
    assert {variable.value for variable in model.component_data_objects(pyo.Var)} == {None}


@pytest.mark.parametrize(
    ("amount", "returned", "message"),
    [
        (None, 2.0, "set none of the follower's variables"),
        (None, False, "returned False, but the follower has a response"),
        (float("nan"), None, "no finite number"),
        (9, None, "'buyer.amount' a value outside its bounds"),
        (7, None, "violates 'buyer.purse'"),
    ],
)
def test_each_kind_of_wrong_answer_is_named(amount, returned, message):
    model = seller_and_buyer()
    model.buyer.purse = pyo.Constraint(expr=model.price * model.buyer.amount <= 20)
    model.buyer.solve_with(lambda: model.buyer.amount.set_value(amount, skip_validation=True) or returned)
    with pytest.raises(bilevel.ModelError, match=message):
        bilevel.Evaluator(model)([[3]])


def test_a_function_that_is_wrong_only_where_the_leader_gains_is_caught():
    model = model_of(level("max y", x=(0, 20, int)), level("min y", "y >= 0.01 * x", y=(0, 5)))
    model.follower.solve_with(lambda: model.follower.y.set_value(4 if model.x.value == 13 else 0.01 * model.x.value))

    class Trying(bilevel.Strategy):
        def run(self, problem, search):
            search.evaluate(np.arange(21)[:, None])

    with pytest.raises(bilevel.ModelError, match=r"not optimal.*x = 13"):
        bilevel.solve(model, Trying())


def test_the_function_may_fail_where_the_follower_or_the_leader_is_infeasible():
    model = model_of(level("max y", "x >= 1", x=(0, 4, int)), level("min y", "y >= x", y=(0, 3, int)))
    model.follower.solve_with(lambda: model.follower.y.set_value({1: 1, 2: 2, 3: 3}[model.x.value]))
    objective, violation = bilevel.Evaluator(model)([[0], [3], [4]])
    assert (violation > 0).tolist() == [True, False, True]
    assert objective[1] == 3


@pytest.mark.filterwarnings("ignore:.*restricts the leader")
def test_the_function_may_refuse_a_decision_that_its_own_constraint_rules_out():
    model = model_of(level("max y", x=(0, 4, int)), level("min y", "y >= x", "x * x <= 5", y=(0, 9, int)))
    model.follower.solve_with(lambda: model.x.value <= 2 and model.follower.y.set_value(model.x.value))
    _, violation = bilevel.Evaluator(model)([[2], [3]])
    assert (violation > 0).tolist() == [False, True]
    result = bilevel.solve(model, "decision-search", workers=1)
    assert (result.status, result.objective) == ("optimal", 2)


@pytest.mark.parametrize("pessimistic", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_simulator_with_few_decisions_is_solved_to_the_optimum_of_enumeration(seed, pessimistic):
    draw = random.Random(seed)
    table = [draw.choice([None, *range(-9, 10)]) for _ in range(10)]
    model = simulated(table.__getitem__, "x + y <= 12", goal="min y + x")
    result = bilevel.solve(model, workers=2, pessimistic=pessimistic)
    truth = min(x + y for x, y in enumerate(table) if y is not None and x + y <= 12)
    assert (result.status, result.objective) == ("optimal", truth)
    assert "defines the response of follower 'follower'" in str(result)


def test_a_simulator_with_a_continuous_decision_gets_a_point_and_no_false_bound():
    result = bilevel.solve(simulated(lambda x: (9 - x) / 2, x=(0, 9)), workers=1)
    assert (result.status, result.objective) == ("feasible", pytest.approx(10.125, rel=1e-4))
    assert "convex" not in str(result)


@pytest.mark.parametrize("strategy", ["kkt", "value-function", "branch-and-cut", "duality", "iterative-cuts"])
def test_strategies_that_need_the_algebra_decline_a_simulator(strategy):
    with pytest.raises(bilevel.Unsupported, match="only a simulator") as refusal:
        bilevel.solve(simulated(float), strategy)
    assert "decision-search" in refusal.value.alternatives


def test_a_simulator_cannot_be_written_and_certifies_only_its_own_response(tmp_path):
    model = simulated(lambda x: 2 * x, goal="max y")
    assert bilevel.certify(holding(model, x=3, y=6))
    assert bilevel.certify(holding(model, x=3, y=7)).reasons == (
        "follower 'follower' has 'follower.y' = 7, but its function gives 6",
    )
    with pytest.raises(bilevel.Unsupported, match="only a simulator"):
        bilevel.write(model, tmp_path / "model.mps")


def test_a_simulator_is_explained_as_one_and_not_drawn():
    model = simulated(float)
    assert "A simulator: the function given" in " ".join(str(bilevel.explain(model)).split())
    with pytest.raises(bilevel.Unsupported, match="only a simulator"):
        bilevel.plot_problem(model)


def test_a_study_tells_two_simulators_apart():
    first, again, other = (model_digest(analyse(simulated(function))) for function in (math.sin, math.sin, math.cos))
    assert first == again != other


def test_a_noisy_simulator_is_refused():
    noise = itertools.count()
    with pytest.raises(bilevel.ModelError, match="two different responses"):
        bilevel.solve(simulated(lambda x: next(noise)), workers=1)


def test_a_simulator_cannot_read_a_stale_response_but_others_may_react_to_it():
    model = model_of(
        level("max z - x", x=(0, 3, int)), first=level("min 0", y=(0, 9)), second=level("min (z - y)**2", z=(0, 9))
    )
    model.first.del_component("goal")
    model.first.solve_with(lambda: model.first.y.set_value(model.x.value**2))
    assert bilevel.solve(model, workers=1).objective == pytest.approx(6)
    model.first.solve_with(lambda: model.first.y.set_value(model.second.z.value + 0))
    with pytest.raises(bilevel.ModelError, match="given only the leader's variables"):
        bilevel.solve(model, workers=1)


def test_the_solve_waits_for_a_running_call_and_allows_no_later_one():
    model = seller_and_buyer()
    has_begun, may_end = threading.Event(), threading.Event()
    model.buyer.solve_with(lambda: (has_begun.set(), may_end.wait()))
    solver = analyse(model).followers[0].solver
    caller = threading.Thread(target=solver.call, args=({0: 3.0},))
    caller.start()
    has_begun.wait()
    assert not solver.access.lock.acquire(blocking=False)
    may_end.set()
    solver.access.close()
    assert (model.price.value, solver.call({0: 3.0})) == (None, None)


def test_a_worker_gets_the_algebra_without_the_function():
    problem = analyse(knapsack_interdiction())
    (sent,) = pickle.loads(pickle.dumps(_without_the_model(problem))).followers
    assert (sent.solver, len(sent.rows)) == (None, len(problem.followers[0].rows))


@pytest.mark.parametrize("wrong", ["kruskal", lambda model: None])
def test_only_a_function_without_arguments_is_taken(wrong):
    with pytest.raises(bilevel.ModelError, match="needs no argument"):
        seller_and_buyer().buyer.solve_with(wrong)
