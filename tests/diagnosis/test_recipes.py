"""The recipes in examples/recipes, each against enumeration."""

import functools
import itertools
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import bilevel
from bilevel.model.ownership import SEVERAL_LEADERS_RECIPE, THREE_LEVELS_RECIPE

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "examples" / "recipes"


@pytest.fixture(autouse=True)
def on_one_core(monkeypatch):
    monkeypatch.setattr(bilevel, "solve", functools.partial(bilevel.solve, workers=1))


def recipe(name):
    return SimpleNamespace(**runpy.run_path(str(FOLDER / f"{name}.py")))


def test_recipes_are_short_and_public_and_refusals_point_to_them():
    for path in FOLDER.glob("*.py"):
        text = path.read_text(encoding="utf-8")
        assert text.count("\n") < 100 and "from bilevel" not in text
    assert all((ROOT / pointer.split()[-1]).exists() for pointer in (THREE_LEVELS_RECIPE, SEVERAL_LEADERS_RECIPE))


@pytest.mark.slow
@pytest.mark.parametrize(("protections", "attacks"), [(2, 2), (1, 3)])
def test_defender_attacker_defender(protections, attacks):
    grid = recipe("defender_attacker_defender")

    def merit_order_cost(lost):
        cost, left = 0, grid.DEMAND
        for plant in sorted(set(grid.PLANTS) - lost, key=grid.COST.get):
            output = min(left, grid.CAPACITY[plant])
            cost, left = cost + output * grid.COST[plant], left - output
        return cost + left * grid.SHORTAGE_COST

    def worst(protected):
        return max(merit_order_cost(set(hit) - set(protected)) for hit in itertools.combinations(grid.PLANTS, attacks))

    truth = min(map(worst, itertools.combinations(grid.PLANTS, protections)))
    protected, lower, upper = grid.solve(protections, attacks)
    assert worst(protected) == truth
    assert (lower, upper) == pytest.approx((truth, truth), rel=1e-3)


@pytest.mark.slow
def test_two_stage_robust():
    """The cost is convex in the demand, so one LP over the budget's vertices values each choice of depots."""
    data = recipe("two_stage_robust")
    surges = np.array(list(itertools.permutations([0, 0.5, 1])))
    # Columns: three capacities, the worst cost, and for each vertex nine flows and three shortages.
    supply = np.hstack([np.kron(np.eye(3), np.ones(3)), np.zeros((3, 3))])
    stage = np.vstack([supply, -np.tile(np.eye(3), 4), [*np.ravel(data.SHIPPING_COST), *[data.SHORTAGE_COST] * 3]])
    first = np.zeros((7, 4))
    first[[0, 1, 2, 6], [0, 1, 2, 3]] = -1
    matrix = np.hstack([np.tile(first, (6, 1)), np.kron(np.eye(6), stage)])
    limits = np.concatenate([[0, 0, 0, *-(data.DEMAND + data.SURGE * surge), 0] for surge in surges])

    def cost(is_open):
        bounds = [(0, data.LARGEST * flag) for flag in is_open] + [(0, None)] * 73
        rest = linprog([*data.CAPACITY_COST, 1, *[0] * 72], matrix, limits, bounds=bounds).fun
        return np.dot(data.OPENING_COST, is_open) + rest

    truth = min(map(cost, itertools.product([0, 1], repeat=3)))
    _, lower, upper = data.solve(budget=1.5)
    assert lower - 1e-6 <= truth <= upper + 1e-6 <= 1.001 * lower + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("rounds", [1, 20])
def test_several_leaders(rounds):
    market = recipe("several_leaders")
    model = market.build()
    gains = market.diagonalize(model, rounds=rounds)
    outputs = model.output.extract_values()

    def profit(firm, own):
        total = own + sum(outputs.values()) - outputs[firm]
        entrant = np.clip((market.HIGHEST_PRICE - market.ENTRANT_COST - total) / 2, 0, 10)
        return (market.HIGHEST_PRICE - total - entrant - market.COST[firm]) * own

    for firm, gain in gains.items():
        enumerated = profit(firm, np.linspace(0, 10, 10_001)).max() - profit(firm, outputs[firm])
        assert gain == pytest.approx(enumerated, abs=1e-3)
    assert (max(gains.values()) < 1e-3) == (rounds > 1)
    if rounds > 1:  # Where 13.5 - 2 north - south = 0 = 11.5 - north - 2 south.
        assert outputs == pytest.approx({"north": 31 / 6, "south": 19 / 6}, abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_from_matrices(seed):
    draw = np.random.default_rng(seed)
    c, d, f = draw.integers(-5, 6, (3, 2))
    A, B, C, D = draw.choice([-3, -1, 1, 2, 4], (4, 2, 2))
    a, b = draw.integers(4, 12, (2, 2))
    grid = np.array(list(itertools.product(range(4), repeat=2)))
    values = []
    for x in grid:
        allowed = [y for y in grid if (C @ x + D @ y <= b).all()]
        best = min((f @ y for y in allowed), default=None)
        values += [c @ x + d @ y for y in allowed if f @ y == best and (A @ x + B @ y <= a).all()]
    settings = {"x_bounds": (0, 3), "y_bounds": (0, [3, 3]), "x_integer": True, "y_integer": [True, True]}
    model = recipe("from_matrices").from_matrices((c, d, f), (A, B, a), (sparse.coo_array(C), D, b), **settings)
    assert bilevel.solve(model).objective == (pytest.approx(min(values)) if values else None)
