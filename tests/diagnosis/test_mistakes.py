"""Beginners' mistakes. Each must get an error, a warning or a line in the result that names what to mend."""

import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct

import bilevel

MISTAKES = {}


def mistake(*words):
    """Registers a function that spoils `shop()`, with the words that the user must then be told."""

    def register(spoil):
        MISTAKES[spoil.__name__] = (spoil, words)

    return register


def shop():
    m = pyo.ConcreteModel()
    m.price = pyo.Var(bounds=(0, 10), initialize=1)
    m.buyer = b = bilevel.Follower()
    b.amount = pyo.Var(bounds=(0, 8), initialize=1)
    b.cost = pyo.Objective(expr=(m.price - 9) * b.amount + b.amount**2)
    m.revenue = pyo.Objective(expr=m.price * b.amount, sense=pyo.maximize)
    return m


def all_that_is_said(model):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            said = str(bilevel.solve(model, workers=1, time_limit=30))
        except bilevel.BilevelError as error:
            said = str(error)
    return "\n".join([said, *(str(warning.message) for warning in caught)])


@mistake("buyer.caps", "ConstraintList")
def list_of_inequalities(m, b):
    b.caps = [b.amount <= limit for limit in (1, 2)]


@mistake("buyer.caps", "Constraint", "not attached")
def dict_of_constraints(m, b):
    b.caps = {limit: pyo.Constraint(expr=b.amount <= limit) for limit in (1, 2)}


@mistake("buyer.caps", "ConstraintList")
def array_of_inequalities(m, b):
    b.caps = np.array([1.0, 2.0]) * b.amount <= np.array([3.0, 4.0])


@mistake("buyer.caps", "ConstraintList")
def generator_of_inequalities(m, b):
    b.caps = (b.amount <= limit for limit in (1, 2))


@mistake("buyer.cap", "comma")
def trailing_comma(m, b):
    b.cap = (pyo.Constraint(expr=b.amount <= 1),)


@mistake("buyer.cap", "Constraint")
def bounds_and_body_in_a_bare_tuple(m, b):
    b.cap = (0, b.amount, 1)


@mistake("buyer.cap", "rule")
def indexed_constraint_without_a_rule(m, b):
    b.cap = pyo.Constraint([1, 2])


@mistake("cheap.cap", "Constraint")
def bare_inequality_in_a_disjunct(m, b):
    m.cheap = Disjunct()
    m.cheap.cap = m.price <= 3


@mistake("buyer.cost", "Objective")
def objective_not_wrapped(m, b):
    cost = b.cost.expr
    b.del_component("cost")
    b.cost = cost


@mistake("'rivals'", "not attached")
def list_of_followers(m, b):
    m.rivals = [bilevel.Follower() for _ in range(2)]


@mistake("Follower()")
def follower_class_without_parentheses(m, b):
    m.rival = bilevel.Follower


@mistake("'loyal.cost'", "Follower")
def block_for_a_follower(m, b):
    m.loyal = pyo.Block()
    m.loyal.amount = pyo.Var(bounds=(0, 8))
    m.loyal.cost = pyo.Objective(expr=(m.price - 5) * m.loyal.amount)


@mistake("revenue", "attached")
def variables_in_a_list(m, b):
    b.extras = [pyo.Var(bounds=(0, 1)) for _ in range(2)]
    m.revenue.expr += b.extras[0] * m.price


@mistake("No follower depends", "'price'")
def param_for_the_price(m, b):
    m.list_price = pyo.Param(initialize=4, mutable=True)
    b.cost.expr = (m.list_price - 9) * b.amount + b.amount**2


@mistake("No follower depends", "'price'")
def price_added_instead_of_multiplied(m, b):
    b.cost.expr = m.price - 9 * b.amount + b.amount**2


@mistake("'buyer.cost'", "none of the variables")
def value_of_the_whole_objective(m, b):
    b.cost.expr = pyo.value(b.cost)


@mistake("'second.cost'", "none of the variables")
def copied_follower_keeps_the_first_ones_variable(m, b):
    m.second = bilevel.Follower()
    m.second.amount = pyo.Var(bounds=(0, 8))
    m.second.cost = pyo.Objective(expr=(m.price - 7) * b.amount + b.amount**2)
    m.revenue.expr += m.price * m.second.amount


@mistake("'buyer.fee'", "outside")
def leaders_variable_inside_the_follower(m, b):
    b.fee = pyo.Var(bounds=(0, 3))
    b.cost.expr += b.fee * b.amount
    m.revenue.expr += b.fee * b.amount


