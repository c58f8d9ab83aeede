"""The network tests, against the determinants of all square submatrices."""

import random
from itertools import combinations

import numpy as np
import pytest

from bilevel._building.networks import as_network, is_totally_unimodular
from bilevel.toolkit import Expr, Level, Row


def follower_with(bodies, size):
    return Level("f", tuple(range(size)), Expr(), 1, "cost", tuple(Row(body, upper=1.0) for body in bodies))


def of_matrix(matrix):
    return follower_with([Expr.affine(dict(enumerate(row))) for row in matrix], len(matrix[0]))


def has_unit_minors(matrix):
    height, width = matrix.shape
    return all(
        abs(np.linalg.det(matrix[np.ix_(rows, columns)])) < 1.5
        for size in range(2, min(height, width) + 1)
        for rows in combinations(range(height), size)
        for columns in combinations(range(width), size)
    )


def test_a_matrix_that_passes_has_only_unit_minors():
    rng, passed = random.Random(0), 0
    for _ in range(400):
        matrix = np.array([rng.choices([0, 1, -1], [5, 4, 1], k=4) for _ in range(4)])
        if is_totally_unimodular(of_matrix(matrix * np.array([[1], [3], [-0.5], [1]]))):
            assert has_unit_minors(matrix), matrix
            passed += 1
    assert 50 < passed < 350


@pytest.mark.parametrize(
    ("matrix", "expected"),
    [
        ([[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]], True),  # assignment
        ([[1, 1, 1, 0], [0, 1, 1, 1], [1, 1, 1, 1], [0, 1, 1, 0]], True),  # intervals
        ([[1, 1, 0], [0, 1, 1], [1, 0, 1]], False),  # an odd cycle
        ([[1, 2], [1, -1]], False),
    ],
)
def test_known_matrices(matrix, expected):
    assert is_totally_unimodular(of_matrix(matrix)) is expected


def test_an_entry_that_the_leader_sets_is_allowed_only_in_a_bound():
    y, z, x = map(Expr.variable, range(3))
    assert is_totally_unimodular(follower_with([y + z - x * x, x * y], 2))
    assert not is_totally_unimodular(follower_with([x * y + z], 2))
    assert not is_totally_unimodular(follower_with([y + z, y * y], 2))


def test_a_cycle_that_loses_flow_is_not_pure():
    assert as_network([{0: 2, 1: -1}, {1: 1, 0: -2}]) == ({0: 1, 1: 2}, True)
    assert not as_network([{0: 1, 1: -0.9}, {1: 1, 0: -1}]).is_pure
    assert as_network([{0: 1, 1: 1, 2: 1}]) is None
