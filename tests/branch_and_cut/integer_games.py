"""Random small problems, and a reference that tries every integer point."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import strategies as st
from scipy.optimize import linprog

import bilevel

seeds = st.integers(0, 2**32)


@dataclass
class Player:
    """Minimises sign * costs · z over its own variables, subject to rows (coefficients, low, high)."""

    own: list
    costs: np.ndarray
    sign: int
    rows: list = field(default_factory=list)


@dataclass
class Game:
    bounds: list
    leader: Player
    followers: list
    continuous: list = field(default_factory=list)

    def model(self):
        model = pyo.ConcreteModel()
        model.followers = bilevel.Follower(range(len(self.followers)))
        blocks = [(model, self.leader), *zip(model.followers.values(), self.followers, strict=True)]
        z = {}
        for block, player in blocks:
            block.z = pyo.Var(
                player.own,
                bounds=lambda _, j: self.bounds[j],
                domain=lambda _, j: pyo.Reals if j in self.continuous else pyo.Integers,
            )
            z.update(block.z.items())
        for block, player in blocks:
            goal = sum(float(c) * z[j] for j, c in enumerate(player.costs))
            block.goal = pyo.Objective(expr=goal, sense=pyo.minimize if player.sign == 1 else pyo.maximize)
            block.rows = pyo.ConstraintList()
            for row, low, high in player.rows:
                block.rows.add((low, sum(float(a) * z[j] for j, a in enumerate(row) if a), high))
        return model

    def answered(self):
        """Every integer point, whether the followers' answers in it are optimal, and each follower's optimum."""
        spans = [[0] if j in self.continuous else range(low, high + 1) for j, (low, high) in enumerate(self.bounds)]
        points = np.array(list(itertools.product(*spans)), dtype=float)
        alive, caps = np.ones(len(points), dtype=bool), []
        for follower in self.followers:
            free = [j for j in self.continuous if j in follower.own]
            values = self._least(points, follower.sign * follower.costs, follower.rows, free)
            groups = np.unique(np.delete(points, follower.own, axis=1), axis=0, return_inverse=True)[1].ravel()
            best = np.full(len(points), math.inf)
            np.minimum.at(best, groups, values)
            alive &= np.isfinite(values) & (values <= best[groups] + 1e-9)
            caps.append(best[groups])
        return points, alive, caps

    def optimum(self):
        """None if no point is bilevel feasible."""
        points, alive, caps = self.answered()
        rows = [row for player in (self.leader, *self.followers) for row in player.rows]
        least = math.inf
        if not self.continuous:
            least = self._least(points[alive], self.leader.sign * self.leader.costs, rows, []).min(initial=least)
        for k in np.flatnonzero(alive) if self.continuous else ():
            optimal = [(f.sign * f.costs, -math.inf, cap[k]) for f, cap in zip(self.followers, caps, strict=True)]
            goal = self.leader.sign * self.leader.costs
            least = min(least, self._least(points[[k]], goal, rows + optimal, self.continuous)[0])
        return self.leader.sign * least if least < math.inf else None

    def _least(self, points, costs, rows, free):
        """For each point, the least cost over the free continuous variables."""
        matrix = np.array([sign * row for row, _, _ in rows for sign in (1, -1)]).reshape(-1, len(costs))
        room = np.array([side for _, low, high in rows for side in (high, -low)]) - points @ matrix.T
        if not free:
            return np.where((room >= -1e-9).all(axis=1), points @ costs, math.inf)
        bounds = [self.bounds[j] for j in free]
        found = [linprog(costs[free], matrix[:, free], np.minimum(r, 1e9), bounds=bounds) for r in room]
        return points @ costs + [lp.fun if lp.status == 0 else math.inf for lp in found]


def random_game(rng, sizes, *, reach=3, continuous=0, sees=lambda follower, other: other == 0):
    """sizes[0] is the leader's. Most rows hold at one hidden point, so that most problems are feasible."""
    starts = list(itertools.accumulate(sizes, initial=0))
    owned = [list(range(start, end)) for start, end in itertools.pairwise(starts)]
    bounds = [(low := rng.choice([0, 0, -1, -2]), low + rng.randint(1, reach)) for _ in range(starts[-1])]
    hidden = np.array([rng.randint(*span) for span in bounds])

    def vector(among, must=()):
        entries = [rng.randint(-9, 9) if j in among and rng.random() < 0.8 else 0 for j in range(len(bounds))]
        if must and not any(entries[j] for j in must):
            entries[rng.choice(must)] = rng.choice([-3, 2])
        return np.array(entries) * rng.choice([1, 1, 1, 0.1, 0.25, 1000, math.sqrt(2)])

    def row(among, must):
        entries = vector(among, must)
        value, unit = float(entries @ hidden), float(np.abs(entries).max()) / 4
        low, high = value - unit * rng.randint(0, 6), value + unit * rng.randint(0, 6)
        return entries, *rng.choice([(-math.inf, high), (low, math.inf)] * 4 + [(low, high), (value, value)])

    everything = list(range(len(bounds)))
    coupling = [row(everything, everything) for _ in range(rng.choice([0, 0, 1, 2]))]
    leader = Player(owned[0], vector(everything, everything), rng.choice([1, -1]), coupling)
    followers = []
    for k, own in enumerate(owned[1:], 1):
        seen = own + [j for other, theirs in enumerate(owned) if other != k and sees(k, other) for j in theirs]
        rows = [row(seen, own) for _ in range(rng.randint(1, 4))]
        followers.append(Player(own, vector(own), rng.choice([1, -1]), rows))
    if rng.random() < 0.3:
        leader.costs[followers[0].own] = (-leader.sign * followers[0].sign * followers[0].costs)[followers[0].own]
    return Game(bounds, leader, followers, everything[len(bounds) - continuous :])


