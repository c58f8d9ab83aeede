"""Builds a Pyomo model from a `Program`."""

import math
import re
from typing import Any

import pyomo.environ as pyo

from .expr import Expr
from .program import Program, Row


def to_pyomo(program: Program, name: str, sign: int = 1) -> Any:
    """Returns the program as a Pyomo model, whose components carry the program's names.

    Args:
        program: It may have no indicator constraints.
        name: The model's name.
        sign: With -1, the model maximises the negated objective.
    """
    model = pyo.ConcreteModel(name)

    def add(wanted: str, component: Any) -> Any:
        plain = re.sub(r"\W", "_", wanted.replace("]", "").replace("'", "")).strip("_")
        unique = plain or "row"
        copies = 1
        while hasattr(model, unique):
            copies += 1
            unique = f"{plain or 'row'}_{copies}"
        model.add_component(unique, component)
        return component

    def finite(bound: float) -> float | None:
        return None if math.isinf(bound) else bound

    def expression(expr: Expr) -> Any:
        return expr.fold(columns.__getitem__, lambda f, x: abs(x) if f == "abs" else getattr(pyo, f)(x), pyo.quicksum)

    def add_row(row: Row) -> None:
        body = expression(row.body)
        relation = (body, row.upper) if row.lower == row.upper else (finite(row.lower), body, finite(row.upper))
        add(row.name, pyo.Constraint(expr=relation))

    if program.indicators:
        raise ValueError("Pyomo has no indicator constraint")
    columns = {}
    for j, v in program.variables.items():
        domain = pyo.Integers if v.integer else pyo.Reals
        columns[j] = add(v.name, pyo.Var(bounds=(finite(v.lower), finite(v.upper)), domain=domain))
    sense = pyo.minimize if sign == 1 else pyo.maximize
    add("objective", pyo.Objective(expr=expression(program.objective * sign), sense=sense))
    for row in program.rows:
        add_row(row)
    for members in program.sos1:
        ordered = [columns[j] for j in members], list(range(1, len(members) + 1))
        add(f"one_of.{program.variables[members[0]].name}", pyo.SOSConstraint(rule=lambda _, o=ordered: o, sos=1))
    return model
