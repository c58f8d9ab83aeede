"""Problems whose optima can be worked out by hand. On each, one tempting shortcut gives a false result."""

import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any, Literal, NamedTuple

import pyomo.environ as pyo

from ..model.follower import Follower


@dataclass(frozen=True)
class Case:
    """A problem with a known answer."""

    name: str
    build: Callable[[], Any]
    """Returns a new Pyomo model each time."""
    answer: float | Literal["infeasible", "unbounded"]
    """The leader's optimal objective, in its own sense."""
    _: KW_ONLY
    trap: str = ""
    """What goes wrong here; shown when a strategy fails."""
    tolerance: float = 2e-4
    """As a share of the answer, or of 1 if that is more."""

    def __str__(self) -> str:
        return self.name


class _LevelSpec(NamedTuple):
    """One level of a small model."""

    sense: Any
    rule: Callable[[Any], Sequence[Any]]
    """The objective, then the constraints."""
    variables: Mapping[str, tuple[Any, ...]]
    """(lower, upper), and `int` after them for an integer."""


def _min(rule: Callable[[Any], Sequence[Any]], **variables: tuple[Any, ...]) -> _LevelSpec:
    return _LevelSpec(pyo.minimize, rule, variables)


def _max(rule: Callable[[Any], Sequence[Any]], **variables: tuple[Any, ...]) -> _LevelSpec:
    return _LevelSpec(pyo.maximize, rule, variables)


def _model(*levels: _LevelSpec) -> Any:
    """Builds a model from the leader's level and then the followers'."""
    model = pyo.ConcreteModel()
    variables = {}
    model.follower = Follower(range(1, len(levels))) if len(levels) > 2 else Follower()
    blocks = list(zip([model, *model.follower.values()], levels, strict=True))
    for block, level in blocks:
        for name, (lower, upper, *kind) in level.variables.items():
            variables[name] = pyo.Var(bounds=(lower, upper), domain=pyo.Integers if int in kind else pyo.Reals)
            block.add_component(name, variables[name])
    for block, level in blocks:
        objective, *constraints = level.rule(SimpleNamespace(**variables))
        block.objective = pyo.Objective(expr=objective, sense=level.sense)
        block.rows = pyo.ConstraintList(rule=constraints)
    return model


def _case(name: str, answer: Any, trap: str, *levels: _LevelSpec, **details: Any) -> Case:
    return Case(name, partial(_model, *levels), answer, trap=trap, **details)


def _paid_the_shadow_price() -> Any:
    """Up to a bid of 4, the leader sells its 2 units at the rival's price of 4."""
    model = _model(
        _max(lambda v: [v.x], x=(0, 6)), _min(lambda v: [v.x * v.y + 4 * v.z, v.y + v.z >= 3], y=(0, 2), z=(0, 5))
    )
    model.objective.expr = model.follower.dual(model.follower.rows[1]) * model.follower.y
    return model


def _market_split(integer: bool) -> Any:
    """Cornuéjols and Dawande's problem, with a planted split: the optimum is 0, and no solver finds it quickly."""
    draw = random.Random(1)
    items, markets = range(50), range(6)
    weights = [[draw.randrange(100) for _ in items] for _ in markets]
    planted = [draw.randrange(2) for _ in items]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(items, bounds=(0, 1), domain=pyo.Integers if integer else pyo.Reals)
    model.follower = follower = Follower()
    follower.miss = pyo.Var(markets, bounds=(0, 5000), domain=pyo.Integers if integer else pyo.Reals)
    # Without integers, the follower measures how fractional each x is, and the leader pays for that.
    follower.fraction = pyo.Var([] if integer else items, bounds=(0, 1))
    follower.rows = pyo.ConstraintList()
    for i in markets:
        excess = sum(weights[i][j] * (model.x[j] - planted[j]) for j in items)
        follower.rows.add(follower.miss[i] >= excess)
        follower.rows.add(follower.miss[i] >= -excess)
    for j in follower.fraction:
        follower.rows.add(follower.fraction[j] <= model.x[j])
        follower.rows.add(follower.fraction[j] <= 1 - model.x[j])
    misses, fractions = sum(follower.miss.values()), sum(follower.fraction.values())
    follower.objective = pyo.Objective(expr=misses - fractions)
    model.objective = pyo.Objective(expr=misses + 100 * fractions)
    return model


