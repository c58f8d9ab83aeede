"""Reads a Pyomo model once, checks it, and returns its structure."""

import inspect
import math
import warnings
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from ..algebra.from_pyomo import Untranslatable
from ..algebra.program import Variable
from ..algebra.tightening import tighten
from ..clock import Clock
from ..errors import BilevelWarning, ModelError
from .choices import rows_for
from .classification import classify
from .drafts import Draft, Drafts
from .hints import Hints
from .logic import LogicTranslator
from .ownership import Declared, declared_levels, why_foreign
from .reading import Reader, Unread
from .structure import Level, Structure
from .values import store

__all__ = ["analyse", "store"]

_INTEGER_ROUNDING = 1e-9


def analyse(
    model: Any, clock: Clock | None = None, *, pessimistic: bool = False, patience: float = math.inf
) -> Structure:
    """The structure of the model as it stands now. Raises `Unread` once the clock is `patience` seconds overdue."""
    declared = declared_levels(model)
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
    drafts = Drafts(list(map(_variable, components)), levels, pessimistic=pessimistic)
    drafts.owner.update((index_of(price), draft) for draft, own in zip(levels, prices, strict=True) for price in own)
    reader = Reader(drafts, LogicTranslator(index_of, drafts), numbers, check_time)
    # The leader comes last, so that it can use the switches in a follower's bill.
    read = {draft: reader.level(level, draft) for level, draft in _leader_last(declared, levels)}
    _write_choices(drafts)
    leader, *followers = (replace(read[d], variables=tuple(d.variables), rows=tuple(d.rows)) for d in levels)
    hints = given if isinstance(given := getattr(model, "hints", None), Hints) else Hints()
    start = ((numbers.get(id(variable)), pyo.value(number, exception=False)) for variable, number in hints.start)
    inner = (numbers.get(id(variable)) for level in declared for variable in level.inner_variables())
    structure = Structure(
        model,
        tuple(drafts.variables),
        (*components, *[None] * (len(drafts.variables) - len(components))),
        leader,
        tuple(followers),
        hints,
        {j: float(value) for j, value in start if j is not None and value is not None},
        {numbers[id(variable)]: (low, high) for variable, low, high in hints.ranges if id(variable) in numbers},
        pessimistic,
        completable=frozenset(j for j in inner if j is not None).union(range(len(components), len(drafts.variables))),
        switches=tuple(drafts.switches),
        curves=tuple(reader.curves),
    )
    for follower, level in zip(followers, declared[1:], strict=True):
        _check_follower(follower, level, structure)
    classify(structure, clock or Clock())
    return structure


def _leader_last(declared: list[Declared], levels: list[Draft]) -> list[tuple[Declared, Draft]]:
    leader, *followers = zip(declared, levels, strict=True)
    return [*followers, leader]


def _write_choices(drafts: Drafts) -> None:
    """All rows narrow what a level is given, but only a follower's own rows narrow its choices."""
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
            seen = {j: box[j] for expr in exprs for j in expr.variables} | {
                j: drafts.box[j] for j in follower.variables
            }
            tighten(seen, follower.rows)
            follower.rows += rows_for(follower.choices, seen, drafts.box)


def _variable(component: Any) -> Variable:
    if component.ctype is pyo.BooleanVar:
        return Variable(component.name, 0.0, 1.0, integer=True)
    try:
        lower, upper = component.bounds
    except ValueError:
        lower = upper = math.nan
    lower = -math.inf if lower is None else float(lower)
    upper = math.inf if upper is None else float(upper)
    if math.isnan(lower) or math.isnan(upper):
        raise ModelError(f"A bound of '{component.name}' is NaN or has no value. Give a number, or None for no bound.")
    integer = component.is_integer()
    if not integer and not component.is_continuous():
        raise ModelError(f"The domain of '{component.name}' is not an interval. Use Reals, Integers or Binary.")
    if integer:
        lower = lower if math.isinf(lower) else float(math.ceil(lower - _INTEGER_ROUNDING))
        upper = upper if math.isinf(upper) else float(math.floor(upper + _INTEGER_ROUNDING))
    return Variable(component.name, lower, upper, integer)


def _check_follower(follower: Level, declared: Declared, structure: Structure) -> None:
    if used := follower.duals.keys() & follower.parameters:
        raise ModelError(
            f"Follower '{follower.name}' uses its own shadow price '{structure.name(min(used))}'. "
            "Only the leader and other followers may."
        )
    idle = [row.name for row in follower.rows if row.body.variables and row.body.variables.isdisjoint(follower.own)]
    if idle and declared.curves:
        idle = [name for name in idle if not name.startswith(tuple(f"{curve.name}." for curve in declared.curves))]
    if idle:
        more = f" (and {len(idle) - 1} more)" if len(idle) > 1 else ""
        warnings.warn(
            f"Constraint '{idle[0]}'{more} of follower '{follower.name}' holds none of that follower's variables, "
            "so it restricts the leader. Move it to the leader, or declare the variable inside the follower.",
            BilevelWarning,
            stacklevel=_frames_to_the_caller(),
        )


def _frames_to_the_caller() -> int:
    frame, depth = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("bilevel."):
        frame, depth = frame.f_back, depth + 1
    return depth
