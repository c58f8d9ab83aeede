"""Classic small problems. Both levels minimise. Bounds that a source leaves open are closed far from the optimum.

The continuous ones are stated as in BASBLib, the test library of Paulavičius and Adjiman.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import pyomo.environ as pyo

import bilevel


class Example(NamedTuple):
    """A problem: the bounds of x and y, each level's objective, and its constraints, as functions of x and y."""

    source: str
    optimum: float
    x: tuple[float, float]
    y: tuple[float, float]
    leader: Callable[[Any, Any], Any]
    follower: Callable[[Any, Any], Any]
    follower_rows: Callable[[Any, Any], list[Any]] = lambda x, y: []
    leader_rows: Callable[[Any, Any], list[Any]] = lambda x, y: []
    integer: bool = False
    sizes: tuple[int, int] = (1, 1)
    """How many variables each level has. Several are numbered from 1."""


# fmt: off
EXAMPLES = {
    # Linear followers.
    "anandalingam-white-1990": Example(
        "Anandalingam and White (1990)", optimum=-49, x=(0, 50), y=(0, 50),
        leader=lambda x, y: -x - 3 * y,
        follower=lambda x, y: -x + 3 * y,
        follower_rows=lambda x, y: [
            x + 2 * y >= 10, x - 2 * y <= 6, 2 * x - y <= 21, x + 2 * y <= 38, -x + 2 * y <= 18,
        ],
    ),
    "bard-1984": Example(
        "Bard (1984)", optimum=28 / 9, x=(0, 10), y=(0, 10),
        leader=lambda x, y: x + y,
        follower=lambda x, y: -5 * x - y,
        follower_rows=lambda x, y: [2 * x + y >= 4, -x + 4 * y <= 8, 2 * x + y <= 16, x - 2 * y <= 2],
    ),
    "bard-falk-1982": Example(
        "Bard and Falk (1982)", optimum=-26, x=(0, 10), y=(0, 10), sizes=(2, 3),
        leader=lambda x, y: -8 * x[1] - 4 * x[2] + 4 * y[1] - 40 * y[2] + 4 * y[3],
        follower=lambda x, y: x[1] + 2 * x[2] + y[1] + y[2] + 2 * y[3],
        follower_rows=lambda x, y: [
            -y[1] + y[2] + y[3] <= 1,
            2 * x[1] - y[1] + 2 * y[2] - 0.5 * y[3] <= 1,
            2 * x[2] + 2 * y[1] - y[2] - 0.5 * y[3] <= 1,
        ],
    ),
    "clark-westerberg-1988": Example(
        "Clark and Westerberg (1988)", optimum=-37, x=(0, 30), y=(0, 30),
        leader=lambda x, y: x - 4 * y,
        follower=lambda x, y: y,
        follower_rows=lambda x, y: [y <= 2 * x, 2 * x + 5 * y <= 108, 2 * x - 3 * y <= -4],
    ),
    "lucchetti-1987": Example(  # The optimum rests on a tie: at x = 1 the follower is indifferent.
        "Lucchetti, Mignanego and Pieri (1987)", optimum=0, x=(0, 1), y=(0, 1),
        leader=lambda x, y: (1 - x) / 2 + x * y,
        follower=lambda x, y: (x - 1) * y,
    ),
    # Integer followers.
    "moore-bard-1990a": Example(
        "Moore and Bard (1990), example 1", optimum=-22, x=(0, 10), y=(0, 5), integer=True,
        leader=lambda x, y: -x - 10 * y,
        follower=lambda x, y: y,
        follower_rows=lambda x, y: [-25 * x + 20 * y <= 30, x + 2 * y <= 10, 2 * x - y <= 15, 2 * x + 10 * y >= 15],
    ),
    "moore-bard-1990b": Example(
        "Moore and Bard (1990), example 2", optimum=5, x=(0, 4), y=(0, 3), integer=True,
        leader=lambda x, y: x + 2 * y,
        follower=lambda x, y: -y,
        follower_rows=lambda x, y: [-x + 2.5 * y <= 3.75, x + 2.5 * y >= 3.75, 2.5 * x + y <= 8.75],
    ),
    # Convex followers.
    "bard-1988": Example(  # It has a second, local optimum of 25 at x = 5.
        "Bard (1988)", optimum=17, x=(0, 10), y=(0, 10),
        leader=lambda x, y: (x - 5) ** 2 + (2 * y + 1) ** 2,
        follower=lambda x, y: (y - 1) ** 2 - 1.5 * x * y,
        follower_rows=lambda x, y: [3 * x - y >= 3, x - 0.5 * y <= 4, x + y <= 7],
    ),
    "clark-westerberg-1990": Example(
        "Clark and Westerberg (1990)", optimum=5, x=(0, 8), y=(0, 8),
        leader=lambda x, y: (x - 3) ** 2 + (y - 2) ** 2,
        follower=lambda x, y: (y - 5) ** 2,
        follower_rows=lambda x, y: [y <= 2 * x + 1, 2 * y >= x + 2, x + 2 * y <= 14],
    ),
    "de-silva-1978": Example(
        "De Silva (1978)", optimum=-1, x=(0, 10), y=(0.5, 1.5), sizes=(2, 2),
        leader=lambda x, y: sum(x[i] ** 2 - 2 * x[i] + y[i] ** 2 for i in (1, 2)),
        follower=lambda x, y: sum((y[i] - x[i]) ** 2 for i in (1, 2)),
    ),
    "shimizu-aiyoshi-1981": Example(  # The leader constrains the follower's variable.
        "Shimizu and Aiyoshi (1981)", optimum=100, x=(0, 15), y=(0, 20),
        leader=lambda x, y: x**2 + (y - 10) ** 2,
        follower=lambda x, y: (x + 2 * y - 30) ** 2,
        follower_rows=lambda x, y: [x + y <= 20],
        leader_rows=lambda x, y: [y <= x],
    ),
    # Nonconvex followers, whose KKT points need not be optimal.
    "mitsos-barton-2007a": Example(
        "Mitsos and Barton (2007)", optimum=0, x=(-1, 1), y=(-1, 1),
        leader=lambda x, y: x + y,
        follower=lambda x, y: x * y**2 / 2 - y**3 / 3,
    ),
    "mitsos-barton-2007b": Example(
        "Mitsos and Barton (2007)", optimum=3 / 16, x=(-1, 1), y=(-1, 1),
        leader=lambda x, y: (x + 0.5) ** 2 + y**2 / 2,
        follower=lambda x, y: x * y**2 / 2 + y**4 / 4,
    ),
    "ye-zhu-2010": Example(
        "Ye and Zhu (2010)", optimum=1, x=(-3, 2), y=(-10, 10),
        leader=lambda x, y: (x - 1) ** 2 + y**2,
        follower=lambda x, y: y**3 - 3 * y,
        follower_rows=lambda x, y: [y >= x],
    ),
}
# fmt: on


