"""Each reduction on seeded random models: those that meet its conditions, and near misses that break one each.

In a model's text, P is a random integer from 1 to 3 and S one from -3 to 3, drawn afresh at each place.
Every rule must act on the first kind, and keep the outcome at each decision. It must leave a near miss alone.
"""

import random
import re
from dataclasses import dataclass, field, replace

import pyomo.environ as pyo
import pytest
from builders import level, model_of
from hypothesis import settings
from reductions.oracle import check, check_on_grid, step_of

from bilevel.model.analysis import analyse
from bilevel.reductions import level_sets
from bilevel.reductions.chain import INDEPENDENT_BLOCKS, NAMES

SEEDS = range(settings().max_examples // 12)
# The others relax integers, or add or remove variables, so the followers are solved at each decision.
ON_GRID = {
    "domains",
    "objective-limit",
    "monotone-objective",
    "singleton-rows",
    "on-off",
    "ratios",
    "cones",
    "dual-fixing",
}
FREE, BIT, AMOUNT = (None, None), (0, 1, int), (0, None)
RANGES = {"y": (0, 3), "z": (0, 3), "w": (0, 3), "v": FREE, "n": (0, 3, int), "a": BIT, "b": BIT, "c": BIT}


@dataclass(frozen=True)
class Family:
    """Each level is its objective and its constraints, joined by semicolons."""

    follower: str
    leader: str = "min S * x + S * y"
    ranges: dict = field(default_factory=dict)
    """Those that differ from RANGES. Names that RANGES lacks are the leader's."""
    second: str | None = None
    """Another follower, whose variable is u."""
    priced: str | None = None
    """The follower's row whose shadow price the leader reads."""
    curve: tuple | None = None
    """For a Piecewise v of y: its constraint type, and 1 if it is convex or -1 if concave."""
    assumed: bool = False
    pessimistic: bool | None = None
    """None takes both in turn."""
    kind: str | None = None
    """The class of the first reduced follower."""

    def but(self, **changes):
        return replace(self, **changes)

    def draw(self, seed):
        rng = random.Random(f"{seed} {self.follower}")

        def parts(text):
            text = re.sub(r"\bP\b", lambda _: str(rng.randint(1, 3)), text)
            return re.sub(r"\bS\b", lambda _: f"({rng.randint(-3, 3)})", text).split("; ")

        ranges = RANGES | {"x": (0, 2, int)} | self.ranges
        words = set(re.findall(r"\w+", self.follower))
        own = {name: span for name, span in ranges.items() if name in words and name in RANGES}
        leaders = {name: span for name, span in ranges.items() if name not in RANGES}
        followers = {"first": level(*parts(self.follower), **own)}
        if self.second:
            followers["second"] = level(*parts(self.second), u=(0, 3))
        model = model_of(level(*parts(self.leader), **leaders), **followers)
        self._extend(model, rng)
        return model, bool(seed % 2) if self.pessimistic is None else self.pessimistic

    def _extend(self, model, rng):
        follower = model.first
        if self.priced:
            model.goal.set_value(model.goal.expr + follower.dual(follower.component(self.priced)))
        if self.assumed:
            follower.assume_convex()
        if self.curve:
            bound, growth = self.curve
            heights, slope = [0], 0
            for _ in range(3):
                slope += growth * rng.randint(1, 2)
                heights.append(heights[-1] + slope)
            options = {"pw_pts": [0, 1, 2, 3], "f_rule": heights, "pw_constr_type": bound, "force_pw": True}
            follower.curve = pyo.Piecewise(follower.v, follower.y, pw_repn="INC", **options)


defined = Family("min v; v == (y - x)**2 + S * y", "min S * x + S * v + y", kind="convex")
pressed = defined.but(follower="min P * v; v >= (y - x)**2 + S * y")
capacity = Family("max y; y <= size", "min S * x - y; size == P * x + 1", {"size": (0, 5)})
limited = Family("min (y - 1)**2 + x * y; (y - 1)**2 + x * y <= 0.3 * P", kind="convex")
rising = Family("min exp(x * y / 3 + P * z / 3); y + z >= P", "min S * x + S * y + S * z", kind="linear")
separable = Family("min (x - 1) * y + S * z + S * w - x * n; y + z >= P; w + 2 * n <= P + x", "min S * y + S * n + w")
curved = Family("min P * v - P * x * y", "min S * v + S * y", curve=("EQ", 1), kind="linear")
singleton = Family("max P * n - y; -P * n >= -5; P * y >= 1; n <= x + y", "min S * n + y")
switched = Family("max P * y + z; P * y * x == 0; y + z <= 2.5", ranges={"x": BIT, "y": AMOUNT}, kind="linear")
quotient = Family("max y - z / 2; (y + S) / (P + z) <= x + 3", kind="linear")
fractional = Family("min (P + x * y + P * z) / (P + y + z)", "min S * y + S * z", pessimistic=False, kind="linear")
cone = Family("min z - y / 4; (y - x)**2 + P <= (z + 1)**2", "min x + z - y / 4", kind="convex")
ball = cone.but(follower="min z - y / 4; sqrt(y**2 + (z - 1)**2) <= x + P / 2")
kinked = Family("min (x + P) * abs(y - z) + S * y + z", "min S * abs(y - z) + S * y", kind="linear")
STORAGE = "w + z == 1 + y; y == (1 + P) * z"
battery = Family(f"min (x + P) * w; {STORAGE}; y <= 3 * a; z <= 3 * (1 - a)", "min S * w + S * y", kind="linear")
free_waste = battery.but(follower=battery.follower.replace("(x + P)", "x"), pessimistic=False)
trade = Family("min (x + 4) * y - P * z; y - z == S; y * z == 0", ranges={"y": AMOUNT, "z": AMOUNT}, kind="linear")
network = Family("min S * x * a + S * b + S * c; a + b <= 1 + x; b + c >= 1", "min 4 * a + S * b", kind="linear")
coupled = network.but(leader="min (a - 0.5)**2 + S * b + S * c; a + b <= 2.5", pessimistic=False)
dominated = Family("min (x + P) * y - z; y + z <= P", ranges={"y": (-1, 3)})

MEETS = {
    "domains": {
        "root": Family("min P * y + (y - x / 2 - 0.5)**1.5", kind="convex"),
        "two intervals": Family("min (y**2 - 1)**1.5 + P * y", ranges={"y": (-2, 2)}, kind="not shown convex"),
    },
    "scaling": {
        "units": Family("min (P * x - 2) * y / 4096; y + 8192 * z >= P * 4096", "min S * y", {"y": (0, 30000)}),
        "origin": Family("min y; y >= 1000000 + P * x", "min S * (y - 1000000)", {"y": (10**6, 10**6 + 5)}),
    },
    "substitution": {
        "equation": defined,
        "inequality": pressed,
        "bounds become a row": Family("max v; P * v + x * y == 4 * y", "min S * v + y", {"v": (None, 2)}),
        "capacity": capacity,
    },
    "objective-limit": {
        "upper": limited,
        "lower": limited.but(follower="min (y - 1)**2 + x * y; -2 * (y - 1)**2 - 2 * x * y >= x - P"),
    },
    "monotone-objective": {
        "exp": rising,
        "log": rising.but(follower="max log(16 - x * y - P * z); y + z >= P"),
        "reciprocal": rising.but(follower="max (x + P) / (1 + x * y + z); y + z >= P"),
    },
    "independent-parts": {"two": separable},
    "piecewise-linear": {
        "convex": curved,
        "concave": curved.but(follower="max P * v + P * x * y", curve=("EQ", -1)),
        "unseen tie": curved.but(follower="min x * v - P * y; v + y <= 5", leader="min S * x * v + S * y"),
        "integer above the curve": curved.but(curve=("LB", 1), ranges={"v": (0, 20, int)}, kind="integer"),
    },
    "singleton-rows": {"integer": singleton},
    "on-off": {"off at 1": switched, "off at 0": switched.but(follower="max y; P * y * (x - 1) >= 0; y <= 3 - x")},
    "ratios": {
        "row": quotient,
        "negative denominator": quotient.but(follower="max y - z / 2; (y + x) / (-P - z) >= -2"),
        "equation": quotient.but(follower="max y - z / 2; y / (y + z + P) == x / 5"),
        "objective": fractional,
    },
    "cones": {"cone": cone, "ball": ball, "rotated": cone.but(follower="min z - y / 4; (P / 4 + x)**2 <= y * z")},
    "epigraph": {
        "objective": kinked,
        "weight 0, seen": kinked.but(follower="min x * abs(y - z) + P * y"),
        "weight 0 for both": kinked.but(follower="min x * abs(y - 2) + y", leader="max P * x * abs(y - 2)"),
        "row": kinked.but(follower="min z; abs(y - 1) + abs(z - P) <= x"),
        "leader": Family("min abs(y + z - P)", "min abs(y - x) + P * abs(z - 1)", pessimistic=False),
    },
    "complementarity": {"binary": battery, "tie": free_waste, "unbounded": trade.but(leader="min S * y + 4 * z")},
    "total-unimodularity": {"linear leader": network, "integer copies": coupled},
    "dual-fixing": {
        "linear": dominated,
        "integer": Family("min n**2 + S * x * n + S * n", "min S * n", {"n": (-20, 20, int)}),
        "curvature set by the leader": Family("min (2 * x + 1) * n**2 + P * 6 * n", "min n", {"n": (-9, 9, int)}),
        "quartic": Family("min n**4 - 4 * P * (x + 1) * n**2 + S * n", "min n", {"n": (-9, 9, int)}),
    },
}

MISSES = {
    "domains": {
        "implied": Family("min P * y + (y + x)**1.5"),
        "stated": Family("min (y + z - 1)**1.5; y + z >= 1"),
        "integer power": Family("min (y - P)**3"),
    },
    "scaling": {"well scaled": dominated},
    "substitution": {
        "integer": defined.but(ranges={"v": (None, None, int)}),
        "nonlinear in the row": defined.but(follower="min v; (x + P) * v == (y - x)**2"),
        "seen by another follower": defined.but(second="min (u - v)**2"),
        "priced": defined.but(priced="row1"),
        "not pressed": pressed.but(follower="min (x - 1) * v; v >= (y - P)**2"),
        "pressed by rounding alone": pressed.but(follower="min (0.1 + 0.2 - 0.3) * v + y; v >= (y - P)**2"),
        "pressed the other way": pressed.but(follower="max v; v >= (y - P)**2", ranges={"v": (None, 9)}),
        "held by its bound": pressed.but(ranges={"v": (12, None)}),
        "held by a row": pressed.but(follower="min v; v >= (y - x)**2; v >= P * y"),
        "capacity of a continuous choice": capacity.but(
            follower="max y; y <= size; y <= 2 + x", ranges={"size": (0, 5), "x": (0, 2)}
        ),
        "pole": Family("min y**2; v == P / y", "min v", {"y": (-1, 1)}),
        "leader's, against the worst tie": Family("min x * y", "min t; t == y**2", {"t": (0, 4)}, pessimistic=True),
    },
    "objective-limit": {
        "floor": limited.but(follower="min (y - 1)**2 + x * y; (y - 1)**2 + x * y >= P"),
        "another function": limited.but(follower="min (y - 1)**2 + x * y; (y - 1)**2 + 2 * x * y <= P"),
        "priced": limited.but(priced="row1"),
        "assumed convex": Family("min cos(y); cos(y) <= -0.1 * P", assumed=True),
        "behind another's tie": Family("min (y - 4)**2 + u * y; (y - 4)**2 + u * y <= 3", second="min x * u").but(
            pessimistic=True
        ),
    },
    "monotone-objective": {
        "weight 0": rising.but(follower="min x * exp(y + P * z)"),
        "weight 0 but for rounding": rising.but(follower="min (5 + 0.01 * x - 5.01) * exp(y + P * z)").but(
            ranges={"x": (1, 3, int)}
        ),
        "not monotone": rising.but(follower="min abs(y - P * z)"),
        "periodic": rising.but(follower="min sin(y + P * z)"),
        "two arguments": rising.but(follower="min exp(y + z) + exp(-P * y)"),
        "opposite directions": rising.but(follower="min exp(y + z) - P * sqrt(y + z)"),
        "pole": rising.but(follower="min log(y + P * z)"),
        "pole from below": rising.but(follower="min 1 / (-y - P * z)"),
        "priced": rising.but(priced="row1"),
    },
    "independent-parts": {
        "a term joins": separable.but(follower=separable.follower.replace("S * w", "z * w")),
        "a row joins": separable.but(follower=separable.follower + "; y + n <= 4"),
    },
    "piecewise-linear": {
        "wanted high": curved.but(follower="max P * v - y"),
        "sign set by the leader": curved.but(follower="min (x - 1) * v - P * y"),
        "integer height": curved.but(ranges={"v": (0, 20, int)}),
        "held by a row": curved.but(follower="min v - x * y; v >= P * x"),
        "held by its bound": curved.but(ranges={"v": (0.5, None)}),
        "nonlinear": curved.but(follower="min (v - P)**2 - y"),
        "tie seen by the leader": curved.but(follower="min x * v - P * y", leader="max v"),
        "tie but for rounding": Family(
            "min (5 + 0.01 * x - 5.01) * v - y", "max v", {"x": (1, 3, int)}, curve=("EQ", 1)
        ),
        "tie seen by a follower": curved.but(follower="min x * v - P * y", leader="min u", second="min (u - v)**2"),
    },
    "singleton-rows": {
        "with a parameter": singleton.but(follower="max n - y; P * n <= 3 + x; y + n >= 1"),
        "nonlinear": singleton.but(follower="max n - y; n**2 <= P; y + n >= 1"),
        "crossing": singleton.but(follower="max n - y; n >= 3 + P; y + n >= 1"),
        "priced": Family("min -y**2; y <= P", priced="row1"),
    },
    "on-off": {
        "continuous switch": switched.but(ranges={"x": (0, 1)}),
        "integer switch": switched.but(ranges={}),
        "either sign": switched.but(ranges={"x": BIT, "y": (-1, 3)}),
        "bounded by the leader alone": switched.but(follower="min y; P * y * x == 0", leader="max y; y <= 2"),
        "bounded by a priced row": switched.but(priced="row2"),
        "priced": switched.but(priced="row1"),
        "never off": switched.but(follower="max y; y * x >= 0; y <= P"),
        "never on": switched.but(follower="max y; y * (2 - x) <= 0; y <= P"),
        "huge bound": switched.but(follower="max y; y * x == 0; y <= P * 1e9"),
    },
    "ratios": {
        "either sign": quotient.but(follower="max y; y / (z - 0.5 * P) <= x"),
        "sign from the leader's row": Family("max y; y / (z - 1) <= x + P", "min y; z >= 2"),
        "two denominators": quotient.but(follower="max y; y / (z + P) + z / (y + 1) <= x"),
        "priced row": quotient.but(priced="row1"),
        "another term": fractional.but(follower=fractional.follower + " + y"),
        "worst tie": fractional.but(pessimistic=True),
        "priced objective": fractional.but(follower=fractional.follower + "; y + z >= 1", priced="row1"),
    },
    "cones": {
        "double cone": cone.but(ranges={"z": (-5, 3)}),
        "sign from the leader's row": cone.but(ranges={"z": (-5, 3)}, leader="min y; z >= 0"),
        "outside": ball.but(follower="min z; sqrt(y**2 + z**2) >= x + P"),
        "negative radius": ball.but(follower="min z; sqrt(y**2 + z**2) <= x - 0.5"),
        "radius 0, with a price": ball.but(follower="min z; sqrt(y**2 + z**2) <= x; y + z <= P", priced="row2"),
        "priced": cone.but(priced="row1"),
    },
    "epigraph": {
        "sign set by the leader": Family("min (x - 1) * abs(y - P)"),
        "wanted large": Family("max abs(y - 0.5 * P)"),
        "kept large": Family("min y; abs(y - 1) >= 0.2 * P"),
        "leader's, against the worst tie": Family("min x * y", "min abs(y - 0.5 * P)", pessimistic=True),
        "sign from a row that a tie may break": Family("min (u - 1) * abs(y - 0.5 * P)", "min y; u >= 1").but(
            second="min x * u", pessimistic=True
        ),
    },
    "complementarity": {
        "waste pays": battery.but(follower=battery.follower.replace("(x + P)", "(x - 1)")),
        "waste is forced": battery.but(follower=battery.follower.replace("1 + y", "y - 0.5")),
        "worst tie": free_waste.but(pessimistic=True),
        "the binary costs": battery.but(follower=battery.follower.replace("* w;", "* w + a;")),
        "a minimum level": battery.but(follower=battery.follower + "; y >= a; z >= 1 - a"),
        "binary seen by a follower": battery.but(second="min (u - a)**2"),
        "binary seen in the worst tie": battery.but(leader="min a", pessimistic=True),
        "nonlinear row": battery.but(follower=battery.follower + "; y**2 + w**2 <= 9"),
        "arbitrage": trade.but(follower="min x * y - P * z; y - z == S; y * z == 0"),
        "priced": trade.but(priced="row1"),
    },
    "total-unimodularity": {
        "odd cycle": network.but(follower="max a + b + P * c; a + b <= 1; b + c <= 1; a + c <= 1"),
        "determinant 2": network.but(follower="max a + P * b; a + b <= 1; a - b <= 0"),
        "fractional limit": network.but(follower="max a + P * b; a + b <= 1.5"),
        "fractional in the decision": network.but(follower="max a + P * b; 2 * a + 2 * b <= 2 + x"),
        "fractional bound": Family("max P * a + y; a + y <= 1", ranges={"y": (0, 0.5)}),
        "continuous decision": network.but(ranges={"x": (0, 2)}),
        "nonlinear": network.but(follower="min (a - 0.5)**2 + P * b; a + b <= 1"),
        "seen by a follower": network.but(second="min (u - a)**2"),
        "copies in the worst tie": coupled.but(pessimistic=True),
    },
    "dual-fixing": {
        "tie": Family("min P * x * y", "max y; y <= 2"),
        "tie but for rounding": Family("min (5 + 0.01 * x - 5.01) * y", "max y", {"x": (1, 3, int)}),
        "cost of rounding alone": Family("min (0.1 + 0.2 - 0.3) * y + (x - 1) * z", "max y"),
        "locked": Family("min y; P * y >= x"),
        "lock set by the leader": Family("min y; (x - 1) * y <= -P / 3"),
        "not a polynomial": Family("min y + (1 + P) * cos(y)"),
        "curvature set by the leader": Family("max 10 * y - (3 * x + 1) * y**2 / P"),
    },
}


def cases(table):
    return [
        pytest.param(name, family, id=f"{name}: {label}") for name in table for label, family in table[name].items()
    ]


def test_every_reduction_has_both_kinds_of_model():
    assert (
        {*MEETS, level_sets.NAME} == {*MISSES, level_sets.NAME} == {*NAMES, "domains", "scaling"} - {INDEPENDENT_BLOCKS}
    )


@pytest.mark.parametrize(("name", "family"), cases(MEETS))
def test_a_rule_acts_and_keeps_each_outcome(name, family):
    for seed in SEEDS:
        step = step_of(name, *family.draw(seed))
        assert step.name == name
        kinds = check_on_grid(step) if name in ON_GRID else check(step)
        assert family.kind in (None, kinds[0])


@pytest.mark.parametrize(("name", "family"), cases(MISSES))
def test_a_rule_leaves_a_near_miss_alone(name, family):
    for seed in SEEDS:
        assert step_of(name, *family.draw(seed)) is None


@pytest.mark.parametrize("seed", SEEDS)
def test_a_level_set_keeps_each_point_below_the_cutoff(seed):
    """The follower answers y = x. In floating point 2.1 / 0.3 is above 7, and x = 7 must stay."""
    rng = random.Random(seed)
    a, b = rng.randint(4, 9), rng.randint(4, 9)
    leader = level(f"min (x - {a})**2 + (y - {b})**2", "0.3 * x >= 2.1", x=(None, None, int))
    model = model_of(leader, level("min (y - x)**2", y=FREE))
    values = {x: (x - a) ** 2 + (x - b) ** 2 for x in range(7, 40)}
    cutoff = max(values[rng.randint(7, 12)], values[7])
    after = level_sets.within_level_set(analyse(model), cutoff).after
    for x in (x for x, value in values.items() if value <= cutoff):
        assert after.variables[0].lower <= x <= after.variables[0].upper < 40
        assert not any(row.excess({0: x, 1: x}) > 1e-12 for row in after.leader.rows)
    assert level_sets.within_level_set(analyse(model, pessimistic=True), cutoff) is None
