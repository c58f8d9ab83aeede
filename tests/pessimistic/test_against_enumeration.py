"""Random small problems, full of ties, against a list of all answers in exact arithmetic."""

import itertools
import math
import random
from fractions import Fraction

import pytest
from builders import level, model_of
from hypothesis import given, settings
from hypothesis import strategies as st

import bilevel

TOP = 3
seeds = st.integers(0, 10**6)
few = settings(max_examples=settings.default.max_examples // 5)


class Problem:
    """The leader sets x and w, and the follower y and z, all in [0, TOP]. Each level minimises."""

    def __init__(self, seed, kind, *, whole_leader=True):
        draw = random.Random(seed)
        self.kind, self.whole_leader = kind, whole_leader

        def form(names, low=-2, high=2):
            return " + ".join(f"{draw.randint(low, high)} * {name}" for name in names)

        self.lines = [(draw.randint(1, 2), draw.randint(-1, 2), f"{form('xw', -1, 1)} + {draw.randint(1, 4)}")]
        self.lines.append((draw.randint(-2, 1), draw.randint(-2, 1), f"{form('xw', -1, 1)} + {draw.randint(0, 3)}"))
        a, b, _ = draw.choice(self.lines)
        self.cost = {
            "linear": draw.choice([f"{-a} * y + {-b} * z", f"(x - {draw.randint(1, 2)}) * y + {-b} * z", form("y")]),
            "integer": f"{-a} * y + {-b} * z",
            "curved": draw.choice(
                ["(y + z - x)**2", "-(y - x)**2 + z", "abs(y - x) + abs(y - w) - z", "y * z - x * y"]
            ),
        }[kind]
        self.goal = form("xwyz", -3, 3)
        self.coupling = draw.choice([[], [f"{form('yz', -1, 2)} <= x + {draw.randint(0, 3)}"]])
        self.peak = draw.choice([[], [], ["y", "z + w"]])
        self.money = draw.choice([1, 1, 1e-3, 1e5])

    def model(self):
        rows = [f"{a} * y + {b} * z <= {side}" for a, b, side in self.lines if a or b]
        own, decided = (0, TOP, *[int] * (self.kind != "linear")), (0, TOP, *[int] * self.whole_leader)
        peak = {"peak": (0, None)} if self.peak else {}
        goal = f"min {self.money} * ({self.goal}{' + 2 * peak' * len(peak)})"
        limits = [*self.coupling, *(f"{load} <= peak" for load in self.peak)]
        return model_of(
            level(goal, *(row for row in limits if "0 * y + 0 * z" not in row), x=decided, w=(0, 1, int), **peak),
            level(f"min {self.money} * ({self.cost})", *rows, y=own, z=own),
        )

    def answers(self, x, w):
        """The optimal vertices or integer points."""
        lines = [(a, b, eval(side, {"x": x, "w": w})) for a, b, side in self.lines if a or b]
        lines += [(1, 0, TOP), (-1, 0, 0), (0, 1, TOP), (0, -1, 0)]
        spots = itertools.product(range(TOP + 1), repeat=2)
        if self.kind == "linear":
            pairs = itertools.combinations(lines, 2)
            crossing = ((p * d - b * q, a * q - p * c, a * d - b * c) for (a, b, p), (c, d, q) in pairs)
            spots = ((Fraction(y) / det, Fraction(z) / det) for y, z, det in crossing if det)
        points = [{"x": x, "w": w, "y": y, "z": z} for y, z in spots if all(a * y + b * z <= p for a, b, p in lines)]
        least = min((eval(self.cost, {}, point) for point in points), default=None)
        return [point for point in points if eval(self.cost, {}, point) == least]

    def worst(self, x, w):
        answers, rows = self.answers(x, w), [row for row in self.coupling if "0 * y + 0 * z" not in row]
        if not answers or not all(eval(row, {}, point) for row in rows for point in answers):
            return math.inf
        peak = max((eval(load, {}, point) for load in self.peak for point in answers), default=0)
        return float(max(eval(self.goal, {}, point) for point in answers) + 2 * peak)

    def best(self, xs):
        return min(self.worst(x, w) for x in xs for w in (0, 1))


def solved(model, strategy="auto", **arguments):
    return bilevel.solve(model, strategy, workers=1, time_limit=60, **arguments)


@pytest.mark.parametrize(
    ("kind", "strategy"),
    [
        ("linear", "auto"),
        ("linear", "kkt"),
        ("integer", "auto"),
        ("integer", "value-function"),
        ("curved", "decision-search"),
    ],
)
@few
@given(seed=seeds)
def test_a_discrete_leader_matches_enumeration_and_does_no_better_than_with_goodwill(kind, strategy, seed):
    problem = Problem(seed, kind)
    truth, result = problem.best(range(TOP + 1)), solved(problem.model(), strategy, pessimistic=True)
    assert result.pessimistic and result.status == ("infeasible" if truth == math.inf else "optimal")
    if truth < math.inf:
        assert result.objective / problem.money == pytest.approx(truth, abs=2e-3)
        assert solved(problem.model()).objective / problem.money <= truth + 2e-3


@few
@given(seed=seeds)
def test_a_continuous_leaders_decision_is_worth_what_is_said_and_none_on_a_grid_beats_it(seed):
    problem = Problem(seed, "linear", whole_leader=False)
    result = solved(problem.model(), pessimistic=True)
    truth = problem.best(Fraction(k, 12) for k in range(12 * TOP + 1))
    assert result.status == "optimal" or (result.status, truth) == ("infeasible", math.inf)
    if result.objective is not None:
        x = Fraction(result.values["x"]).limit_denominator(10**7)
        assert problem.worst(x, round(result.values["w"])) == pytest.approx(result.objective / problem.money, abs=2e-3)
        assert result.objective / problem.money <= truth + 2e-3


@few
@given(st.lists(st.integers(-3, 3), min_size=4, max_size=4))
def test_the_rules_agree_where_answers_are_unique(c):
    leader = level(f"min {c[0]} * x + {c[1]} * y + {c[2]} * z", "y - z <= 2", x=(0, 3))
    follower = level(f"min (y - x)**2 + (z + y - {c[3]})**2", "y + z <= 4", y=(0, 3), z=(0, 3))
    hopeful, wary = (solved(model_of(leader, follower), pessimistic=rule) for rule in (False, True))
    assert hopeful.status == wary.status == "optimal"
    assert wary.objective == pytest.approx(hopeful.objective, abs=2e-3)
    assert "ties" not in hopeful.details
