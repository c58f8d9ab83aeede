"""Assigns each active Pyomo component to the leader or to a follower."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.piecewise import PiecewiseData
from pyomo.gdp import Disjunct, Disjunction

from ..errors import ModelError
from .components import VARIABLES, check_harmless, check_no_kernel_objects, is_block, is_reference
from .disjunctions import enclosing_disjunct
from .follower import FollowerData, enclosing_follower
from .pao_models import chosen_variables, is_submodel, no_objective

THREE_LEVELS_RECIPE = "see the manual's Recipes, and examples/recipes/defender_attacker_defender.py"
SEVERAL_LEADERS_RECIPE = "see the manual's Recipes, and examples/recipes/several_leaders.py"


@dataclass(eq=False)
class Declared:
    """One level's active components."""

    name: str
    variables: list[Any] = field(default_factory=list)
    constraints: list[Any] = field(default_factory=list)
    objectives: list[Any] = field(default_factory=list)
    priced: list[tuple[Any, Any]] = field(default_factory=list)
    """(constraint, shadow price) pairs."""
    convexity_assumed: bool = False
    function: Callable[[], object] | None = None
    """The user's own solver for this follower."""
    submodel: Any = None
    """The block, if the follower is one of PAO's SubModels."""
    propositions: list[Any] = field(default_factory=list)
    ordered_sets: list[Any] = field(default_factory=list)
    disjunctions: list[Any] = field(default_factory=list)
    disjuncts: list[Any] = field(default_factory=list)
    curves: list[Any] = field(default_factory=list)
    """Piecewise blocks. Their rows, like those in disjuncts, are among the constraints."""
    indicators: list[Any] = field(default_factory=list)
    """The binaries of all disjuncts, transformed or not."""
    booleans: list[Any] = field(default_factory=list)
    blocks: list[Any] = field(default_factory=list)
    references: list[Any] = field(default_factory=list)

    @property
    def is_simulator(self) -> bool:
        """True for a follower that has a function in place of an objective."""
        return self.function is not None and not self.objectives

    def inner_variables(self) -> Iterator[Any]:
        """Yields the variables that Pyomo has made to write disjuncts and curves."""
        yield from self.indicators
        for curve in self.curves:
            yield from curve.component_data_objects(pyo.Var)

    def list_for(self, ctype: type) -> list[Any] | None:
        """Returns the list that takes this kind of constraint or objective, or None for any other kind."""
        return {
            pyo.Constraint: self.constraints,
            pyo.Objective: self.objectives,
            pyo.LogicalConstraint: self.propositions,
            pyo.SOSConstraint: self.ordered_sets,
            Disjunction: self.disjunctions,
        }.get(ctype)


def declared_levels(model: Any) -> list[Declared]:
    """Returns the leader's components, then those of each active follower.

    Raises:
        ModelError: The model has no follower, or holds a component that would otherwise be left out.
    """
    if not isinstance(model, BlockData):
        kind = type(model)
        hint = " Build it with pyomo.environ, not pyomo.kernel." if ".kernel" in kind.__module__ else ""
        raise ModelError(f"Expected a Pyomo ConcreteModel, got {kind.__name__}.{hint}")
    if not model.is_constructed():
        raise ModelError(f"Model '{model.name}' is abstract. Pass model.create_instance(data) instead.")
    levels = [Declared("leader")]
    _collect(model, levels[0], levels)
    if len(levels) == 1:
        raise ModelError(
            f"Model '{model.name}' has no active follower. Add one with model.name = bilevel.Follower(), "
            "and declare its variables, objective and constraints inside it."
        )
    _check_targets_are_read(levels)
    _follow_booleans(levels)
    if any(level.submodel is not None for level in levels):
        _follow_pao(levels)
    return levels


def _collect(block: Any, level: Declared, levels: list[Declared]) -> None:
    """Adds the components of an active block to its level, and a new level for each follower in it."""
    check_no_kernel_objects(block)
    level.blocks.append(block)
    if isinstance(block, PiecewiseData):
        level.curves.append(block)
    elif block.ctype is Disjunct:
        level.disjuncts.append(block)
        level.indicators.append(block.binary_indicator_var)
    for component in block.component_objects(descend_into=False):
        if is_reference(component):
            # What it points to is collected where that is declared.
            level.references.append(component)
        elif is_block(component.ctype):
            for child in component.values():
                if child.active:
                    _collect(child, _level_of(child, level, levels), levels)
                elif not isinstance(child, FollowerData):
                    _collect_variables_only(child, level)
        elif component.active:
            _collect_members(component, level)


def _collect_members(component: Any, level: Declared) -> None:
    if component.ctype in VARIABLES:
        prices = {id(price) for _, price in level.priced}
        level.variables += [v for v in component.values() if _is_free(v) and id(v) not in prices]
        if component.ctype is pyo.BooleanVar:
            level.booleans += component.values()
    elif (members := level.list_for(component.ctype)) is not None:
        members += [member for member in component.values() if member.active]
    else:
        check_harmless(component)


