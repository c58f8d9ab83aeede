"""The kinds of Pyomo component that a model may hold. One that is neither read nor harmless is refused by name."""

from collections.abc import Iterable, Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component_namer import index_repr
from pyomo.core.expr.relational_expr import EqualityExpression, RangedExpression
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.gdp import Disjunct

from ..errors import ModelError
from .pao_models import is_submodel

VARIABLES = (pyo.Var, pyo.BooleanVar)

# These restrict nothing by themselves. Where a constraint uses one, it is read or refused there.
_PASSIVE = (
    pyo.BuildAction,
    pyo.BuildCheck,
    pyo.Expression,
    pyo.ExternalFunction,
    pyo.Param,
    pyo.RangeSet,
    pyo.Set,
    pyo.SetOf,
)
# The next two go by full name, so that Pyomo's extensions need not be imported.
_PORT = "pyomo.network.port.Port"
_CONTINUOUS_SET = "pyomo.dae.contset.ContinuousSet"
_TRANSFORMATIONS = {
    "Arc": "network.expand_arcs",
    "Complementarity": "mpec.simple_disjunction",
    "ContinuousSet": "dae.finite_difference",
    "DerivativeVar": "dae.finite_difference",
    "Integral": "dae.finite_difference",
    "PiecewiseLinearFunction": "contrib.piecewise.multiple_choice",
}


def is_block(ctype: type) -> bool:
    """True for the kinds of block whose whole meaning lies in their components."""
    return ctype in (pyo.Block, pyo.Piecewise, Disjunct) or is_submodel(ctype)


def is_reference(component: Any) -> bool:
    """True if the component only points to members of others.

    Pyomo's own test is also true for one that keeps its own members in anything but a dict, as MatrixConstraint does.
    """
    if not component.is_reference():
        return False
    return all(member.parent_component() is not component for member in component.values())


def check_harmless(component: Any) -> None:
    """Refuses a component that is not read, unless leaving it out changes nothing.

    Raises:
        ModelError: It names the component, and the Pyomo transformation that would replace it, if one is known.
    """
    ctype = component.ctype
    full_name = f"{ctype.__module__}.{ctype.__name__}"
    if ctype in _PASSIVE or full_name == _PORT:
        return
    if full_name == _CONTINUOUS_SET and component.get_discretization_info():
        return
    if ctype is pyo.Suffix:
        if component.local_name == "sosno" and len(component):
            raise ModelError(f"The Suffix '{component.name}' declares special ordered sets. Use pyo.SOSConstraint.")
        return
    if component.is_indexed() and not any(getattr(member, "active", True) for member in component.values()):
        return
    if ctype.__name__ in _TRANSFORMATIONS:
        fix = f"Apply Pyomo's transformation '{_TRANSFORMATIONS[ctype.__name__]}' first, or one like it"
    else:
        fix = "Write it with variables and constraints, or apply a Pyomo transformation that does"
    raise ModelError(f"'{component.name}' is a component of type {ctype.__name__}, which bilevel does not take. {fix}.")


def check_no_kernel_objects(block: Any) -> None:
    """Refuses an active object of `pyomo.kernel`, which a block takes for a plain attribute, without a word."""
    for name, attribute in vars(block).items():
        if ICategorizedObject in type(attribute).__mro__ and attribute.active:
            raise ModelError(
                f"'{name}' of '{block.name}' comes from pyomo.kernel, which bilevel does not take. "
                "Declare it with pyomo.environ."
            )


def relation_of(constraint: Any) -> Any:
    """Returns a constraint's relational expression, and builds one for a row that is stored in a matrix."""
    try:
        return constraint.expr
    except AttributeError:
        if constraint.equality:
            return EqualityExpression((constraint.body, constraint.upper))
        return RangedExpression((constraint.lower, constraint.body, constraint.upper), (False, False))


class NameCache:
    """Gives `member.name`, but works out the name of each indexed component only once."""

    def __init__(self) -> None:
        self._stems: dict[int, str] = {}

    def __call__(self, member: Any) -> str:
        component = member.parent_component()
        if component is member:
            return str(member.name)
        if id(component) not in self._stems:
            self._stems[id(component)] = component.name
        return self._stems[id(component)] + str(index_repr(member.index()))


def subexpressions(roots: Iterable[Any]) -> Iterator[Any]:
    """Yields each node of some Pyomo expressions once, after its arguments. Leaves are left out."""
    seen = {}  # It holds the nodes, so that no id is used again.
    for root in roots:
        stack = [(root, False)]
        while stack:
            node, is_expanded = stack.pop()
            if is_expanded:
                yield node
            elif id(node) not in seen and hasattr(node, "is_expression_type") and node.is_expression_type():
                seen[id(node)] = node
                stack.append((node, True))
                stack += ((argument, False) for argument in node.args)


def expressions_in(model: Any, kinds: tuple[type, ...]) -> Iterator[Any]:
    """Yields the expression of each member of the model's components of these kinds, active or not."""
    for component in model.component_objects(kinds, descend_into=(pyo.Block, Disjunct)):
        for member in component.values():
            yield relation_of(member) if component.ctype is pyo.Constraint else member.expr
