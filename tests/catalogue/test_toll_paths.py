"""`toll-paths` against enumeration, also after users change the model."""

import math

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from catalogue.toll_oracle import best_revenue, earnings, random_network, tolled_edges
from hypothesis import given
from hypothesis import strategies as st

import bilevel
from bilevel.engine.core.search import Search
from bilevel.problems.toll_setting import pruning

seeds = st.integers(0, 10**6)


def model_of(graph, trips, **parameters):
    return bilevel.load("toll-setting", graph=graph, commodities=trips, **parameters)


def assert_solves(model, revenue, **options):
    result = bilevel.solve(model, "toll-paths", gap=1e-6, **options)
    assert not [entry for entry in result.history if entry["event"] == "rejected"]
    assert "discarded_bound" not in result.details
    if revenue is None:
        assert result.status == "infeasible"
    else:
        assert result.status == "optimal"
        assert result.objective == pytest.approx(revenue, rel=2e-6, abs=1e-9)
        assert result.bound >= revenue * (1 - 1e-7) - 1e-9


@given(seeds, st.booleans(), st.sampled_from([0, 3]))
def test_reaches_the_enumerated_optimum(seed, prune, patience):
    graph, trips = random_network(seed)
    model, best = model_of(graph, trips, prune=prune), best_revenue(graph, trips)
    assert_solves(model, best, patience=patience)
    tolls = [model.toll[edge].value for edge in tolled_edges(graph)]
    assert earnings(graph, trips, tolls) == pytest.approx(best, rel=2e-6, abs=1e-9)


@given(seeds, st.sampled_from([1e-6, 1 / 3, 1e6]), st.sampled_from([1e-4, 1, 1e6]))
def test_units_do_not_matter(seed, money, traffic):
    graph, trips = random_network(seed)
    best = best_revenue(graph, trips)
    for *_, data in graph.edges(data=True):
        data["cost"] *= money
    result = bilevel.solve(model_of(graph, [(a, b, demand * traffic) for a, b, demand in trips]), "toll-paths")
    assert result.status == "optimal"
    assert result.objective / money / traffic == pytest.approx(best, rel=1e-4, abs=1e-9)


@given(seeds)
def test_costs_of_very_different_sizes_give_no_false_claim(seed):
    graph, trips = random_network(seed, costs=[0.01, 0.3, 1, 7, 500, 40_000, 1e6])
    result, best = bilevel.solve(model_of(graph, trips), "toll-paths"), best_revenue(graph, trips)
    assert result.objective <= best * (1 + 1e-6) + 1e-9
    assert result.bound >= best * (1 - 1e-6)


@given(seeds, st.sampled_from([0, 12, 40]))
def test_stays_exact_when_there_are_too_many_paths_to_list(seed, steps):
    graph, trips = random_network(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pruning, "_MOST_LABELS", steps)
        assert_solves(model_of(graph, trips), best_revenue(graph, trips))


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_agrees_with_kkt_on_the_unpruned_model(solver):
    size = {"rows": 3, "columns": 3, "commodities": 4, "toll_share": 0.3, "seed": 1}
    second = bilevel.solve(bilevel.load("toll-setting", prune=False, **size), "kkt", gap=1e-6)
    assert second.status == "optimal" and second.objective > 0
    assert_solves(bilevel.load("toll-setting", **size), second.objective, solver=solver, patience=0)


def test_every_plan_on_the_way_states_what_its_tolls_earn(monkeypatch):
    """A time limit may make any of them the answer, so each must break its ties the leader's way."""
    graph, trips = random_network(3, costs=range(5, 30), nodes=8, tolled=12, commodities=12)
    model, pairs, propose = model_of(graph, trips), [], Search.propose

    def spy(search, point):
        tolls = [point[search.problem.index(model.toll[edge])] for edge in tolled_edges(graph)]
        pairs.append((-search.problem.leader.objective.value(point), earnings(graph, trips, tolls)))
        return propose(search, point)

    monkeypatch.setattr(Search, "propose", spy)
    bilevel.solve(model, "toll-paths", gap=0.01)
    stated, earned = zip(*pairs, strict=True)
    assert stated == pytest.approx(earned)


