"""Every active component of a model is read or refused by name, however deep its expression."""

import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as kernel
import pytest
from builders import level, model_of
from hypothesis import given
from hypothesis import strategies as st
from pyomo.contrib.cp import IntervalVar
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.base.component import ActiveComponent, Component
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port
from pyomo.repn.beta.matrix import compile_block_linear_constraints

import bilevel
from bilevel.model.analysis import analyse
from bilevel.model.components import NameCache
from bilevel.toolkit.conversion import Translator


@declare_custom_block(name="Opaque", new_ctype=True)
class OpaqueData(BlockData):
    pass


@declare_custom_block(name="Plain")
class PlainData(BlockData):
    pass


class Rule(ActiveComponent):
    def __init__(self):
        super().__init__(ctype=Rule)
        self._constructed = True


class Note(Component):
    def __init__(self):
        super().__init__(ctype=Note)
        self._constructed = True


class OwnConstraint(pyo.Constraint):
    pass


def greedy():
    """The optimum is -10 as it stands, and -4 once the follower is held to y <= 4 or x + y <= 4."""
    model = model_of(level("min x - y", x=(0, 3)), level("max y", y=(0, 10)))
    return model, model.follower


def transform(model, name, **options):
    pyo.TransformationFactory(name).apply_to(model, **options)


def matrix(model, block):
    block.odd = MatrixConstraint([1.0, 1.0], [0, 1], [0, 2], [None], [4.0], [model.x, block.y])


def numpy_matrix(model, block):
    sides = np.array([4.0, -np.inf]), np.array([4.0, 1.0])
    block.odd = MatrixConstraint(np.ones(3), np.array([0, 1, 1]), np.array([0, 2, 3]), *sides, [model.x, block.y])
    block.odd[1].deactivate()


def compiled(model, block):
    block.row = pyo.Constraint(expr=block.y <= 4)
    compile_block_linear_constraints(block, "odd")


def subclasses(model, block):
    block.odd = Plain()  # noqa: F821
    block.odd.row = OwnConstraint([1], rule=lambda *_: block.y <= 4)


def referenced(model, block):
    block.row = pyo.Constraint(expr=block.y <= 4)
    model.odd = pyo.Reference(block.row)
    model.mixed = pyo.Reference([block.row, model.x])


def arc(model, block):
    block.z = pyo.Var(bounds=(0, 4))
    block.outlet = Port(initialize={"flow": block.y})
    block.inlet = Port(initialize={"flow": block.z})
    block.odd = Arc(source=block.outlet, destination=block.inlet)
    return lambda: transform(model, "network.expand_arcs")


def complementarity(model, block):
    block.z = pyo.Var(bounds=(0, 1))
    block.odd = Complementarity(expr=complements(block.z >= 0, block.y <= 4))
    return lambda: transform(model, "mpec.simple_disjunction")


def derivative(model, block):
    block.odd = ContinuousSet(bounds=(0, 2))
    block.stock = pyo.Var(block.odd, bounds=(0, 10))
    block.rate = DerivativeVar(block.stock, bounds=(0, 2))
    block.stock[0].fix(0)
    block.row = pyo.Constraint(expr=block.y <= block.stock[2])
    return lambda: transform(model, "dae.finite_difference", nfe=2)


def contrib_curve(model, block):
    block.odd = PiecewiseLinearFunction(points=[0, 2, 4, 10], function=lambda y: y * y)
    block.row = pyo.Constraint(expr=block.odd(block.y) <= 16)
    return lambda: transform(model, "contrib.piecewise.multiple_choice")


def suffix(model, block):
    block.odd = pyo.Block()
    block.odd.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    block.odd.sosno[block.y] = 1


def external(model, block):
    block.function = pyo.ExternalFunction(lambda y: y)
    block.odd = pyo.Constraint(expr=block.function(block.y) <= 4)


def kernel_variable(model, block):
    block.odd = pyo.Constraint(expr=block.y <= kernel.variable(ub=4))


def reference_into_a_deactivated_block(model, block):
    block.store = pyo.Block()
    block.store.row = pyo.Constraint(expr=block.y <= 4)
    block.store.deactivate()
    block.odd = pyo.Reference(block.store.row)


def disjuncts_in_a_deactivated_block(model, block):
    block.store = pyo.Block()
    block.store.way = Disjunct([3, 4], rule=lambda way, k: way.add_component("row", pyo.Constraint(expr=block.y <= k)))
    block.odd = Disjunction(expr=list(block.store.way.values()))
    block.store.deactivate()


def holding(make):
    return lambda model, block: setattr(block, "odd", make(block))


REFUSED = {
    **{add.__name__: add for add in (arc, complementarity, derivative, contrib_curve, suffix, external)},
    "kernel variable": kernel_variable,
    "reference": reference_into_a_deactivated_block,
    "disjuncts": disjuncts_in_a_deactivated_block,
    "kernel constraint": holding(lambda block: kernel.constraint(block.y <= 4)),
    "interval": holding(lambda _: IntervalVar()),
    "own block type": holding(lambda _: Opaque()),  # noqa: F821
    "own active type": holding(lambda _: Rule()),
    "own passive type": holding(lambda _: Note()),
}


@pytest.mark.parametrize("add", [matrix, numpy_matrix, compiled, subclasses, referenced])
def test_a_limit_is_read_in_any_form(add, tmp_path):
    model, block = greedy()
    add(model, block)
    assert bilevel.solve(model, workers=1).objective == pytest.approx(-4)
    block.y.value = 10
    assert bilevel.certify(model).violations
    assert "4" in str(bilevel.explain(model))
    bilevel.write(model, tmp_path / "copy.mps")
    assert bilevel.solve(bilevel.read(tmp_path / "copy.mps"), workers=1).objective == pytest.approx(-4)


