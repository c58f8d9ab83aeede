"""Reads a Pyomo model once, checks it, and returns its structure."""

import logging
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from .. import numerics
from ..algebra.from_pyomo import Untranslatable
from ..algebra.program import Variable
from ..algebra.tightening import tighten
from ..clock import Clock
from ..errors import ModelError
from .choices import rows_for
from .classification import classify
from .components import NameCache
from .drafts import Draft, Drafts
from .follower import no_shadow_prices
from .hints import Hints
from .intent import warn_of_mistakes
from .logic import LogicTranslator
from .ownership import Declared, declared_levels, why_foreign
from .reading import LevelReader, Unread
from .structure import Level, Structure
from .user_solver import ModelAccess, UserSolver
from .values import store

__all__ = ["analyse", "store"]

_log = logging.getLogger(__name__)


def analyse(
    model: Any, clock: Clock | None = None, *, pessimistic: bool = False, patience: float = math.inf
) -> Structure:
    """Reads a Pyomo model as it stands now, and returns its structure.

    Args:
        model: A concrete Pyomo model with followers. It is not changed.
        clock: Limits the proofs of convexity, and with `patience` the reading.
        pessimistic: Whether the followers break ties against the leader.
        patience: For how many seconds reading may go on after the clock has expired.

    Raises:
        ModelError: The model is not a well-formed bilevel program, or holds a component that is not supported.
        Unread: The patience ran out.
    """
    declared = declared_levels(model)
    structure = read_structure(model, declared, clock, pessimistic=pessimistic, patience=patience)
    for follower in structure.followers:
        _check_shadow_prices(follower, structure)
    _refuse_prices_of_integers(structure)
    _attach_solvers(structure, declared)
    classify(structure, clock or Clock())
    warn_of_mistakes(structure, declared)
    rows = sum(len(level.rows) for level in structure.levels)
    _log.debug("read %d variables, %d rows and %d followers", len(structure.variables), rows, len(declared) - 1)
    return structure


def read_structure(
    model: Any, declared: list[Declared], clock: Clock | None, *, pessimistic: bool, patience: float
) -> Structure:
    """Reads the declared components, and leaves the followers unchecked and unclassified. See `analyse`."""
    components = [v for level in declared for v in level.variables]
    prices = [[price for row, price in level.priced if row.active and not price.fixed] for level in declared]
    components += [price for own in prices for price in own]
    numbers = {id(component): j for j, component in enumerate(components)}

    def index_of(variable: Any) -> int:
        if id(variable) not in numbers:
            raise Untranslatable(why_foreign(variable))
        return numbers[id(variable)]

    def check_time() -> None:
        if clock is not None and clock.overdue > patience:
            raise Unread(-1 if any(goal.sense == pyo.maximize for goal in declared[0].objectives) else 1)

    levels = [Draft(level.name, [numbers[id(v)] for v in level.variables]) for level in declared]
    name_of = NameCache()
    drafts = Drafts([_variable(v, name_of(v)) for v in components], levels, pessimistic=pessimistic)
    drafts.owner.update((index_of(price), draft) for draft, own in zip(levels, prices, strict=True) for price in own)
    reader = LevelReader(drafts, LogicTranslator(index_of, drafts), numbers, check_time)
    # The leader comes last, so that it can reuse the binaries that reify a follower's tests.
    read = {draft: reader.level(level, draft) for level, draft in _leader_last(declared, levels)}
    _write_choices(drafts)
    leader, *followers = (replace(read[d], variables=tuple(d.variables), rows=tuple(d.rows)) for d in levels)
    for follower, level in zip(followers, declared[1:], strict=True):
        if level.is_simulator:
            follower.simulator_inputs = tuple(j for j in leader.variables if j < len(components))
    hints = getattr(model, "hints", None)
    if not isinstance(hints, Hints):
        hints = Hints()
    start = ((numbers.get(id(variable)), pyo.value(number, exception=False)) for variable, number in hints.start)
    inner = (numbers.get(id(variable)) for level in declared for variable in level.inner_variables())
    auxiliary = range(len(components), len(drafts.variables))
    return Structure(
        model,
        variables=tuple(drafts.variables),
        components=(*components, *(None for _ in auxiliary)),
        leader=leader,
        followers=tuple(followers),
        hints=hints,
        start={j: float(value) for j, value in start if j is not None and value is not None},
        ranges={numbers[id(variable)]: (low, high) for variable, low, high in hints.ranges if id(variable) in numbers},
        pessimistic=pessimistic,
        completable=frozenset(j for j in inner if j is not None).union(auxiliary),
        switches=tuple(drafts.switches),
        curves=tuple(reader.curves),
    )


