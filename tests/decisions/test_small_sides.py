"""Tables of responses, chains, penalties and blocks, each against brute force, with near misses."""

import itertools
import random

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel
from bilevel._building.lattice import enumerated_optimum, integer_points
from bilevel.toolkit import Expr, Program, Row, Variable


def bits(count):
    return list(itertools.product((0, 1), repeat=count))


def dot(coefficients, values):
    return sum(c * values[k] for k, c in enumerate(coefficients))


def optimal(options, cost):
    least = min(map(cost, options), default=0)
    return [option for option in options if cost(option) <= least + 1e-12]


def check(model, truth, strategy="decision-search", **options):
    result = bilevel.solve(model, strategy, workers=1, **options)
    expected = ("infeasible", None) if truth is None else ("optimal", pytest.approx(truth, rel=2e-4, abs=2e-4))
    assert (result.status, result.objective) == expected
    assert "discarded_bound" not in result.details
    return result


@pytest.mark.parametrize("seed", range(20))
def test_integer_points_are_those_of_brute_force(seed):
    draw = random.Random(seed)
    variables = {j: Variable(f"v{j}", draw.randint(-2, 0), draw.randint(0, 2) + 0.5, True) for j in (7, 2, 4, 0)}
    rows = []
    for _ in range(2):
        body = Expr.affine({j: draw.randint(-3, 3) / 10 for j in variables}, 0.3)
        rows.append(Row(body, draw.choice([-np.inf, 0.1, 0.4]), 0.4))
    a, b, c, d = map(Expr.variable, variables)
    program = Program(variables, [*rows, Row(a * b, upper=1.0)], (a + 2 * b + 9) ** -1 * (c - 0.3) + d * a)
    box = itertools.product(*(range(int(v.lower), int(v.upper) + 1) for v in variables.values()))
    points = [dict(zip(variables, values, strict=True)) for values in box]
    inside = [point for point in points if all(row.excess(point) < 1e-12 for row in rows)]
    assert integer_points(program).T.tolist() == [list(point.values()) for point in inside]
    values = [program.objective.value(point) for point in inside if point[7] * point[2] <= 1]
    best = enumerated_optimum(program)
    assert program.objective.value(best) == pytest.approx(min(values)) if values else best is None


@pytest.mark.parametrize("seed", range(10))
def test_a_table_of_responses_keeps_ties_and_both_kinds_of_row(seed):
    draw = random.Random(seed)
    ours, theirs, harm, load = ([draw.randint(1, 3) for _ in range(4)] for _ in range(4))
    limit = draw.randint(3, 5)

    def cost(x, y):
        return -dot(theirs, y) / (1 + dot(ours, x) + dot(theirs, y))

    def loss(x, y):
        return dot(harm, y) * (1 + x[0]) - dot(ours, x)

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), domain=pyo.Binary)
    m.f = bilevel.Follower()
    m.f.y = y = pyo.Var(range(4), domain=pyo.Binary)
    m.f.count = pyo.Constraint(expr=sum(y.values()) == 2)
    m.f.vacant = pyo.Constraint(range(4), rule=lambda _, k: y[k] <= 1 - m.x[k])
    m.f.cost = pyo.Objective(expr=cost(m.x, y))
    m.coupling = pyo.Constraint(expr=dot(load, y) <= limit)
    m.loss = pyo.Objective(expr=loss(m.x, y))
    values = []
    for x in bits(4):
        options = [each for each in bits(4) if sum(each) == 2 and not dot(x, each)]
        values += [loss(x, each) for each in optimal(options, lambda r, x=x: cost(x, r)) if dot(load, each) <= limit]
    check(m, min(values, default=None), reductions=False)


@pytest.mark.parametrize("seed", range(8))
def test_a_chain_takes_the_first_followers_ties_and_the_range_of_prices(seed):
    """The first follower commits two of three plants of size 1, with many ties. The second dispatches them."""
    draw = random.Random(seed)
    fixed = [draw.randint(1, 2) for _ in range(3)]
    marginal = draw.sample(range(1, 9), 3)
    demand = draw.choice([1, 1.5])
    sense = draw.choice([-1, 1])
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), domain=pyo.Binary)
    m.first = bilevel.Follower()
    m.first.on = on = pyo.Var(range(3), domain=pyo.Binary)
    m.first.count = pyo.Constraint(expr=sum(on.values()) == 2)
    m.first.cost = pyo.Objective(expr=dot(fixed, on) + dot(m.x.values(), on))
    m.second = bilevel.Follower()
    m.second.made = made = pyo.Var(range(3), bounds=(0, None))
    m.second.size = pyo.Constraint(range(3), rule=lambda _, k: made[k] <= on[k])
    m.second.balance = pyo.Constraint(expr=sum(made.values()) == demand)
    m.second.cost = pyo.Objective(expr=dot(marginal, made))
    m.loss = pyo.Objective(expr=sense * m.second.dual(m.second.balance) * (1 + made[0]) + 0.3 * sum(m.x.values()))
    values = []
    for x in bits(2):
        for plan in optimal([each for each in bits(3) if sum(each) == 2], lambda r, x=x: dot(fixed, r) + dot(x, r)):
            cheap, dear = sorted((k for k in range(3) if plan[k]), key=marginal.__getitem__)
            prices = [marginal[dear]] if demand > 1 else [marginal[cheap], marginal[dear]]
            output = {cheap: 1, dear: demand - 1}.get(0, 0)
            values += [sense * price * (1 + output) + 0.3 * sum(x) for price in prices]
    check(m, min(values))


