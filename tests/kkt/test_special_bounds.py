"""Each special bound, cut and reformulation against brute force, where its conditions hold and where one fails.

BILEVEL_TEST_SEEDS=20 draws more models.
"""

import itertools
import math
import os
import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from builders import level, model_of
from kkt.flow_followers import NEAR_MISSES, SHAPES, at, drawn, feasible_decisions, optimum

import bilevel
from bilevel._building.duality.break_even import multiplier_ranges
from bilevel._building.duality.exact_penalty import capacity_multiplier_ranges
from bilevel._building.duality.gap import duality_gap, primal_dual_inequality
from bilevel._building.duality.integrality import add_implied_integrality
from bilevel._building.duality.merit_order import merit_order_cuts
from bilevel._building.duality.routes import routes_of
from bilevel.reformulation.cones import dualise_cones
from bilevel.strategies.duality import Duality
from bilevel.strategies.duality.budgets import longest_detour
from bilevel.strategies.duality.formulation import formulate
from bilevel.strategies.duality.roles import roles_of
from bilevel.strategies.kkt.bilinear import replace_bilinear_terms
from bilevel.strategies.kkt.forms.pair_bounds import with_proven_bounds
from bilevel.strategies.kkt.forms.single_level import reformulate
from bilevel.strategies.kkt.hulls import Hull
from bilevel.strategies.kkt.presolve import presolve
from bilevel.strategies.kkt.products import linearize_products
from bilevel.toolkit import Clock, Expr, Program, Row, Variable
from bilevel.toolkit.conversion import analyse
from bilevel.toolkit.optimality import optimality_conditions
from bilevel.toolkit.solvers import optimize

SEEDS = int(os.environ.get("BILEVEL_TEST_SEEDS", "1"))
pytestmark = pytest.mark.slow


def cases(shapes=SHAPES):
    """Yields a label, a problem, and its feasible decisions with their brute-force results.

    By default each near miss is drawn for paths and for one other shape, and two decisions are kept.
    """
    for shape, (k, miss), seed in itertools.product(shapes, enumerate(NEAR_MISSES), range(SEEDS)):
        if SEEDS == 1 and shape not in ("path", SHAPES[1 + k % 4]):
            continue
        problem = drawn(shape, miss, seed + k)
        feasible = feasible_decisions(problem)
        yield (shape, miss, seed + k), problem, feasible if SEEDS > 1 else feasible[:1] + feasible[1:][-1:]


def dual_of(problem):
    """The follower's conditions, and its dual, as a program that minimizes minus the dual objective."""
    dual = problem.program(problem.leader.variables)
    conditions = optimality_conditions(problem, problem.followers[0], dual)
    dual.rows = [Row(residual, 0.0, 0.0) for residual in conditions.stationarity().values()]
    dual.objective = (duality_gap(conditions) - conditions.objective) * conditions.objective_scale
    return conditions, dual


def optimal_multipliers(dual, decision, least, objective):
    program = at(decision, dual)
    program.rows.append(Row(program.objective, upper=1e-9 - least))
    return optimum(replace(program, objective=objective))


@pytest.mark.parametrize("prove", [multiplier_ranges, capacity_multiplier_ranges])
def test_each_response_keeps_multipliers_within_the_bounds(prove):
    acted = Counter()
    for label, problem, decisions in cases():
        conditions, dual = dual_of(problem)
        ranges, bounded = prove(conditions, problem.box, Clock()), dual.copy()
        for j, (low, high) in ranges.items():
            bounded.restrict(j, low, high)
        add_implied_integrality(conditions, ranges, problem.box, bounded)
        acted["bounds"] += any(0 < high < math.inf for _, high in ranges.values())
        acted["integers"] += len(bounded.variables) > len(dual.variables)
        for decision, least, _, _ in decisions if ranges else []:
            assert -optimum(at(decision, bounded))[0] == pytest.approx(least, abs=1e-5), label
            for price, sign in itertools.product(conditions.shadow_prices().values(), (1, -1)):
                ends = [optimal_multipliers(each, decision, least, price * sign)[0] for each in (dual, bounded)]
                assert ends[1] == pytest.approx(ends[0], abs=1e-5), label
    assert acted["bounds"] >= 6
    assert acted["integers"] >= 3 or prove is capacity_multiplier_ranges


def test_cuts_hold_at_kkt_points():
    rng, count = random.Random(0), Counter()
    for label, problem, decisions in cases(["market", "supply"]):
        conditions, dual = dual_of(problem)
        box = dual.box() | problem.box
        cuts = list(merit_order_cuts(conditions, box))
        count["merit order"] += bool(cuts)
        if (inequality := primal_dual_inequality(conditions, box)) is not None:
            count["primal-dual"] += 1
            cuts.append(inequality)
        for decision, least, _, response in decisions:
            direction = Expr.affine({side.multiplier: rng.random() for side in conditions.sides if not side.equality})
            point = decision | response | optimal_multipliers(dual, decision, least, direction)[1]
            assert max((cut.excess(point) for cut in cuts), default=0) < 1e-5, label
    assert min(count["merit order"], count["primal-dual"]) >= 4