def _polygon(v: Any) -> list[Any]:
    return [v.x + v.y >= 3, v.y <= 2 * v.x, 2 * v.x + v.y <= 12, 3 * v.x - 2 * v.y <= 4]


def _moore_and_bard(v: Any) -> list[Any]:
    return [20 * v.y - 25 * v.x <= 30, v.x + 2 * v.y <= 10, 2 * v.x - v.y <= 15, 2 * v.x + 10 * v.y >= 15]


# A follower within 1e-7 of a smooth optimum may stand 3e-4 away from it, and the leader can gain from that.
_TOLERANCE_ON_A_CURVE = 5e-3
_BINARY = (0, 1, int)
_TRAP_OF_THE_TIME_LIMIT = "A solver that was stopped has proven only its bound, not its best point."

CASES: tuple[Case, ...] = (
    _case(
        "linear", -12, "The relaxation's optimum, -21, is not a response.",
        _min(lambda v: [v.x - 4 * v.y], x=(0, 10)),
        _min(lambda v: [v.y, *_polygon(v)], y=(0, 10)),
    ),
    _case(
        "maximising", 112, "Both levels maximise, and both objectives hold a constant. A search always minimises.",
        _max(lambda v: [100 - v.x + 4 * v.y], x=(0, 10)),
        _max(lambda v: [7 - v.y, *_polygon(v)], y=(0, 10)),
    ),
    _case(
        "coupling", -20, "The leader's constraints cut the responses in two, and the better piece is the far one.",
        _min(lambda v: [-v.x - 2 * v.y, 3 * v.y - 2 * v.x <= 12, v.x + v.y <= 14], x=(0, 12)),
        _max(lambda v: [v.y, v.y <= 3 * v.x - 3, 3 * v.x + v.y <= 30], y=(0, 20)),
    ),
    _case(
        "coupling-infeasible", "infeasible", "The follower ignores the leader's constraint, and always breaks it.",
        _min(lambda v: [v.x + v.y, v.y <= v.x + 1], x=(0, 3)),
        _max(lambda v: [v.y, v.y <= v.x + 2], y=(0, 9)),
    ),
    _case(
        "large-multiplier", -2, "The optimum needs a multiplier of 1e7, so a guessed big-M cuts it off.",
        _min(lambda v: [v.x - 4 * v.y + v.z], x=(0, 2)),
        _min(lambda v: [1e7 * v.y + v.z, v.y >= v.x - 1, v.z >= 1 - v.x], y=(0, 10), z=(0, 10)),
    ),
    _case(
        "tiny-objective", -1, "The follower's whole objective is below a solver's absolute tolerance.",
        _min(lambda v: [v.x - 3 * v.y], x=(0, 2)),
        _min(lambda v: [1e-7 * v.y, 2 * v.y >= v.x], y=(0, 5)),
    ),
    _case(
        "ties", -3, "The follower is indifferent along an edge, and the tie goes to the leader.",
        _min(lambda v: [v.x + v.y - 2 * v.z], x=(0, 3)),
        _max(lambda v: [v.y + v.z, v.y + v.z <= v.x + 1], y=(0, 2), z=(0, 2)),
    ),
    _case(
        "equation", 4, "Free variables, and an equation's multiplier, may be negative.",
        _min(lambda v: [v.x - 2 * v.y], x=(-2, 2)),
        _min(lambda v: [v.y, v.y + v.z == v.x, v.z <= 3], y=(-10, 10), z=(None, None)),
    ),
    _case(
        "unbounded-relaxation", -1, "The relaxation is unbounded, but the problem is not.",
        _min(lambda v: [v.x - v.y], x=(0, 3)),
        _min(lambda v: [v.y, v.y >= 2 * v.x - 2], y=(0, None)),
    ),
    _case(
        "unbounded", "unbounded", "No finite bound holds.",
        _min(lambda v: [v.x - 3 * v.y], x=(0, None)),
        _min(lambda v: [v.y, v.y >= v.x - 1], y=(0, None)),
    ),
    _case(
        "follower-unbounded", "infeasible", "A follower with no optimum makes the problem infeasible, not unbounded.",
        _min(lambda v: [v.x - v.y], x=(0, 1)),
        _max(lambda v: [v.y, v.y >= 2 * v.x], y=(0, None)),
    ),
    _case(
        "no-leader-variable", 2, "The leader has nothing to decide.",
        _min(lambda v: [v.y]),
        _max(lambda v: [v.y, 3 * v.y <= 6], y=(0, 5)),
    ),
    _case(
        "pricing", 10, "The leader's variable multiplies the follower's, and the optimum is at a tie.",
        _max(lambda v: [v.x * v.y], x=(0, 9)),
        _min(lambda v: [v.x * v.y + 5 * v.z, v.y + v.z >= 2], y=(0, 2), z=(0, 2)),
    ),
    Case("shadow-price", _paid_the_shadow_price, 8, trap="A shadow price is a variable that no level chooses."),
    _case(
        "chain", -2, "One follower reacts to another, so their objectives cannot be added up.",
        _min(lambda v: [v.x - 2 * v.z], x=(0, 4)),
        _max(lambda v: [v.y, v.y <= v.x], y=(0, 9)),
        _min(lambda v: [3 * v.z, v.z >= v.y - 1], z=(0, 9)),
    ),
    _case(
        "nash", 50 / 3, "The followers compete. Adding up their objectives would make them a cartel.",
        _max(lambda v: [v.x * (v.y + v.z)], x=(0, 10)),
        _max(lambda v: [(10 - v.x - v.y - v.z) * v.y], y=(0, 10)),
        _max(lambda v: [(10 - v.x - v.y - v.z) * v.z], z=(0, 10)),
        tolerance=_TOLERANCE_ON_A_CURVE,
    ),
    _case(
        "convex", 10.125, "The optimum is at no vertex.",
        _max(lambda v: [v.x * v.y], x=(0, 10)),
        _min(lambda v: [(v.x - 9) * v.y + v.y**2], y=(0, 8)),
        tolerance=_TOLERANCE_ON_A_CURVE,
    ),
    _case(
        "no-multipliers", 0, "At the optimum the follower's feasible set is one point, and no KKT multiplier exists.",
        _min(lambda v: [v.x - v.y], x=(0, 1)),
        _min(lambda v: [v.y, v.y**2 <= v.x], y=(-2, 2)),
        tolerance=_TOLERANCE_ON_A_CURVE,
    ),
    _case(
        "nonconvex", 1.5, "The follower has local optima that are not global.",
        _min(lambda v: [v.x + v.y], x=(0, 2)),
        _max(lambda v: [(v.y - v.x) ** 2], y=(0, 3)),
        tolerance=_TOLERANCE_ON_A_CURVE,
    ),
    _case(
        "integer", -22, "Moore and Bard's example: with integrality relaxed the optimum is -18, which is no bound.",
        _min(lambda v: [-v.x - 10 * v.y], x=(0, 10, int)),
        _min(lambda v: [v.y, *_moore_and_bard(v)], y=(0, 5, int)),
    ),
    _case(
        "integer-infeasible", "infeasible", "The relaxation has integer points, but none is a response.",
        _min(lambda v: [v.x - v.y, v.y <= v.x], x=(0, 3, int)),
        _max(lambda v: [v.y, 2 * v.y <= 2 * v.x + 3], y=(0, 9, int)),
    ),
    _case(
        "interdiction", 4, "The levels have opposite objectives, so the relaxation says nothing.",
        _min(lambda v: [4 * v.p + 3 * v.q + 3 * v.r, v.a + v.b + v.c <= 1], a=_BINARY, b=_BINARY, c=_BINARY),
        _max(
            lambda v: [
                4 * v.p + 3 * v.q + 3 * v.r,
                4 * v.p + 3 * v.q + 2 * v.r <= 5, v.a + v.p <= 1, v.b + v.q <= 1, v.c + v.r <= 1,
            ],
            p=_BINARY, q=_BINARY, r=_BINARY,
        ),
    ),
    _case(
        "mixed-follower", -1.5, "The follower has an integer and a continuous variable.",
        _min(lambda v: [v.x / 2 + v.y - 2 * v.z], x=(0, 3, int)),
        _max(lambda v: [3 * v.y + v.z, 2 * v.y + v.z <= v.x], y=(0, 3, int), z=(0, 1)),
    ),
    _case(
        "continuous-leader", -1, "An integer follower's response jumps as the leader's continuous variable moves.",
        _min(lambda v: [v.x - v.y * 1.5], x=(0, 2.5)),
        _max(lambda v: [v.y, v.y <= v.x], y=(0, 5, int)),
    ),
    Case("hard-linear", partial(_market_split, False), 0, trap=_TRAP_OF_THE_TIME_LIMIT),
    Case("hard-integer", partial(_market_split, True), 0, trap=_TRAP_OF_THE_TIME_LIMIT),
)  # fmt: skip
