"""Models written with PAO's SubModel, and PAO itself on current Python, NumPy and Pyomo."""

import pickle
import subprocess
import sys

import pyomo.environ as pyo
import pytest

import bilevel
from bilevel.strategies.pao import SubModel, import_pao


def add_follower(block):
    model = block.model()
    block.goal = pyo.Objective(expr=model.y)
    block.rows = pyo.ConstraintList()
    for a, b, limit in ((-1, -1, -3), (-2, 1, 0), (2, 1, 12), (3, -2, 4)):
        block.rows.add(a * model.x + b * model.y <= limit)


def bard(fixed=lambda model: model.x):
    """The optimum is -12 at (4, 4). A leader that also chose y would reach -21."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    model.goal = pyo.Objective(expr=model.x - 4 * model.y)
    model.lower = SubModel(fixed=fixed(model))
    add_follower(model.lower)
    return model


def optimum(model):
    result = bilevel.solve(model, "kkt")
    assert result.status == "optimal"
    return pytest.approx(result.objective, abs=1e-6)


@pytest.mark.parametrize("fixed", [lambda m: m.x, lambda m: [m.x], lambda m: (m.x,)])
def test_a_variable_declared_outside_is_the_followers_unless_listed(fixed):
    model = bard(fixed)
    before = [component.name for component in model.component_objects()]
    assert optimum(model) == -12
    assert (model.x.value, model.y.value) == pytest.approx((4, 4))
    assert [component.name for component in model.component_objects()] == before


def test_a_submodel_without_fixed_is_refused():
    with pytest.raises(bilevel.ModelError, match="has no fixed="):
        bilevel.solve(bard(lambda model: None))


def test_with_nothing_fixed_the_follower_decides_everything():
    assert optimum(bard(lambda model: [])) == 2 - 4 * 1


def test_single_members_of_an_indexed_variable_and_a_listed_variable_declared_inside():
    model = pyo.ConcreteModel()
    model.v = pyo.Var([0, 1], bounds=(0, 5))
    listed = [model.v[0]]
    model.lower = SubModel(fixed=listed)
    model.lower.w = pyo.Var(bounds=(0, 1))
    listed.append(model.lower.w)
    model.lower.goal = pyo.Objective(expr=model.v[1] + model.lower.w)
    model.lower.row = pyo.Constraint(expr=2 * model.v[1] >= model.v[0])
    model.goal = pyo.Objective(expr=model.v[1] + model.lower.w, sense=pyo.maximize)
    assert optimum(model) == 2.5 + 1


def test_a_submodel_built_by_a_rule():
    model = bard()
    del model.lower
    model.lower = SubModel(fixed=model.x, rule=add_follower)
    assert optimum(model) == -12


def test_a_follower_without_an_objective_lets_the_leader_choose():
    model = bard()
    del model.lower.goal
    assert optimum(model) == -21


def test_a_submodel_beside_a_follower():
    model = bard()
    model.other = bilevel.Follower()
    model.other.z = pyo.Var(bounds=(0, 9))
    model.other.goal = pyo.Objective(expr=model.other.z)
    model.other.row = pyo.Constraint(expr=model.other.z >= model.y)
    model.goal.expr -= model.other.z
    assert optimum(model) == -16


def test_two_submodels_cannot_decide_one_variable():
    model = bard()
    model.rival = SubModel(fixed=model.x)
    model.rival.goal = pyo.Objective(expr=-model.y)
    with pytest.raises(bilevel.ModelError, match="Both 'lower' and 'rival' would decide 'y'"):
        bilevel.solve(model)


def test_three_levels_are_refused():
    model = bard()
    model.lower.lowest = SubModel(fixed=[model.x, model.y])
    with pytest.raises(bilevel.ModelError, match=r"'lower\.lowest' is inside follower 'lower'"):
        bilevel.solve(model)


@pytest.mark.parametrize("fixed", [lambda m: "x", lambda m: [m.goal], lambda m: iter([m.x])])
def test_fixed_must_list_variables(fixed):
    with pytest.raises(bilevel.ModelError, match=r"SubModel 'lower' has .* in fixed="):
        bilevel.solve(bard(fixed))


def test_a_point_from_paos_own_interface_can_be_certified():
    model = bard()
    import_pao().Solver("pao.pyomo.FA", mip_solver="highs").solve(model)
    assert (model.x.value, model.y.value) == pytest.approx((4, 4), abs=1e-5)
    assert bilevel.certify(model).certified


def test_a_fresh_process_unpickles_a_model_and_keeps_its_libraries_unpatched():
    script = """
import logging, pickle, sys
import numpy
before = set(vars(numpy)) & {"NINF", "PINF"}
model = pickle.load(sys.stdin.buffer)
import bilevel, pao
assert round(bilevel.solve(model, "kkt").objective) == -12
assert set(vars(numpy)) & {"NINF", "PINF"} == before
lent = ("pyutilib", "pyutilib.misc", "six", "scipy.stats", "scipy.spatial")
assert all(sys.modules[name].__spec__ for name in lent if name in sys.modules)
assert logging.root.manager.disable == logging.NOTSET
import scipy
assert scipy.spatial.distance.euclidean([0, 0], [3, 4]) == 5
"""
    done = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(bard()), capture_output=True)
    assert (done.returncode, done.stdout.decode(), done.stderr.decode()) == (0, "", "")