@pytest.mark.parametrize("add", REFUSED.values(), ids=REFUSED)
def test_what_is_not_read_is_refused_by_name(add, tmp_path):
    model, block = greedy()
    add(model, block)
    for call in (bilevel.solve, bilevel.certify, bilevel.explain, lambda m: bilevel.write(m, tmp_path / "copy.mps")):
        with pytest.raises(bilevel.BilevelError, match="odd"):
            call(model)


@pytest.mark.parametrize("add", [arc, complementarity, derivative, contrib_curve])
def test_the_transformation_that_a_refusal_names_makes_the_model_readable(add):
    model, block = greedy()
    apply = add(model, block)
    apply()
    assert bilevel.solve(model, workers=1).objective == pytest.approx(-4)


def test_what_restricts_nothing_is_left_alone():
    model, block = greedy()
    block.rule = Rule()
    block.rule.deactivate()
    block.none = Complementarity([])
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.periods = pyo.RangeSet(3)
    model.check = pyo.BuildCheck(rule=lambda _: True)
    assert analyse(model).followers[0].rows == ()


def test_a_piecewise_whose_private_attributes_have_changed_is_read_by_its_rows():
    model, block = greedy()
    block.cost = pyo.Var(bounds=(0, 8))
    block.curve = pyo.Piecewise(
        block.cost, block.y, pw_pts=[0, 2, 10], f_rule=[0, 2, 26], pw_constr_type="EQ", pw_repn="INC"
    )
    del block.curve._domain_pts
    assert bilevel.solve(model, workers=1).objective == pytest.approx(-4)


def test_cached_names_are_pyomos():
    model = pyo.ConcreteModel()
    model.b = pyo.Block([(1, "a b")])
    model.b[1, "a b"].x = pyo.Var([1, 2.5, "1", "it's", "a,b"], dense=True)
    model.y = pyo.Var()
    variables = list(model.component_data_objects(pyo.Var))
    assert list(map(NameCache(), variables)) == [variable.name for variable in variables]


STEPS = {
    "number": lambda m, level, t: 0.999 * level + m.follower.flow[t],
    "param": lambda m, level, t: m.follower.flow[t] + level * (1 - m.loss),
    "quotient": lambda m, level, t: -(-m.follower.flow[t] - level / (1 / (1 - m.loss))),
    "shared": lambda m, level, t: 0.5 * level + 0.499 * level + m.follower.flow[t],
    "named": lambda m, level, t: m.level.add(t, 0.999 * level + m.follower.flow[t]),
    "branch": lambda m, level, t: pyo.Expr_if(m.loss >= 0, 0.999 * level, 0) + m.follower.flow[t],
}


@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
def test_a_recursion_of_thousands_of_periods_is_read(step):
    model, block = greedy()
    block.flow = pyo.Var(range(3000), bounds=(0, 1))
    model.loss = pyo.Param(initialize=0.001, mutable=True)
    model.level = pyo.Expression(pyo.Any)
    stock = 2 * block.y
    for t in block.flow:
        stock = step(model, stock, t)
    block.full = pyo.Constraint(expr=model.x * stock >= 5)
    problem = analyse(model)
    (row,) = problem.followers[0].rows
    expected = {(0, problem.index(flow)): 0.999 ** (2999 - t) for t, flow in block.flow.items()}
    assert row.body.terms == pytest.approx(expected | {(0, 1): 2 * 0.999**3000})


def test_a_product_of_hundreds_of_variables_is_read():
    model, block = greedy()
    block.works = pyo.Var(range(600), bounds=(0, 1))
    model.reliable = pyo.Constraint(expr=2 * math.prod(block.works.values()) >= 1)
    problem = analyse(model)
    assert problem.leader.rows[0].body.terms == {tuple(map(problem.index, block.works.values())): 2.0}


@pytest.mark.parametrize(
    "step",
    [lambda y, level: pyo.sin(level), lambda y, level: y * level + 1, lambda y, level: MaxExpression([0, level - y])],
    ids=["function", "product", "maximum"],
)
def test_a_deep_nonlinear_recursion_is_refused(step):
    model, block = greedy()
    stock = model.x
    for _ in range(300):
        stock = step(block.y, stock)
    block.odd = pyo.Constraint(expr=stock <= 1)
    with pytest.raises(bilevel.BilevelError, match=r"odd.*extra variables"):
        analyse(model)


@given(st.lists(st.integers(0, 7), min_size=40, max_size=80))
def test_a_deep_expression_keeps_its_value(operations):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), initialize={0: 0.7, 1: -0.4, 2: 1.3})
    model.x[2].fix()
    model.p = pyo.Param(initialize=0.9, mutable=True)
    x, y, fixed = model.x.values()
    steps = [
        lambda e: e + x,
        lambda e: 1.5 - e,
        lambda e: model.p * e,
        lambda e: e / fixed,
        lambda e: e * pyo.cos(model.p) + x * y,
        lambda e: -e + pyo.exp(y) / x,
        lambda e: (e + 1) * model.p**2,
        lambda e: e - 2 * y,
    ]
    expr = model.p
    for operation in operations:
        expr = steps[operation](expr)
    found = Translator(lambda variable: variable.index())(pyo.sin(expr) + expr * y).value({0: 0.7, 1: -0.4})
    assert found == pytest.approx(math.sin(pyo.value(expr)) - 0.4 * pyo.value(expr), abs=1e-9)