def interdiction_game(rng, size, *, reach=1, continuous=0):
    """Knapsacks, and near misses: rows that are not packing rows, other objectives, links of either polarity."""
    xs, ys, unit = list(range(size)), list(range(size, 2 * size)), np.eye(2 * size)
    bounds = [(0, 1)] * size + [(0, rng.randint(1, reach)) for _ in ys]

    def vector(among, low, high):
        return np.array([rng.randint(low, high) if j in among else 0 for j in range(2 * size)], dtype=float)

    profits = vector(ys, rng.choice([1, 1, -5]), 20) * rng.choice([1, 1, 0.1, math.pi])
    rows = []
    for _ in range(rng.choice([1, 1, 1, 2])):
        weights = vector(ys, rng.choice([0, 1, 1, -4]), 12)
        weights[size] = 3
        rows.append((weights, rng.choice([-math.inf] * 5 + [2]), max(weights.sum() // 2, 2) + rng.choice([0, 0.5])))
    for x, y in zip(xs, ys, strict=True):
        x, big = rng.choice([x] * 6 + xs[:1]), bounds[y][1] * rng.choice([1, 1, 100])
        rows += rng.choice(
            [[(unit[y] + big * unit[x], -math.inf, big)]] * 6 + [[(unit[y] - big * unit[x], -math.inf, 0)], []]
        )
    sign, prices = rng.choice([1, -1]), vector(xs, 1, 9)
    follower = Player(ys, -sign * profits, sign, rows)
    goal = rng.choice([profits, profits, 2 * profits + vector(xs, -2, 5), vector(ys, -5, 20), -profits])
    limits = [(prices, -math.inf, prices.sum() // 2)]
    if rng.random() < 0.2:
        limits.append((vector(xs + ys, 1, 3), 3, 2 * size))
    sign = rng.choice([1, -1])
    return Game(bounds, Player(xs, sign * goal, sign, limits), [follower], ys[size - continuous :])


def sparse_game(rng, leaders, followers):
    """Binaries in a few short rows each. The follower mostly wants what costs the leader."""
    size = leaders + sum(followers)
    hidden, starts = (
        np.array([rng.randint(0, 1) for _ in range(size)]),
        list(itertools.accumulate([leaders, *followers])),
    )
    costs, players = np.array([float(rng.randint(-3, 12)) for _ in hidden]), []
    for start, end in itertools.pairwise(starts):
        own, rows = list(range(start, end)), []
        for _ in range(rng.randint(2, 5)):
            row = np.zeros(size)
            for j in (*rng.sample(range(start), 2), *rng.sample(own, min(rng.randint(1, 3), len(own)))):
                row[j] = rng.choice([1, 1, -1, rng.randint(2, 9), -rng.randint(2, 9)])
            rows.append((row, rng.choice([-math.inf] * 5 + [row @ hidden]), row @ hidden + rng.choice([0, 0, 1, 4])))
        wishes = np.array([rng.choice([c, c, c, 0, rng.randint(-5, 5)]) * (j in own) for j, c in enumerate(costs)])
        players.append(Player(own, wishes * rng.choice([1, 1, 0.1, math.pi]), -1, rows))
    coupling = [(np.ones(size), rng.randint(0, size // 2), math.inf)] * rng.randint(0, 1)
    return Game([(0, 1)] * size, Player(list(range(leaders)), costs, 1, coupling), players)


def agrees(game, **options):
    expected = game.optimum()
    result = bilevel.solve(game.model(), "branch-and-cut", gap=1e-6, **options)
    assert "discarded_bound" not in result.details
    assert result.status == ("infeasible" if expected is None else "optimal")
    assert result.objective == (None if expected is None else pytest.approx(expected, rel=2e-6, abs=1e-5))
    return result