@given(seeds, st.sets(st.sampled_from(["caps", "floors", "fixed", "whole", "budget", "same", "closed"]), min_size=1))
def test_changes_to_the_model_are_honoured(seed, changes):
    graph, trips = random_network(seed, tolled=4)
    model, edges, draw = model_of(graph, trips, prune=False), tolled_edges(graph), np.random.default_rng(seed)
    tolls, rules = [model.toll[edge] for edge in edges], []
    lower = draw.integers(0, 5, 4) / 2 if "floors" in changes else np.zeros(4)
    upper = lower + (draw.integers(2, 9, 4) / 2 if "caps" in changes else 60)
    for toll, low, high in zip(tolls, lower.tolist(), upper.tolist(), strict=True):
        toll.bounds = low, high
        toll.domain = pyo.Integers if "whole" in changes else pyo.Reals
    if "fixed" in changes:
        lower[0] = upper[0] = math.ceil(lower[0])
        tolls[0].fix(float(lower[0]))
    if "budget" in changes:
        model.budget = pyo.Constraint(expr=sum(tolls) + 1 <= 6)
        rules.append(([1, 1, 1, 1], -math.inf, 5))
    if "same" in changes:
        model.same = pyo.Constraint(expr=tolls[1] == tolls[2])
        rules.append(([0, 1, -1, 0], 0, 0))
    if "closed" in changes:
        graph.edges[edges[3]]["cost"] = 1000
        for commodity in model.commodity.values():
            commodity.flow[edges[3]].fix(0)
    if "whole" in changes:
        lower, upper = np.ceil(lower), np.floor(upper)
    assert_solves(model, best_revenue(graph, trips, lower, upper, rules, "whole" in changes))


@pytest.fixture
def bridge():
    """Two commodities would pay 8 and 3 for the bridge from a to b. A toll of 3 earns 12; one of 8 earns 8."""
    graph = nx.DiGraph()
    graph.add_edge("a", "b", cost=2, toll=True)
    graph.add_weighted_edges_from([("a", "c", 5), ("c", "b", 5), ("d", "a", 1), ("d", "b", 6)], weight="cost")
    return model_of(graph, [("a", "b", 1), ("d", "b", 3)], prune=False)


def test_auto_takes_toll_paths(bridge):
    result = bilevel.solve(bridge)
    assert (result.status, result.strategy, result.objective) == ("optimal", "toll-paths", pytest.approx(12))
    assert bridge.toll["a", "b"].value == pytest.approx(3)


def test_a_constant_in_the_objective_and_its_sense_are_honoured(bridge):
    bridge.revenue.deactivate()
    bridge.deficit = pyo.Objective(expr=100 - bridge.revenue.expr)
    result = bilevel.solve(bridge, "toll-paths")
    assert (result.status, result.objective) == ("optimal", pytest.approx(88))
    assert 87.99 <= result.bound <= 88


def test_a_toll_without_an_upper_bound_and_a_new_leader_variable_are_honoured(bridge):
    bridge.toll.setub(None)
    assert_solves(bridge, 12)
    bridge.toll.setub(50)
    bridge.excess = pyo.Var(bounds=(0, None))
    bridge.floor = pyo.Constraint(expr=bridge.toll["a", "b"] == 4 + bridge.excess)
    assert_solves(bridge, 8)


@pytest.mark.parametrize(("domain", "sign"), [(pyo.Binary, 1), (pyo.NonNegativeReals, -1)])
def test_a_model_written_by_hand_is_recognised(domain, sign):
    graph, trips = random_network(0, costs=range(5, 30))
    edges, tolled = list(graph.edges), tolled_edges(graph)
    model = pyo.ConcreteModel()
    model.fee = pyo.Var(tolled, within=pyo.NonNegativeReals)
    model.driver, income = bilevel.Follower(range(len(trips))), 0
    for driver, (origin, destination, demand) in zip(model.driver.values(), trips, strict=True):
        driver.use = use = pyo.Var(edges, within=domain)
        driver.nodes = pyo.ConstraintList()
        for node in graph:
            net = sum(sign * ((edge[0] == node) - (edge[1] == node)) * use[edge] for edge in edges)
            driver.nodes.add(net == sign * ((node == origin) - (node == destination)))
        paid = sum(model.fee[edge] * use[edge] for edge in tolled)
        driver.time = pyo.Objective(expr=paid + sum(graph.edges[edge]["cost"] * use[edge] for edge in edges))
        income += demand * paid
    model.income = pyo.Objective(expr=income, sense=pyo.maximize)
    best = best_revenue(graph, trips)
    assert best > 0
    assert_solves(model, best)


