"""A linear or mixed-integer bilevel program from NumPy arrays or SciPy sparse matrices.

min  c x + d y   subject to   A x + B y <= a,   y in argmin { f y :  C x + D y <= b }
"""

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

import bilevel


def variables(count, bounds, integer):
    """Returns a vector of variables. Each bound, and `integer`, is one value for all or an array."""
    lower, upper = (np.broadcast_to(np.asarray(side, dtype=float), count) for side in bounds)
    is_integer = np.broadcast_to(integer, count)
    return pyo.Var(
        range(count),
        bounds=lambda _, j: (lower[j], upper[j]),
        domain=lambda _, j: pyo.Integers if is_integer[j] else pyo.Reals,
    )


def dot(coefficients, columns):
    return pyo.quicksum(float(weight) * column for weight, column in zip(coefficients, columns, strict=True))


def rows(left, right, limits, columns):
    """Returns the constraint [left right] @ columns <= limits. Only the nonzeros are visited."""
    matrix = sparse.hstack([sparse.csr_array(left), sparse.csr_array(right)], format="csr")

    def row(_, i):
        entries = slice(matrix.indptr[i], matrix.indptr[i + 1])
        if entries.start == entries.stop:
            return pyo.Constraint.Skip if limits[i] >= 0 else pyo.Constraint.Infeasible
        return dot(matrix.data[entries], [columns[j] for j in matrix.indices[entries]]) <= float(limits[i])

    return pyo.Constraint(range(len(limits)), rule=row)


def from_matrices(costs, upper_rows, lower_rows, *, x_bounds, y_bounds, x_integer=False, y_integer=False):
    """Returns the model of costs = (c, d, f), upper_rows = (A, B, a) or None, and lower_rows = (C, D, b)."""
    c, d, f = costs
    model = pyo.ConcreteModel()
    model.x = variables(len(c), x_bounds, x_integer)
    model.follower = follower = bilevel.Follower()
    follower.y = variables(len(d), y_bounds, y_integer)
    columns = [*model.x.values(), *follower.y.values()]
    model.cost = pyo.Objective(expr=dot([*c, *d], columns))
    follower.cost = pyo.Objective(expr=dot(f, follower.y.values()))
    if upper_rows is not None:
        model.rows = rows(*upper_rows, columns)
    follower.rows = rows(*lower_rows, columns)
    return model


if __name__ == "__main__":
    C = np.array([[-25], [1], [2], [-2]])
    D = sparse.csr_array([[20], [2], [-1], [-10]])
    example = from_matrices(
        ([-1], [-10], [1]),
        None,
        (C, D, [30, 10, 15, -15]),
        x_bounds=(0, 10),
        y_bounds=(0, np.inf),
        x_integer=True,
        y_integer=True,
    )
    print(bilevel.solve(example))
    print("x =", [v.value for v in example.x.values()], "y =", [v.value for v in example.follower.y.values()])