def test_routes_and_detours_bound_the_followers_cost():
    recognised = finite = 0
    for label, problem, _ in cases(["path"]):
        routes = routes_of(problem, problem.followers[0])
        if routes is None or routes.is_lossy:
            continue
        recognised += 1
        most = longest_detour(routes, problem) * sum(routes.supplies.values()) * routes.scale
        finite += math.isfinite(most)
        assert all(least <= most for _, least, _, _ in feasible_decisions(problem)), label
    assert 6 * SEEDS <= recognised <= 15 * SEEDS and finite


def test_a_fractional_bound_on_a_binary_does_not_shrink_the_budget():
    """The duty forces a = 1, which FBBT sees as a >= 0.3. The budget still pays for b, which leaves the third road."""
    leader = level("max u + 2*v + 9*w", "a + b <= 2", "10*a >= 3", a=(0, 1, int), b=(0, 1, int))
    roads = dict.fromkeys("uvw", (0, None))
    problem = analyse(
        model_of(leader, level("min u + 2*v + 9*w", "u + v + w == 1", "u <= 1 - a", "v <= 1 - b", **roads))
    )
    routes = routes_of(problem, problem.followers[0])
    assert longest_detour(routes, problem) * routes.scale == pytest.approx(9)


def leaders_value(problem, decision, least, value):
    """Adds the best shadow price to the leader's value. The response does not restrict it."""
    conditions, dual = dual_of(problem)
    for j, price in conditions.shadow_prices().items():
        dual.add_row(price, -200, 200)
        value += optimal_multipliers(dual, decision, least, price * problem.leader.objective.linear[j])[0]
    return value


def value_at(program, decision):
    fixed = program.copy()
    for j, value in decision.items():
        fixed.restrict(j, value, value)
    return optimize(fixed, Clock()).objective


def test_the_strong_duality_model_is_exact_at_each_decision():
    kinds = Counter()
    for label, problem, decisions in cases():
        roles = roles_of(problem, high_point=True, preferences=True)
        formulation = formulate(problem, roles, Clock(), keep_primal=True, vertices=True)
        kinds.update(
            {variable.name.rpartition(".")[2].partition("[")[0] for variable in formulation.program.variables.values()}
        )
        for decision, least, value, _ in decisions:
            truth = leaders_value(problem, decision, least, value)
            assert value_at(formulation.program, decision) == pytest.approx(truth, abs=1e-3), label
    assert all(kinds[kind] for kind in ("potential", "length", "used", "steps", "dual_factor", "product")), kinds


def test_the_presolved_kkt_system_is_exact_at_each_decision():
    replaced = linearized = 0
    for label, problem, decisions in cases():
        single = reformulate(problem, Clock())
        replaced += len(replace_bilinear_terms(single, Clock()))
        presolve(single, Clock(), needs_bounds=True)
        linearized += linearize_products(single)
        program = with_proven_bounds(single, Clock())
        program.sos1 = [(pair.slack, pair.multiplier) for pair in single.pairs]
        for decision, least, value, _ in decisions[-SEEDS:]:
            truth = leaders_value(problem, decision, least, value)
            assert value_at(program, decision) == pytest.approx(truth, abs=1e-3), label
    assert replaced and linearized


@pytest.mark.parametrize(
    ("limit", "is_replaced"), [("y <= 4", True), ("y <= 5 - p / 2", False)], ids=["fixed limit", "moving limit"]
)
def test_a_bilinear_term_in_a_leaders_constraint(limit, is_replaced):
    """The buyer takes all it may while p <= 3. The seller earns most at p = 3, where the moving limit is 3.5."""
    leader = level("max r", "r <= p * y", p=(0, 6), r=(None, None))
    model = model_of(leader, level("min p * y + 3 * z", "y + z == 6", limit, y=(0, None), z=(0, None)))
    result = bilevel.solve(model, "kkt", reductions=False)
    assert (result.status, result.objective) == ("optimal", pytest.approx(12 if is_replaced else 10.5, rel=1e-4))
    assert ("followers_with_bilinear_terms_replaced" in result.details) is is_replaced


def stackelberg_game(seed, miss):
    """The leader mixes two actions, p and q. The follower mixes three, with payoffs that depend on p and q."""
    rng = random.Random(seed)

    def payoff():
        return " + ".join(f"{rng.randint(-5, 9)}*{x}*{y}" for x in "pq" for y in "abc")

    goal, coupling, rows = payoff(), [], ["a + b + c == 1"]
    if miss == "a coupling constraint":
        coupling = ["a <= 0.6", "b <= 0.6", "c <= 0.6"]
    if miss == "a fractional limit":
        rows += ["a <= 0.6", "b <= 0.6"]
    if miss == "an odd cycle":
        rows = ["a + b <= 1", "b + c <= 1", "a + c <= 1"]
    if miss == "a limit that the leader sets":
        rows += ["a <= p"]
    if miss == "a leader that likes a mix":
        goal += " + 30*a*b"
    leader = level(f"max {goal}", "p + q == 1", *coupling, p=(0, 1), q=(0, 1))
    return model_of(leader, level(f"max {payoff()}", *rows, **dict.fromkeys("abc", (0, 1))))