def test_impossible_rules_are_infeasible(bridge):
    bridge.floor = pyo.Constraint(expr=bridge.toll["a", "b"] >= 9)
    assert_solves(bridge, None)


def capacity(model):
    model.limit = pyo.Constraint(expr=sum(own.flow["a", "b"] for own in model.commodity.values()) <= 1)


def upkeep(model):
    model.revenue.expr -= 2 * model.commodity[1].flow["a", "b"]


def tax(model):
    model.revenue.expr -= 0.5 * model.toll["a", "b"]


def subsidy(model):
    model.toll.setlb(-1)


def narrow_bridge(model):
    model.commodity[1].flow["a", "b"].setub(0.25)


def side_constraint(model):
    model.commodity[1].detour = pyo.Constraint(expr=model.commodity[1].flow["d", "b"] >= 0.75)


def thrifty_travellers(model):
    model.commodity[1].cost.expr += model.toll["a", "b"] * model.commodity[1].flow["a", "b"]


def no_other_way(model):
    model.commodity[1].flow["d", "b"].fix(0)
    model.commodity[1].flow["a", "c"].fix(0)


def one_toll_twice(model):
    model.commodity[1].cost.expr += model.toll["a", "b"] * model.commodity[1].flow["d", "a"]
    model.revenue.expr += 3 * model.toll["a", "b"] * model.commodity[1].flow["d", "a"]


def toll_that_the_leader_does_not_get(model):
    model.fee = pyo.Var(bounds=(0, 2))
    model.commodity[1].cost.expr += model.fee * model.commodity[1].flow["d", "b"]


def sponsored_road(model):
    model.revenue.expr += 19 * model.commodity[1].flow["d", "b"]


def paid_to_drive(model):
    model.commodity[1].cost.expr -= 2 * model.commodity[1].flow["d", "a"]


def two_travellers(model):
    for node, supply in (("d", 2), ("b", -2)):
        balance = model.commodity[1].balance[node]
        balance.set_value(balance.body == supply)


def nonlinear_rule(model):
    model.rule = pyo.Constraint(expr=model.toll["a", "b"] ** 2 <= 4)


@pytest.mark.parametrize(
    ("change", "named", "revenue"),
    [
        (capacity, "'limit'", 8),
        (upkeep, r"commodity\[1\].flow\[a,b\]", 10),
        (tax, "'revenue'", 10.5),
        (subsidy, r"toll\[a,b\]", 12),
        (narrow_bridge, r"commodity\[1\].flow\[a,b\]", 8),
        (side_constraint, r"commodity\[1\].detour", 8),
        (thrifty_travellers, r"commodity\[1\].flow\[a,b\]", 8),
        (no_other_way, r"commodity\[1\]' has no toll-free path", 32),
        (one_toll_twice, "one toll on several arcs", 10.5),
        (toll_that_the_leader_does_not_get, r"gain from 'commodity\[1\].flow", 20),
        (sponsored_road, r"gains more from 'commodity\[1\].flow\[d,b\]", 27),
        (paid_to_drive, r"commodity\[1\].flow\[d,a\]", 20),
        (two_travellers, "does not send one unit", 32),
        (nonlinear_rule, "'rule'", 8),
    ],
)
def test_other_changes_are_declined_by_name_and_left_to_general_strategies(bridge, change, named, revenue):
    change(bridge)
    with pytest.raises(bilevel.Unsupported, match=named):
        bilevel.solve(bridge, "toll-paths")
    result = bilevel.solve(bridge)
    assert (result.status, result.objective) == ("optimal", pytest.approx(revenue, rel=1e-4))


@pytest.mark.parametrize("name", ["knapsack-interdiction", "random-linear", "strategic-bidding", "textbook"])
def test_other_problems_are_declined(name):
    with pytest.raises(bilevel.Unsupported, match="toll-paths cannot take this problem"):
        bilevel.solve(bilevel.load(name), "toll-paths")


def test_a_network_without_tolls_earns_nothing():
    assert_solves(bilevel.load("toll-setting", toll_share=0, commodities=2), 0)


def test_no_time_gives_no_claim(bridge):
    result = bilevel.solve(bridge, "toll-paths", time_limit=1e-9)
    assert (result.status, result.bound, result.stop_reason) == ("unknown", None, "time limit")


def test_negative_patience_is_refused(bridge):
    with pytest.raises(bilevel.InputError, match="patience must be 0 or more"):
        bilevel.solve(bridge, "toll-paths", patience=-1)
