"""The interdiction and design families, against graph algorithms at every decision."""

import itertools

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, minimize

import bilevel


def subsets(items, most):
    return (set(chosen) for size in range(most + 1) for chosen in itertools.combinations(items, size))


@pytest.mark.parametrize("target", ["flow", "path"])
def test_interdiction_matches_every_attack(target):
    model = bilevel.load("network-interdiction", target=target, rows=2, columns=3, budget=3, seed=1)

    def outcome(attack):
        network = nx.DiGraph(list(model.user.flow))
        for arc in model.attack:
            if target == "flow":
                network.edges[arc]["capacity"] = 0 if arc in attack else model.capacity[arc]
            else:
                network.edges[arc]["weight"] = model.length[arc] + model.delay[arc] * (arc in attack)
        if target == "flow":
            return nx.maximum_flow_value(network, 6, 7)
        return nx.dijkstra_path_length(network, 6, 7, lambda _, __, arc: arc.get("weight", 0))

    attacks = (attack for attack in subsets(model.attack, 3) if sum(model.effort[arc] for arc in attack) <= 3)
    result = bilevel.solve(model, workers=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx((min if target == "flow" else max)(map(outcome, attacks)))


def test_road_closures_match_every_network():
    model = bilevel.load("network-design", rows=2, columns=3, trips=4, seed=2)

    def risk(roads):
        network = nx.Graph([(*road, {"weight": model.length[road]}) for road in roads])
        try:
            ways = [(n, list(nx.all_shortest_paths(network, o, d, "weight"))) for o, d, n in model.trips]
        except nx.NetworkXException:
            return float("inf")
        return sum(n * min(sum(model.exposure[a] for a in itertools.pairwise(p)) for p in paths) for n, paths in ways)

    result = bilevel.solve(model, workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(min(map(risk, subsets(model.open, 7)))))


def test_congestion_matches_each_plans_equilibrium_over_paths():
    model = bilevel.load("network-design", goal="congestion", rows=2, columns=3, trips=3, projects=3, budget=1)

    def travel_time(plan):
        arcs = [arc for arc in model.drivers.volume if tuple(sorted(arc)) not in set(model.open) - plan]
        free, room = (np.array([numbers[arc] for arc in arcs]) for numbers in (model.free_time, model.capacity))
        network = nx.DiGraph(arcs)
        ways = [(k, p) for k, (o, d, _) in enumerate(model.trips) for p in nx.all_simple_edge_paths(network, o, d)]
        uses = np.array([[arc in path for _, path in ways] for arc in arcs], dtype=float)
        serves, cars = np.array([[k == trip for k, _ in ways] for trip in range(3)]), [n for *_, n in model.trips]

        def total(flows, share=0.03):
            return free @ (uses @ flows * (1 + share * (uses @ flows / room) ** 4))

        start, demand = (cars / serves.sum(axis=1)) @ serves, LinearConstraint(serves, cars, cars)
        return total(minimize(total, start, bounds=Bounds(0, 99), constraints=demand, tol=1e-12).x, 0.15)

    result = bilevel.solve(model, workers=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(map(travel_time, subsets(model.open, 1))), rel=2e-4)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("network-interdiction", {"rows": 1}, "'rows' must be from 2 to 100"),
        ("network-interdiction", {"target": "cut"}, "target.*flow"),
        ("network-design", {"goal": "congestion", "projects": 99}, "'projects' must be from 1 to 24"),
        ("hyperparameter-tuning", {"samples": 2}, "'samples' must be from 3 to 10,000"),
    ],
)
def test_bad_parameters_are_named(name, parameters, message):
    with pytest.raises(bilevel.InputError, match=message):
        bilevel.load(name, **parameters)
