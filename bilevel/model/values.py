"""Values, from the Pyomo model's variables and to them."""

import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.gdp import Disjunct

from ..algebra.expr import Point
from .structure import Structure

_FEW_DIGITS = 1e-14


def held_values(structure: Structure) -> Point:
    """What the model holds, with each switch that this settles."""
    components = enumerate(structure.components)
    point = {j: float(v.value) for j, v in components if v is not None and v.value is not None}
    for boolean, binary in _twins(structure.model):
        if boolean.value is not None and (j := structure.index(binary)) is not None:
            point.setdefault(j, float(boolean.value))
    return with_switches_set(structure, point)


def with_switches_set(structure: Structure, point: Point) -> Point:
    """Sets each switch as its test says, in place. For a structure in the user's units."""
    for switch in structure.switches:
        if switch.test.variables <= point.keys():
            point[switch.variable] = float(switch.test.value(point) >= -switch.margin / 2)
    return point


def store(structure: Structure, point: Mapping[int, float]) -> None:
    """Gives the model's variables the point's values."""
    for j, value in _on_the_right_sides(structure, point).items():
        if (variable := structure.components[j]) is not None:
            variable.set_value(bool(value) if variable.ctype is pyo.BooleanVar else value, skip_validation=True)
    for boolean, binary in _twins(structure.model):
        if not boolean.fixed and binary.value is not None:
            boolean.set_value(binary.value > 0.5)


def _twins(model: Any) -> list[tuple[Any, Any]]:
    """Each BooleanVar that a transformation or a Disjunct has given a binary, with that binary."""
    booleans = model.component_data_objects(pyo.BooleanVar, descend_into=(pyo.Block, Disjunct))
    return [(boolean, binary) for boolean in booleans if (binary := boolean.get_associated_binary()) is not None]


def _on_the_right_sides(structure: Structure, point: Mapping[int, float]) -> Mapping[int, float]:
    """A solver's 4.999999999999 meets `x >= 5`, but would send Pyomo down the other branch of an Expr_if."""
    moved = dict(point)
    for switch in structure.switches:
        test = switch.test
        if not moved.get(switch.variable) or (lack := -test.value(moved)) <= 0:
            continue
        for j, slope in test.linear.items():
            extra = _FEW_DIGITS * sum(abs(c * moved[k]) for k, c in test.linear.items())
            value = (
                -test.constant / slope
                if len(test.variables) == 1 and test.degree() == 1
                else moved[j] + (lack + extra) / slope
            )
            if math.isfinite(value) and structure.variables[j].nearest(value) == value:
                moved[j] = value
                break
    return moved