@pytest.mark.parametrize("miss", ["none", "reward", "negative", "other product", "tiny"])
@pytest.mark.parametrize("seed", range(3))
def test_a_step_is_skipped_only_if_its_penalty_is_unpaid(miss, seed):
    draw = random.Random(seed)
    base = [draw.randint(1, 4) for _ in range(4)]
    penalty = [draw.randint(1, 4) for _ in range(4)]
    harm = [draw.randint(1, 9) for _ in range(4)]
    dearest = base.index(max(base))
    penalty[dearest] = {"reward": -5, "tiny": 1e-4}.get(miss, penalty[dearest])
    lowest = -1 if miss == "negative" else 0

    def cost(x, y):
        return sum((base[k] + penalty[k] * x[k]) * y[k] for k in range(4))

    def gain(x, y):
        other = 7 * x[dearest] * y[dearest - 1 if dearest else 3] if miss == "other product" else 0
        return sum((harm[k] + 9 * x[k]) * y[k] for k in range(4)) + other

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), domain=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.x.values()) <= 2)
    m.f = bilevel.Follower()
    m.f.y = pyo.Var(range(4), bounds=(lowest, 1))
    m.f.one = pyo.Constraint(expr=sum(m.f.y.values()) == 1)
    m.f.cost = pyo.Objective(expr=cost(m.x, m.f.y))
    m.gain = pyo.Objective(expr=gain(m.x, m.f.y), sense=pyo.maximize)
    vertices = [y for y in itertools.product(range(lowest, 2), repeat=4) if sum(y) == 1]
    plans = [x for x in bits(4) if sum(x) <= 2]
    check(m, max(gain(x, y) for x in plans for y in optimal(vertices, lambda r, x=x: cost(x, r))))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Constraint 'f.budget'")
@pytest.mark.parametrize("link", ["none", "row", "term", "follower's row", "follower's term", "infeasible"])
def test_blocks_are_solved_apart_only_if_nothing_joins_them(link):
    """One follower picks one of three options at each of eight places, and the leader may close or tax some."""
    draw = random.Random(link)
    places, options = range(8), range(3)
    costs = [draw.sample(range(1, 9), 3) for _ in places]
    harms = [[draw.randint(-9, 9) for _ in options] for _ in places]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(places, domain=pyo.Binary)
    m.f = bilevel.Follower()
    m.f.y = y = pyo.Var(places, options, bounds=(0, 1))
    m.f.one = pyo.Constraint(places, rule=lambda _, p: sum(y[p, :]) == 1)

    def price(x, p, k):
        taxer = 7 if link == "follower's term" and p == 0 else p
        return costs[p][k] + (9 * x[taxer] if costs[p][k] == min(costs[p]) else 0)

    def extra(x):
        return 5 + (30 * x[0] * x[7] - 20 * x[0] - 20 * x[7] if link == "term" else x[0] + x[7])

    m.f.cost = pyo.Objective(expr=sum(price(m.x, p, k) * y[p, k] for p, k in y))
    m.loss = pyo.Objective(expr=sum(harms[p][k] * y[p, k] for p, k in y) + extra(m.x))
    if link in ("row", "follower's row"):
        (m if link == "row" else m.f).budget = pyo.Constraint(expr=sum(m.x.values()) <= 1)
    if link == "infeasible":
        m.half = pyo.Constraint(expr=y[7, costs[7].index(max(costs[7]))] >= 0.5)
    values = []
    for x in bits(8):
        if "row" not in link or sum(x) <= 1:
            picks = [min(options, key=lambda k, p=p, x=x: price(x, p, k)) for p in places]
            values.append(sum(harms[p][picks[p]] for p in places) + extra(x))
    result = check(m, None if link == "infeasible" else min(values), "auto")
    if link == "none":
        assert result.details["independent_blocks"] == 2
        whole = check(m, min(values), "auto", reductions={"independent-blocks": False})
        assert "independent_blocks" not in whole.details
    if "row" in link:
        assert "independent_blocks" not in result.details


def test_a_chain_that_passes_on_a_continuous_variable_gets_no_bound():
    """The first follower is indifferent, and the optimum of -1 needs it to pick the middle of its range."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.Binary)
    m.first = bilevel.Follower()
    m.first.y = pyo.Var(bounds=(0, 2))
    m.first.cost = pyo.Objective(expr=m.x * m.first.y)
    m.second = bilevel.Follower()
    m.second.z = pyo.Var(bounds=(0, 2))
    m.second.below = pyo.Constraint(expr=m.second.z <= m.first.y)
    m.second.above = pyo.Constraint(expr=m.second.z <= 2 - m.first.y)
    m.second.gain = pyo.Objective(expr=m.second.z, sense=pyo.maximize)
    m.loss = pyo.Objective(expr=-m.second.z)
    result = bilevel.solve(m, "decision-search")
    assert (result.status, result.bound) == ("feasible", None)


def test_local_search_swaps_its_way_to_the_best_of_too_many_decisions():
    harm = random.Random(0).sample(range(1, 200), 36)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(36), domain=pyo.Binary)
    m.count = pyo.Constraint(expr=sum(m.x.values()) == 18)
    m.f = bilevel.Follower()
    m.f.y = pyo.Var(range(36), bounds=(0, 1))
    m.f.serve = pyo.Constraint(range(36), rule=lambda f, k: f.y[k] >= m.x[k])
    m.f.cost = pyo.Objective(expr=sum(m.f.y.values()))
    m.loss = pyo.Objective(expr=dot(harm, m.f.y))
    result = bilevel.solve(m, "decision-search", reductions=False)
    assert result.objective == pytest.approx(sum(sorted(harm)[:18]))