def _check_targets_are_read(levels: list[Declared]) -> None:
    """Refuses a Reference or Disjunction that points to something active in a deactivated block or another model.

    Pyomo would enforce that, but it is declared in no level.
    """
    blocks = {id(block) for level in levels for block in level.blocks}
    for level in levels:
        pointers = [(disjunction, disjunction.disjuncts) for disjunction in level.disjunctions]
        pointers += [(ref, ref.values()) for ref in level.references if ref.active and ref.ctype not in VARIABLES]
        for pointer, targets in pointers:
            for target in targets:
                restricts = isinstance(target, BlockData) or level.list_for(target.ctype) is not None
                if restricts and target.active and id(target.parent_block()) not in blocks and id(target) not in blocks:
                    raise ModelError(
                        f"'{pointer.name}' refers to '{target.name}', which is active but lies in no active block "
                        "of this model. Declare it at the level that it belongs to, or deactivate it."
                    )


def _is_free(variable: Any) -> bool:
    """True unless the variable is fixed, or is a BooleanVar for which a binary stands."""
    return not variable.fixed and (variable.ctype is pyo.Var or variable.get_associated_binary() is None)


def _collect_variables_only(block: Any, level: Declared) -> None:
    """Collects a deactivated block's variables, which others may still use, as in Pyomo."""
    owner = enclosing_follower(block)
    if block.ctype is Disjunct:
        level.indicators.append(block.binary_indicator_var)
    for variable in block.component_data_objects(VARIABLES, descend_into=(pyo.Block, Disjunct)):
        inside = variable.parent_block()
        while inside is not None and inside is not block:
            inside = inside.parent_block()
        if inside is block and _is_free(variable) and enclosing_follower(variable) is owner:
            level.variables.append(variable)


def _level_of(block: Any, level: Declared, levels: list[Declared]) -> Declared:
    """Returns a new level if the block is a follower, and else the level around it."""
    if not (isinstance(block, FollowerData) or is_submodel(type(block))):
        return level
    if level is not levels[0]:
        raise ModelError(
            f"Follower '{block.name}' is inside follower '{level.name}', which makes three levels. "
            f"One solve takes two, and a loop of solves often does three: {THREE_LEVELS_RECIPE}."
        )
    if enclosing_disjunct(block) is not None:
        raise ModelError(
            f"Follower '{block.name}' is inside a Disjunct. Declare it outside, and let the disjuncts set "
            "the variables that it takes as given."
        )
    if isinstance(block, FollowerData):
        if all(v.is_reference() for v in block.component_objects(VARIABLES, descend_into=(pyo.Block, Disjunct))):
            raise ModelError(
                f"Follower '{block.name}' declares no variable, so the leader would decide everything. "
                f"Declare what it chooses inside it, as in {block.name}.y = pyo.Var(); a Reference is not enough."
            )
        levels.append(
            Declared(
                block.name,
                priced=[*block._priced.items()],
                convexity_assumed=block._convexity_assumed,
                function=block._function,
            )
        )
    else:
        levels.append(Declared(block.name, submodel=block))
    return levels[-1]


def _follow_booleans(levels: list[Declared]) -> None:
    """Gives each BooleanVar's binary to its level. A transformation declares it wherever it first meets it."""
    owners = {}
    for level in levels:
        for boolean in level.booleans:
            if (binary := boolean.get_associated_binary()) is not None:
                owners[id(binary)] = level
    if not owners:
        return
    assigned = [(variable, owners.get(id(variable), level)) for level in levels for variable in level.variables]
    for level in levels:
        level.variables = []
    for variable, level in assigned:
        level.variables.append(variable)


def _follow_pao(levels: list[Declared]) -> None:
    """Gives each SubModel the variables that it uses and does not list as fixed, and the leader the rest."""
    leader, *followers = levels
    submodels = [level for level in followers if level.submodel is not None]
    owners = {id(v): level for level in followers if level.submodel is None for v in level.variables}
    for level in submodels:
        components = [*level.objectives, *level.constraints, *level.propositions, *level.ordered_sets]
        for variable in chosen_variables(level.submodel, components, level.indicators):
            if (rival := owners.setdefault(id(variable), level)) is not level:
                raise ModelError(
                    f"Both '{rival.name}' and '{level.name}' would decide '{variable.name}'. "
                    "List it in fixed= of each SubModel that takes it as given."
                )
    undecided = [variable for level in (leader, *submodels) for variable in level.variables]
    for level in (leader, *submodels):
        level.variables = []
        level.objectives = level.objectives or [no_objective(level.name)]
    for variable in undecided:
        owners.get(id(variable), leader).variables.append(variable)


def why_foreign(variable: Any) -> str:
    """Explains why no level owns a variable that a component uses, and how to fix that."""
    if hasattr(variable, "parent_block") and variable.parent_block() is None:
        return (
            "uses a variable that is not attached to the model. Pyomo does not look inside lists or dicts: "
            "assign one indexed variable, as in model.x = pyo.Var(range(3))"
        )
    follower = enclosing_follower(variable) if hasattr(variable, "parent_block") else None
    if follower is not None and follower.parent_block() is None:
        return (
            f"uses '{variable.local_name}' of a Follower that is not attached to the model. "
            "Attach it first, as in model.buyer = bilevel.Follower(), and then declare its components"
        )
    if follower is not None and not follower.active:
        return f"uses '{variable.name}' of the deactivated follower '{follower.name}'. Fix it, or activate the follower"
    return (
        f"uses '{variable.name}', which is not an active part of this model. "
        "If it is left over from another model, use this one's. Otherwise add it to the model, or fix it"
    )
