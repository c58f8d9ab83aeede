"""Common steps, connected components, improving rays and the best-first queue."""

import itertools
import math
import random
from dataclasses import dataclass, field
from functools import partial

import networkx as nx
import pytest

from bilevel._building.best_first import BestFirstQueue
from bilevel._building.components import connected_components, group_by_shared_keys, independent_parts
from bilevel._building.rays import improving_ray
from bilevel._building.steps import common_step
from bilevel.toolkit import Clock, Expr, Level, Program, Row, solvers

X, Y, Z = map(Expr.variable, range(3))
optimize = partial(solvers.optimize, clock=Clock())


@pytest.mark.parametrize("unit", [1.0, 0.1, 1e-7, 3e9, math.pi])
def test_the_common_step_is_the_greatest_common_divisor_in_any_unit(unit):
    draw = random.Random(0)
    for _ in range(100):
        multiples = [draw.choice([-6, 1, 10]) * draw.randint(1, 900) for _ in range(3)]
        assert common_step([0.0, *(k * unit for k in multiples)]) == pytest.approx(math.gcd(*multiples) * unit, 1e-13)


@pytest.mark.parametrize("numbers", [[], [0.0], [1, math.sqrt(2)], [1, 1 + 1e-9], [1, 1e7], [1, math.inf], [math.nan]])
def test_there_is_no_step_that_a_solver_could_resolve(numbers):
    assert common_step(numbers) is None


def test_the_largest_multiple_is_inclusive():
    assert common_step([0.3, 1.0], largest_multiple=10) == pytest.approx(0.1)
    assert common_step([0.3, 1.1], largest_multiple=10) is None


def test_components_agree_with_networkx():
    draw = random.Random(0)
    for _ in range(50):
        links = [draw.sample(range(15), 3) for _ in range(draw.randint(0, 8))]
        graph = nx.empty_graph(12)
        for link in links:
            nx.add_path(graph, [j for j in link if j < 12])
        assert connected_components(range(12), links) == sorted(map(sorted, nx.connected_components(graph)))


def test_items_are_grouped_through_others():
    assert group_by_shared_keys(["ab", "x", "cd", "", "bc"], set) == [["ab", "cd", "bc"], ["x"], [""]]


def test_a_product_joins_parts_and_a_leaders_variable_does_not():
    leader = Expr.variable(3)
    rows = (Row(X + leader, 0.0), Row(Z + leader, 0.0))
    first, second = independent_parts(Level("f", (0, 1, 2), X * Y + leader * Z, 1, "cost", rows))
    assert (first.variables, first.rows) == ((0, 1), rows[:1])
    assert (second.variables, second.objective.terms) == ((2,), (leader * Z).terms)


def _wedge(*rows, integer=False):
    program = Program(rows=[Row(2 * X - 3 * Y, 1.0, 1.0), *rows], objective=-X)
    for name in "xyz":
        program.add_variable(name, 0.0, integer=integer)
    return program


def test_a_ray_is_integer_in_integer_variables():
    ray = improving_ray(_wedge(integer=True), optimize)
    assert ray[0] > 0
    assert ray[0] % 3 == 0
    assert 2 * ray[0] == 3 * ray[1]


@pytest.mark.parametrize("row", [Row(Y, upper=1e8), Row(Y * Y - Z, upper=0.0), Row(1e-7 * Y + Z, upper=1.0)])
def test_a_far_or_curved_row_stops_the_ray(row):
    assert improving_ray(_wedge(row), optimize) is None


def test_pinned_rows_and_sos1_members_do_not_move():
    program = _wedge(Row(X - Z, lower=0.0, name="pin"))
    ray = improving_ray(program, optimize, lambda row: row.name == "pin")
    assert ray[2] == pytest.approx(ray[0])
    program.sos1.append((0, 2))
    assert improving_ray(program, optimize) is None


@dataclass
class _Search:
    objective: float = math.inf
    allowed_gap: float = 0.0
    done: bool = False
    bounds: list = field(default_factory=list)

    def prove_bound(self, bound):
        self.bounds.append(bound)


@pytest.mark.parametrize("seed", range(5))
def test_best_first_search_solves_a_knapsack_with_valid_bounds_throughout(seed):
    draw = random.Random(seed)
    items = [(draw.randint(1, 9), draw.randint(1, 9)) for _ in range(7)]
    subsets = (chosen for size in range(8) for chosen in itertools.combinations(items, size))
    optimum = -max(sum(v for v, _ in chosen) for chosen in subsets if sum(w for _, w in chosen) <= 15)
    search = _Search()
    queue = BestFirstQueue(search)
    queue.push(-math.inf, (0, 0, 0))
    for limit in (3, math.inf):
        for _, (depth, value, weight) in queue.select(limit):
            search.objective = min(search.objective, -value)
            for v, w in [(0, 0), items[depth]] if depth < len(items) else []:
                if weight + w <= 15:
                    queue.push(-value - v - sum(v for v, _ in items[depth + 1 :]), (depth + 1, value + v, weight + w))
        assert queue.nodes <= limit
    assert search.bounds == sorted(search.bounds)
    assert search.bounds[-1] == search.objective == optimum


def test_pruned_and_abandoned_nodes_still_limit_the_bound():
    queue = BestFirstQueue(_Search(objective=10.0, allowed_gap=2.0), gap_share=0.5)
    queue.push(9.5, "pruned")
    assert (len(queue), queue.bound) == (0, 9.5)
    queue.push(4.0, "abandoned")
    assert next(queue.select()) == (4.0, "abandoned")
    assert list(queue.select()) == []
    assert queue.bound == 4.0
