"""Models written for PAO, where `SubModel(fixed=...)` marks a follower. PAO itself is never imported here."""

from collections.abc import Iterable, Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import ComponentBase
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from ..errors import ModelError


def is_submodel(kind: type) -> bool:
    """True for PAO's SubModel. It goes by the constructor, as the class may be filed under another module."""
    constructors = (vars(base).get("__init__") for base in kind.__mro__ if base.__name__ == "SubModel")
    return any(getattr(constructor, "__module__", "").startswith("pao.") for constructor in constructors)


def chosen_variables(submodel: Any, components: Iterable[Any], indicators: Iterable[Any]) -> list[Any]:
    """Returns what the follower decides: each variable of its components that `fixed=` does not list.

    Where a variable is declared plays no part.
    """
    if submodel._fixed is None:
        raise ModelError(
            f"SubModel '{submodel.name}' has no fixed=, so it would decide the leader's variables too. "
            "List the variables that it takes as given, as in SubModel(fixed=model.x), or write fixed=[] for none."
        )
    given = {id(variable) for variable in _listed(submodel._fixed, submodel)}
    used = {id(variable): variable for component in components for variable in _used(component)}
    used.update((id(variable), variable) for variable in indicators)
    return [variable for key, variable in used.items() if key not in given]


def no_objective(name: str) -> Any:
    """Returns a constant objective. PAO lets a level go without one: any feasible point then suits it."""
    objective = pyo.Objective(expr=0.0, name=f"{name}.objective")
    objective.construct()
    return objective


def _listed(fixed: Any, submodel: Any) -> Iterator[Any]:
    """Yields the variables in a `fixed=` argument."""
    if isinstance(fixed, ComponentBase):
        if fixed.ctype is pyo.Var:
            yield from fixed.values() if fixed.is_indexed() else (fixed,)
            return
        if fixed.ctype is pyo.Param:
            return
    # An iterator would be empty at the next solve, and hand all its variables to the follower.
    elif isinstance(fixed, Iterable) and not isinstance(fixed, str | Iterator):
        for entry in fixed:
            yield from _listed(entry, submodel)
        return
    elif fixed is None:
        return
    shown = f"'{fixed.name}'" if isinstance(fixed, ComponentBase) else repr(fixed)
    raise ModelError(f"SubModel '{submodel.name}' has {shown} in fixed=. Give a variable, or a list of variables.")


def _used(component: Any) -> Iterable[Any]:
    """Returns the component's variables. As in PAO, a zero coefficient or a row without limits does not count."""
    if component.ctype is pyo.SOSConstraint:
        return [variable for variable in component.get_variables() if not variable.fixed]
    if component.ctype is pyo.LogicalConstraint:
        found = identify_variables(component.expr, include_fixed=False)
        return [
            v if v.ctype is pyo.Var or v.get_associated_binary() is None else v.get_associated_binary() for v in found
        ]
    try:
        if component.ctype is pyo.Constraint and not (component.has_lb() or component.has_ub()):
            return ()
        terms = generate_standard_repn(component.body if component.ctype is pyo.Constraint else component.expr)
    except (ArithmeticError, AttributeError, RecursionError, TypeError, ValueError):
        # A bound holds a variable, or the expression is deep, or the analysis will say what is wrong with it.
        return () if component.expr is None else identify_variables(component.expr, include_fixed=False)
    return (*terms.linear_vars, *(v for pair in terms.quadratic_vars for v in pair), *terms.nonlinear_vars)