@pytest.mark.parametrize(
    "miss",
    [
        "a coupling constraint",
        "a fractional limit",
        "an odd cycle",
        "a limit that the leader sets",
        "a leader that likes a mix",
    ],
)
def test_responses_stay_continuous_where_a_mix_may_be_best(miss):
    single = reformulate(analyse(stackelberg_game(0, miss)), Clock())
    presolve(single, Clock())
    assert linearize_products(single) == 0 and not single.program.has_integers


@pytest.mark.parametrize("miss", ["", "a fractional limit"])
def test_integer_responses_and_rlt_keep_a_games_value(miss):
    """The other side is the plain KKT system, with neither."""
    for seed in range(SEEDS):
        plain = reformulate(analyse(stackelberg_game(seed, miss)), Clock())
        plain.program.sos1 = [(pair.slack, pair.multiplier) for pair in plain.pairs]
        truth = -optimize(plain.program, Clock()).objective
        result = bilevel.solve(stackelberg_game(seed, miss), "kkt", reductions=False, heuristics=False)
        assert (result.status, result.objective) == ("optimal", pytest.approx(truth, abs=2e-3))
        assert ("rlt_rows" if miss else "products_linearized") in result.details
        assert "discarded_bound" not in result.details


@pytest.mark.filterwarnings("ignore::bilevel.errors.BilevelWarning")
def test_a_product_in_a_followers_row_without_its_variables_is_kept():
    """The permit opens both short roads, at 30 each, and the driver takes the shorter."""
    leader = level("min 30*a + 30*b + c + u", "a + b + c <= 2", **dict.fromkeys("abc", (0, 1, int)))
    rows = ("u + v + w == 1", "u <= a", "v <= b", "w <= c", "a * b >= 1")
    model = model_of(leader, level("min u + 2*v + 3*w", *rows, **dict.fromkeys("uvw", (0, None))))
    result = bilevel.solve(model, "duality", reductions=False)
    assert (result.status, result.objective) == ("optimal", pytest.approx(61))


def test_duality_ranks_without_building_its_model(monkeypatch):
    monkeypatch.setattr(Program, "add_row", None)
    opposed, other = (Duality().assess(drawn("supply", "", seed)) for seed in (0, 1))
    assert opposed > other > 40


@pytest.mark.parametrize("span", [(-2.0, 3.0), (0.0, 4.0), (0.5, 0.5)])
def test_a_hull_encloses_its_functions_or_says_that_it_cannot(span):
    x, enclosed = Expr.variable(0), 0
    for term in (x**3, (x * 3).apply("sin"), (x - 0.7).apply("abs"), x**0.5, (x - 1.1) ** -1, x * x.apply("exp")):
        hull = Hull(0, span, {next(iter(term.terms)): 1})
        if not hull.is_finite:
            continue
        enclosed += 1
        program = Program({0: Variable("x", *span), 1: Variable("term")})
        hull.add_to(program)
        hull.refine(optimum(replace(program, objective=Expr.variable(1)))[1])
        program = Program({0: Variable("x", *span), 1: Variable("term")})
        hull.add_to(program)
        for value in np.linspace(*span, 8):
            assert optimum(at({0: value, 1: term.value({0: value})}, program))[0] == 0, (term, value)
    assert enclosed == {-2.0: 4, 0.0: 5, 0.5: 6}[span[0]]


@pytest.mark.parametrize(
    ("objective", "row", "largest"),
    [
        ("max (3 - x)*a + b + c", "sqrt(a**2 + b**2 + c**2) <= 1 + x", math.sqrt(11)),
        ("max a + 2*b + 2*c", "sqrt((a - x/9)**2 + b**2 + c**2) <= 2", 3.0),
        # No one response is inside at every decision.
        ("max a", "sqrt((a - x)**2 + b**2 + c**2) <= 1", None),
        ("max a", "sqrt(a**2 + b**2 + c**2) == 1", None),
        ("min a + (x - 1) * sqrt(a**2 + b**2 + c**2)", "a + b <= 1", None),
    ],
)
def test_a_cones_multiplier_bound_covers_the_norm_of_the_gradient(objective, row, largest):
    problem = analyse(model_of(level("min x", x=(0, 3)), level(objective, row, **dict.fromkeys("abc", (-5, 5)))))
    dualised, _, terms = dualise_cones(problem, Clock())
    assert bool(terms) is (largest is not None)
    for term in terms.values():
        (j,) = (j for j, variable in enumerate(dualised.variables) if variable.name.endswith(".multiplier"))
        scale = max(abs(c) for monomial, c in term.terms.items() if len(monomial) == 2 and j not in monomial)
        assert dualised.variables[j].upper * scale >= largest