def _refuse_prices_of_integers(structure: Structure) -> None:
    """The binaries that write a convex Piecewise are no obstacle, since the reductions remove them."""
    for follower in structure.followers:
        declared = (structure.variables[j] for j in follower.variables if j not in structure.completable)
        integers = (variable for variable in declared if variable.integer)
        if follower.duals and (integer := next(integers, None)) is not None:
            raise no_shadow_prices(follower.name, integer.name)


def _attach_solvers(structure: Structure, declared: list[Declared]) -> None:
    """Gives each follower the function that the user handed over for it, if any."""
    access = ModelAccess()

    def in_pyomo(indices: Iterable[int]) -> list[int]:
        return [j for j in indices if structure.components[j] is not None]

    for follower, level in zip(structure.followers, declared[1:], strict=True):
        if level.function is None:
            continue
        inputs = structure.leader.own.union(follower.linking_variables)
        others = structure.owner.keys() - inputs - follower.own if follower.is_simulator else ()
        follower.solver = UserSolver(
            follower.name,
            level.function,
            structure.variables,
            structure.components,
            inputs=in_pyomo(sorted(inputs)),
            outputs=in_pyomo(follower.variables),
            hidden=in_pyomo(others),
            access=access,
        )


def _leader_last(declared: list[Declared], levels: list[Draft]) -> list[tuple[Declared, Draft]]:
    leader, *followers = zip(declared, levels, strict=True)
    return [*followers, leader]


def _write_choices(drafts: Drafts) -> None:
    """Adds each level's choices to its rows, with big-Ms from FBBT.

    All rows narrow what a level is given, but only a follower's own rows narrow what it may choose.
    """
    if not any(level.choices for level in drafts.levels):
        return
    leader, *followers = drafts.levels
    box = dict(drafts.box)
    tighten(box, [row for level in drafts.levels for row in level.rows])
    leader.rows += rows_for(leader.choices, box, drafts.box)
    for follower in followers:
        if follower.choices:
            options = [option for choice in follower.choices for option in choice]
            rows = [*follower.rows, *(row for option in options for row in option.rows)]
            exprs = [*(row.body for row in rows), *(option.selector for option in options)]
            seen = {j: box[j] for expr in exprs for j in expr.variables}
            seen.update((j, drafts.box[j]) for j in follower.variables)
            tighten(seen, follower.rows)
            follower.rows += rows_for(follower.choices, seen, drafts.box)


def _variable(component: Any, name: str) -> Variable:
    if component.ctype is pyo.BooleanVar:
        return Variable(name, 0.0, 1.0, integer=True)
    try:
        lower, upper = component.bounds
    except ValueError:
        lower = upper = math.nan
    lower = -math.inf if lower is None else float(lower)
    upper = math.inf if upper is None else float(upper)
    if math.isnan(lower) or math.isnan(upper):
        raise ModelError(f"A bound of '{name}' is NaN or has no value. Give a number, or None for no bound.")
    integer = component.is_integer()
    if not integer and not component.is_continuous():
        raise ModelError(f"The domain of '{name}' is not an interval. Use Reals, Integers or Binary.")
    if integer:
        lower = lower if math.isinf(lower) else float(math.ceil(lower - numerics.EPSILON))
        upper = upper if math.isinf(upper) else float(math.floor(upper + numerics.EPSILON))
    return Variable(name, lower, upper, integer)


def _check_shadow_prices(follower: Level, structure: Structure) -> None:
    """Refuses a follower that uses its own shadow price."""
    if used := follower.duals.keys() & follower.parameters:
        raise ModelError(
            f"Follower '{follower.name}' uses its own shadow price '{structure.name(min(used))}'. "
            "Only the leader and other followers may."
        )
