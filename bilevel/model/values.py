"""Reads a point from the Pyomo model's variables, and writes one to them."""

import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.gdp import Disjunct

from .. import numerics
from ..algebra.expr import Point
from .power_domains import move_into_domains
from .structure import Structure


def held_values(structure: Structure) -> Point:
    """Returns the values that the model holds, with the binary of each reified test that they settle."""
    components = enumerate(structure.components)
    point = {j: float(v.value) for j, v in components if v is not None and v.value is not None}
    for boolean, binary in _booleans_with_binaries(structure.model):
        if boolean.value is not None and (j := structure.index(binary)) is not None:
            point.setdefault(j, float(boolean.value))
    for switch in structure.switches:
        if switch.test.variables <= point.keys():
            point[switch.variable] = 1.0 if switch.test.value(point) >= -switch.margin / 2 else 0.0
    return point


def store(structure: Structure, point: Mapping[int, float]) -> None:
    """Gives the model's variables the point's values."""
    for j, value in _meeting_the_tests(structure, point).items():
        if (variable := structure.components[j]) is not None:
            variable.set_value(bool(value) if variable.ctype is pyo.BooleanVar else value, skip_validation=True)
    for boolean, binary in _booleans_with_binaries(structure.model):
        if not boolean.fixed and binary.value is not None:
            boolean.set_value(binary.value > 0.5)
    move_into_domains(structure)


def _booleans_with_binaries(model: Any) -> list[tuple[Any, Any]]:
    """Returns each BooleanVar that a transformation or a Disjunct has given a binary, with that binary."""
    booleans = model.component_data_objects(pyo.BooleanVar, descend_into=(pyo.Block, Disjunct))
    return [(boolean, binary) for boolean in booleans if (binary := boolean.get_associated_binary()) is not None]


def _meeting_the_tests(structure: Structure, point: Mapping[int, float]) -> Mapping[int, float]:
    """Returns the point, nudged so that each test whose binary is 1 holds exactly.

    A solver's 4.999999999999 meets `x >= 5`, but would send Pyomo down the other branch of an Expr_if.
    """
    moved = dict(point)
    for switch in structure.switches:
        test = switch.test
        if not moved.get(switch.variable) or test.value(moved) >= 0:
            continue
        roundoff = numerics.SUM_ROUNDOFF * sum(abs(c * moved[k]) for k, c in test.linear.items())
        shortfall = roundoff - test.value(moved)
        is_bound = len(test.variables) == 1 and test.degree() == 1
        for j, slope in test.linear.items():
            value = -test.constant / slope if is_bound else moved[j] + shortfall / slope
            if math.isfinite(value) and structure.variables[j].nearest(value) == value:
                moved[j] = value
                break
    return moved
