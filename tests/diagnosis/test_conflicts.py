"""The reason for an infeasible result is true, minimal, and in the user's names."""

import itertools
import random

import pyomo.environ as pyo
import pytest
from builders import level, model_of
from pyomo.gdp import Disjunction

import bilevel
from bilevel.clock import Clock
from bilevel.engine.diagnosis.deletion import irreducible_subset
from bilevel.model.names import in_users_names


def diagnosed(model, strategy="auto", **arguments):
    result = bilevel.solve(model, strategy, workers=1, **arguments)
    assert result.status == "infeasible"
    return result.details["conflict"], result.stop_reason


def test_the_deletion_filter_finds_a_hidden_set_in_few_tests():
    tests = []

    def holds_the_set(kept):
        tests.append(kept)
        return {17, 400, 901} <= set(kept)

    assert irreducible_subset(range(1000), holds_the_set, Clock()) == ([17, 400, 901], True)
    assert len(tests) < 60
    assert irreducible_subset(range(3), lambda kept: None, Clock()) == ([0, 1, 2], False)
    assert irreducible_subset(range(3), holds_the_set, Clock(0)) == ([0, 1, 2], False)


@pytest.mark.parametrize("strategy", ["auto", "kkt", "branch-and-cut", "value-function", "decision-search", "duality"])
def test_every_strategy_gives_the_same_reason(strategy):
    leader = level("max x + y", "x <= 1", "y >= 5", "x + y <= 30", x=(0, 1, int))
    conflict, reason = diagnosed(model_of(leader, level("min y", "y >= 2 * x", y=(0, 8))), strategy)
    assert (conflict["cause"], conflict["constraints"], conflict["minimal"]) == ("responses", ("row2",), True)
    assert reason.startswith("'row2' can hold, but at no decision of the leader would follower 'follower' choose")


def test_constraints_that_cannot_hold_come_with_the_bounds_that_matter():
    model = model_of(level("min x", "x >= 2", "x <= 8", x=(0, 9)), level("min y", "y <= 7", "x + y <= 1", y=(0, 9)))
    assert diagnosed(model)[1] == "'row1', 'follower.row2' cannot hold together with follower.y >= 0"


def test_integrality_is_named_where_it_is_the_cause():
    model = model_of(level("min x", "x <= 3", x=(0, 9, int)), level("min y", "2 * x + 2 * y == 7", y=(0, 9, int)))
    assert diagnosed(model)[1] == "'follower.row1' cannot hold with x integer, follower.y integer"


@pytest.mark.parametrize(
    ("bounds", "said"),
    [((9, 8), "9 <= follower.y <= 8"), ((0.2, 0.8, int), "0.2 <= follower.y <= 0.8, follower.y int")],
)
def test_crossed_bounds(bounds, said):
    assert said in diagnosed(model_of(level("max x * y", x=(0, 9)), level("min (x - 9) * y + y**2", y=bounds)))[1]


def test_the_domain_of_an_objective_takes_part():
    model = model_of(level("min x + y", "x <= 1", x=(0, 9)), level("max sqrt(x - y - 2)", y=(0, 9)))
    assert set(diagnosed(model)[0]["constraints"]) == {"row1", "follower.goal"}


def test_only_the_follower_at_fault_is_named():
    leader = level("max x", "a + b <= 20", "c >= 3", x=(0, 2))
    followers = {f"of_{name}": level(f"min {name}", f"{name} >= x", **{name: (0, 9)}) for name in "abc"}
    conflict, _ = diagnosed(model_of(leader, **followers))
    assert (conflict["followers"], conflict["constraints"]) == (("of_c",), ("row2",))


def test_a_response_that_leaves_the_next_follower_no_room():
    first, second = level("max y", "y <= 5 + x", y=(0, 9)), level("min z", "y + z <= 3", z=(0, 9))
    conflict, _ = diagnosed(model_of(level("min x + z", x=(0, 1)), first=first, second=second))
    assert (conflict["followers"], conflict["constraints"]) == (("first",), ("second.row1",))


def test_an_unbounded_follower_is_told_by_its_variable():
    _, reason = diagnosed(model_of(level("min x + y", "y <= 4", x=(0, 1)), level("max y", "y >= x", y=(0, None))))
    assert "has no optimal response to any decision of the leader; it is unbounded as 'follower.y' rises" in reason


def test_a_follower_that_is_unbounded_only_at_the_decisions_that_are_allowed():
    model = model_of(level("max x", "x <= 2", x=(0, 9)), level("min (x - 5) * y", y=(0, None)))
    conflict, _ = diagnosed(model)
    assert (conflict["cause"], conflict["constraints"]) == ("no response", ("row1",))


def test_a_limit_on_a_shadow_price():
    model = model_of(level("min x", "x <= 2", x=(1, 3)), level("min 7 * y", "y >= x", y=(0, 9)))
    model.cap = pyo.Constraint(expr=model.follower.dual(model.follower.row1) <= 5)
    assert diagnosed(model)[0]["constraints"] == ("cap",)


def test_the_row_that_gave_a_disjunction_its_big_m_is_not_hidden():
    model = model_of(
        level("min x + y", "x <= 5", "x + z <= 90", x=(0, 100), z=(0, 9)), level("min y", "y >= x", y=(0, 99))
    )
    model.size = Disjunction(expr=[[model.x >= 6], [model.x >= 8, model.z <= 1]])
    rows = {"size_disjuncts[0].constraint[1]", "size_disjuncts[1].constraint[1]"}
    assert set(diagnosed(model)[0]["constraints"]) == {"row1", "size", *rows}