def build(*, example: str = "clark-westerberg-1988") -> Any:
    """A classic small problem from the literature, with its `source` and `known_optimum` on the model.

    Args:
        example: A key of `EXAMPLES`.
    """
    if example not in EXAMPLES:
        raise bilevel.InputError(f"Unknown textbook example {example!r}. Known: {', '.join(EXAMPLES)}.")
    data = EXAMPLES[example]

    def variables(count: int, bounds: tuple[float, float]) -> Any:
        domain = pyo.Integers if data.integer else pyo.Reals
        if count == 1:
            return pyo.Var(bounds=bounds, within=domain)
        return pyo.Var(range(1, count + 1), bounds=bounds, within=domain)

    model = pyo.ConcreteModel(example)
    model.source = data.source
    model.known_optimum = data.optimum
    leader_size, follower_size = data.sizes
    model.x = x = variables(leader_size, data.x)
    model.follower = bilevel.Follower()
    model.follower.y = y = variables(follower_size, data.y)
    for level, cost, rows in (
        (model, data.leader, data.leader_rows),
        (model.follower, data.follower, data.follower_rows),
    ):
        level.cost = pyo.Objective(expr=cost(x, y))
        level.rows = pyo.ConstraintList()
        for row in rows(x, y):
            level.rows.add(row)
    return model
