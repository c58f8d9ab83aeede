"""Finds what was assigned to a block as if it were a component. Pyomo keeps it as a plain attribute, without a word."""

import inspect
import numbers
from collections.abc import Iterator
from itertools import filterfalse, islice
from types import GeneratorType
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import Component
from pyomo.core.expr.logical_expr import BooleanExpression
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.gdp import Disjunction

from ..caching import cached_property
from .components import expressions_in, subexpressions
from .ownership import Declared

_RELATIONS = (RelationalExpression, BooleanExpression)
_CONTAINERS = (list, tuple, set, dict, np.ndarray)
_SUSPECTS = (*_RELATIONS, *_CONTAINERS, GeneratorType, type)
_RESTRICTIONS = (pyo.Constraint, pyo.Objective, pyo.LogicalConstraint, pyo.SOSConstraint, Disjunction)
# Data may be large, so only the start of a container is looked at.
_MOST_ITEMS = 4
_MOST_PLACEHOLDERS = 200
_MOST_DEPTH = 3


def stray_attributes(levels: list[Declared]) -> Iterator[str]:
    """Yields a message for each attribute of an active block that looks like a part of the model, and is none."""
    reader = _AttributeReader(levels[0].blocks[0])
    for block in (block for level in levels for block in level.blocks):
        for name, attribute in vars(block).items():
            if name[0] != "_" and isinstance(attribute, _SUSPECTS) and (fault := reader.fault(attribute)):
                path = name if block.parent_block() is None else f"{block.name}.{name}"
                yield f"'{path}' {fault}."


class _AttributeReader:
    def __init__(self, model: Any) -> None:
        self._model = model

    def fault(self, attribute: Any) -> str | None:
        """Returns what is wrong with the attribute, and the fix."""
        if isinstance(attribute, type):
            if not issubclass(attribute, Component):
                return None
            return f"is the class {attribute.__name__}, not a component. Write {attribute.__name__}()"
        if isinstance(attribute, GeneratorType):
            if inspect.getgeneratorstate(attribute) != inspect.GEN_CREATED:
                return None
            return "is a generator that nothing has read. If it yields relations, add each to a pyo.ConstraintList()"
        for item in _first_items(attribute, _MOST_DEPTH):
            if isinstance(item, Component):
                if item.parent_block() is None and _is_meant_as_a_part(item):
                    return _unattached(attribute, item)
            elif (relation := _relation_in(item)) is not None and id(relation) not in self._in_use:
                return _bare_relation(attribute, item)
        return None

    @cached_property
    def _in_use(self) -> set[int]:
        """The ids of the relations in all constraints, objectives and propositions, and of their sides."""
        roots = expressions_in(self._model, (pyo.Constraint, pyo.Objective, pyo.LogicalConstraint))
        relations = (node for node in subexpressions(roots) if isinstance(node, _RELATIONS))
        return {id(part) for relation in relations for part in (relation, *relation.args)}


def _first_items(attribute: Any, depth: int) -> Iterator[Any]:
    if not isinstance(attribute, _CONTAINERS) or _is_range(attribute):
        yield attribute
    elif depth:
        items = attribute.flat if isinstance(attribute, np.ndarray) else attribute
        start = islice(items.values() if isinstance(items, dict) else items, _MOST_PLACEHOLDERS)
        for item in islice(filterfalse(_is_placeholder, start), _MOST_ITEMS):
            yield from _first_items(item, depth - 1)


def _is_placeholder(item: Any) -> bool:
    """True for what stands in a list of relations where there is none, or where the data settle it."""
    return item is None or item is True or item is pyo.Constraint.Skip or item is pyo.Constraint.Feasible


def _is_range(item: Any) -> bool:
    """True for Pyomo's way to write a constraint as (lower, body, upper)."""
    if type(item) is not tuple or len(item) != 3:
        return False
    lower, body, upper = item
    return all(side is None or isinstance(side, numbers.Real) for side in (lower, upper)) and (
        hasattr(body, "is_potentially_variable") and is_potentially_variable(body)
    )


def _relation_in(item: Any) -> Any:
    """Returns the object that a constraint made of the item would hold, or None if the item is no relation."""
    if _is_range(item):
        return item[1]
    return item if isinstance(item, _RELATIONS) else None


def _is_meant_as_a_part(component: Any) -> bool:
    """False for a whole model, a set or a variable. A variable is refused where it is used."""
    if component.ctype is pyo.Block:
        return not isinstance(component, pyo.Model)
    return component.ctype in _RESTRICTIONS


def _bare_relation(attribute: Any, item: Any) -> str:
    is_logical = isinstance(item, BooleanExpression)
    kind = "LogicalConstraint" if is_logical else "Constraint"
    if item is attribute:
        return (
            f"is a bare {'proposition' if is_logical else 'relation'}, so restricts nothing. Write pyo.{kind}(expr=...)"
        )
    return f"is a plain {type(attribute).__name__}, so its relations restrict nothing. Add each to a pyo.{kind}List()"


def _unattached(attribute: Any, component: Any) -> str:
    kind = type(component).__name__.removeprefix("Abstract").removeprefix("Scalar").removeprefix("Indexed")
    if type(attribute) is tuple and len(attribute) == 1:
        fix = "Remove the comma after it"
    else:
        fix = f"Pyomo does not look inside a {type(attribute).__name__}: assign one indexed {kind} instead"
    return f"holds a {kind} that is not attached to the model, so is left out. {fix}"