def test_a_piecewise_counts_as_one():
    model = model_of(level("min x + y", "h >= 6", x=(0, 3), h=(0, 9)), level("min y", "y >= x", y=(0, 9)))
    model.curve = pyo.Piecewise(model.h, model.x, pw_pts=[0, 1, 2, 3], f_rule=[0, 4, 1, 5], pw_constr_type="EQ")
    assert set(diagnosed(model)[0]["constraints"]) == {"row1", "curve"}


def test_ties_are_blamed_only_if_the_optimistic_problem_is_feasible():
    follower = level("max y + z", "y + z <= x", y=(0, 9), z=(0, 9))
    conflict, _ = diagnosed(model_of(level("max x", "y <= 1", "z <= 8", x=(2, 6)), follower), pessimistic=True)
    assert (conflict["cause"], conflict["constraints"]) == ("ties", ("row1",))
    conflict, _ = diagnosed(model_of(level("max x", "y + z <= 1", x=(2, 6)), follower), pessimistic=True)
    assert conflict["cause"] == "responses"


def test_a_small_conflict_in_a_large_model():
    model = model_of(level("min x", x=(0, 1)), level("min y", "y >= x", y=(0, 9)))
    plant = model.follower
    plant.stock = pyo.Var(range(1000), bounds=(0, None))
    plant.step = pyo.Constraint(range(999), rule=lambda b, t: b.stock[t + 1] <= b.stock[t] + 1)
    model.empty = pyo.Constraint(expr=plant.stock[500] <= 0)
    model.full = pyo.Constraint(expr=plant.stock[510] >= 11)
    conflict, reason = diagnosed(model, "kkt")
    assert conflict["constraints"] == ("empty", "full", *(f"follower.step[{t}]" for t in range(500, 510)))
    assert reason == "'empty', 'full', 10 rows of 'follower.step' cannot hold together"


def test_a_plug_in_keeps_its_own_reason():
    class Sure(bilevel.Strategy):
        def run(self, problem, search):
            search.prove_infeasible("'follower.part2' is too low")

    model = model_of(level("min x", "y >= 20", x=(0, 1)), level("min y", "y >= x", y=(0, 9)))
    assert diagnosed(model, Sure())[1] == "'row1' cannot hold with follower.y <= 9; Sure says: 'follower' is too low"


def test_internal_names_are_cut_back_to_the_users():
    model = model_of(level("min x", x=(0, 1)), level("min y", "y >= x", y=(0, 9)))
    text = "the leader's 'follower.y.bounds', 'follower.row1' and 'a.b'; call follower.part2.assume_convex()"
    assert in_users_names(text, model) == text.replace(".bounds", "").replace(".part2", "")
    model.zone = pyo.Block(["1"])
    assert in_users_names("follower 'zone['1'].part2' failed", model) == "follower 'zone['1']' failed"


@pytest.mark.parametrize("seed", range(8))
def test_integer_conflicts_are_irreducible_by_enumeration(seed):
    draw = random.Random(seed)
    grid = list(itertools.product(range(4), repeat=2))

    def row():
        return f"{draw.choice([-2, -1, 1, 2])} * x + {draw.choice([-2, -1, 1, 3])} * y <= {draw.randint(-2, 5)}"

    def holds(texts, x, y):
        return all(eval(text, {"x": x, "y": y}) for text in texts)

    def is_feasible(upper):
        responses = [(x, min((y for y in range(4) if holds(lower, x, y)), default=None)) for x in range(4)]
        return any(y is not None and holds(upper, x, y) for x, y in responses)

    while True:
        upper, lower = [row() for _ in range(4)], [row() for _ in range(2)]
        can_hold = any(holds(upper + lower, x, y) for x, y in grid)
        if not is_feasible(upper) and can_hold == bool(seed % 2):
            break
    conflict, _ = diagnosed(model_of(level("min x", *upper, x=(0, 3, int)), level("min y", *lower, y=(0, 3, int))))
    named = [(lower if "follower" in name else upper)[int(name[-1]) - 1] for name in conflict["constraints"]]
    test = is_feasible if can_hold else lambda texts: any(holds(texts, x, y) for x, y in grid)
    assert conflict["cause"] == ("responses" if can_hold else "constraints")
    assert conflict["minimal"] and not test(named)
    assert all(test(named[:k] + named[k + 1 :]) for k in range(len(named)))


def test_the_leaders_own_constraints_are_told_from_those_on_the_response():
    leader = level("max x", "x <= 2", "y >= 5", "x >= 0.5", x=(0, 9))
    _, reason = diagnosed(model_of(leader, level("min y", "y >= x", y=(0, 9))))
    assert reason.startswith("'row2' can hold, but at no decision of the leader that keeps 'row1' would follower")


def test_a_limit_in_a_disjunct_is_one_on_the_response():
    model = model_of(level("max x", x=(0, 2)), level("min y", "y >= x", y=(0, 9)))
    model.deal = Disjunction(expr=[[model.follower.y >= 4], [model.follower.y >= 6]])
    conflict, reason = diagnosed(model)
    assert (conflict["cause"], conflict["minimal"], len(conflict["constraints"])) == ("responses", True, 3)
    assert "that keeps 'deal' would" in reason


def test_the_proof_stands_if_no_time_is_left_to_explain_it(monkeypatch):
    monkeypatch.setattr("bilevel.engine.diagnosis.infeasibility._MOST_SECONDS", 0.0)
    conflict, _ = diagnosed(model_of(level("max x", "y >= 5", x=(0, 2)), level("min y", "y >= x", y=(0, 9))))
    assert (conflict["cause"], conflict["minimal"]) == ("unknown", False)