@mistake("'revenue'", "response")
def leaders_objective_takes_the_value_of_the_response(m, b):
    m.revenue.expr = m.price * b.amount.value


@mistake("'cap'", "inside")
def followers_limit_on_the_leader_and_still_feasible(m, b):
    m.cap = pyo.Constraint(expr=b.amount <= 1)


@mistake("'buyer.goal'", "unbounded", "sense")
def utility_minimized(m, b):
    b.amount.setub(None)
    b.cost.deactivate()
    b.goal = pyo.Objective(expr=(12 - m.price) * b.amount - b.amount**2)


@mistake("'buyer.need'", "buyer.amount <= 8")
def demand_in_other_units(m, b):
    b.need = pyo.Constraint(expr=b.amount >= 5000)


@mistake("'buyer.order'", "buyer.boxes <= 1")
def binary_for_an_integer(m, b):
    b.boxes = pyo.Var(domain=pyo.Binary)
    b.order = pyo.Constraint(expr=b.boxes >= 3)


@mistake("'buyer.need'", "buyer.amount fixed at 0")
def variable_left_fixed(m, b):
    b.other = pyo.Var(bounds=(0, 1))
    b.cost.expr += m.price * b.other
    b.need = pyo.Constraint(expr=b.amount + b.other >= 3)
    b.amount.fix(0)


@mistake("several_leaders")
def two_leaders(m, b):
    m.rival_price = pyo.Var(bounds=(0, 10))
    m.rival_revenue = pyo.Objective(expr=m.rival_price * b.amount, sense=pyo.maximize)


@mistake("three levels", "defender_attacker_defender")
def three_levels(m, b):
    b.supplier = bilevel.Follower()


@mistake("'town[0].caps'", "ConstraintList")
def list_inside_an_indexed_follower(m, b):
    def town(block, _):
        block.use = pyo.Var(range(2), bounds=(0, 4))
        block.caps = [block.use[t] <= 1 for t in range(2)]
        block.cost = pyo.Objective(expr=sum((m.price - 5) * block.use[t] for t in range(2)))

    m.town = bilevel.Follower(range(3), rule=town)


@mistake("'buyer.caps'", "ConstraintList")
def nested_dict_of_equalities(m, b):
    b.caps = {"day": {1: b.amount == 1}}


@mistake("'buyer.caps'", "Constraint")
def list_that_starts_with_skips(m, b):
    b.caps = [b.amount <= 1 if hour >= 8 else pyo.Constraint.Skip for hour in range(24)]


@mistake("'buyer.either'", "LogicalConstraint")
def bare_proposition(m, b):
    b.small, b.large = pyo.BooleanVar(), pyo.BooleanVar()
    b.either = pyo.lor(b.small, b.large)


@mistake("'buyer.cap'", "Constraint")
def bare_ranged_inequality(m, b):
    b.cap = pyo.inequality(0, b.amount, 1)


@mistake("'rival.cost'", "attached")
def unattached_follower_in_another_follower(m, b):
    other = bilevel.Follower()
    other.amount = pyo.Var(bounds=(0, 8))
    m.rival = bilevel.Follower()
    m.rival.amount = pyo.Var(bounds=(0, 8))
    m.rival.cost = pyo.Objective(expr=(m.price - other.amount) * m.rival.amount)


@mistake("'revenue'", "another model")
def variable_of_the_previous_cells_model(m, b):
    m.earlier = [shop()]
    m.revenue.expr = m.price * m.earlier[0].buyer.amount


@mistake("No follower depends")
def price_cancels_out(m, b):
    b.cost.expr = m.price * b.amount - (m.price + 3) * b.amount + b.amount**2


@mistake("No follower depends")
def python_branches_on_the_starting_value(m, b):
    b.cost.expr = (-9 if pyo.value(m.price) < 5 else 0) * b.amount + b.amount**2


@mistake("'buyer.budget'", "price >= 6")
def budget_that_no_price_allows(m, b):
    m.price.setlb(6)
    b.amount.setlb(2)
    b.budget = pyo.Constraint(expr=m.price * b.amount <= 10)


@mistake("'buyer.exact'", "integer")
def whole_boxes_for_a_fractional_demand(m, b):
    b.amount.domain = pyo.NonNegativeIntegers
    b.exact = pyo.Constraint(expr=b.amount == 2.5)


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_named(name):
    spoil, words = MISTAKES[name]
    model = shop()
    spoil(model, model.buyer)
    said = all_that_is_said(model)
    assert [word for word in words if word not in said] == [], said
