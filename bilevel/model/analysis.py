"""Reads a Pyomo model once, checks it, and returns its structure."""

import inspect
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.relational_expr import EqualityExpression

from ..algebra.expr import Expr
from ..algebra.from_pyomo import Translator, Untranslatable
from ..algebra.program import Row, Variable
from ..clock import Clock
from ..errors import BilevelWarning, ModelError
from .classification import classify
from .hints import Hints
from .ownership import Declared, declared_levels, why_foreign
from .structure import Level, Structure

_INTEGER_ROUNDING = 1e-9


def analyse(model: Any, clock: Clock | None = None, *, pessimistic: bool = False) -> Structure:
    """The structure of the model as it stands now. The model is not changed."""
    declared = declared_levels(model)
    components = [v for level in declared for v in level.variables]
    components += [price for level in declared for row, price in level.priced if row.active and not price.fixed]
    numbers = {id(component): j for j, component in enumerate(components)}

    def index_of(variable: Any) -> int:
        if id(variable) not in numbers:
            raise Untranslatable(why_foreign(variable))
        return numbers[id(variable)]

    translate = Translator(index_of)
    leader, *followers = (_level(level, numbers, translate, level is declared[0]) for level in declared)
    hints = given if isinstance(given := getattr(model, "hints", None), Hints) else Hints()
    start = ((numbers.get(id(variable)), pyo.value(number, exception=False)) for variable, number in hints.start)
    structure = Structure(
        model,
        tuple(map(_variable, components)),
        tuple(components),
        leader,
        tuple(followers),
        hints,
        {j: float(value) for j, value in start if j is not None and value is not None},
        {numbers[id(variable)]: (low, high) for variable, low, high in hints.ranges if id(variable) in numbers},
        pessimistic,
    )
    for follower in followers:
        _check_follower(follower, structure)
    classify(structure, clock or Clock())
    return structure


def store(structure: Structure, point: Mapping[int, float]) -> None:
    """Gives the model's variables the point's values."""
    for j, value in point.items():
        structure.components[j].set_value(value, skip_validation=True)


@contextmanager
def _blaming(component: Any) -> Iterator[None]:
    try:
        yield
    except Untranslatable as problem:
        raise ModelError(f"'{component.name}' {problem}.") from None


def _variable(component: Any) -> Variable:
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


def _level(declared: Declared, numbers: dict[int, int], translate: Translator, is_leader: bool) -> Level:
    who = "The leader" if is_leader else f"Follower '{declared.name}'"
    if not declared.objectives:
        where = "outside the followers" if is_leader else "inside it"
        raise ModelError(f"{who} has no active objective. Declare one pyo.Objective {where}.")
    if len(declared.objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in declared.objectives[:5])
        raise ModelError(f"{who} has {len(declared.objectives)} active objectives: {names}. Deactivate all but one.")
    objective = declared.objectives[0]
    sign = 1 if objective.sense == pyo.minimize else -1
    with _blaming(objective):
        goal = translate(objective)
        if math.isinf(goal.constant):
            raise Untranslatable("is infinite. Correct its data")
    variables = tuple(numbers[id(v)] for v in declared.variables)
    own = frozenset(variables)
    prices = {id(row): price for row, price in declared.priced}
    rows: list[Row] = []
    duals = {}
    for constraint in declared.constraints:
        with _blaming(constraint):
            found = _rows(constraint, own, translate)
            if (price := prices.get(id(constraint))) is not None:
                if len(found) != 1 or price.fixed:
                    raise Untranslatable("has no free shadow price. Give it one finite side, and do not fix its dual")
                duals[numbers[id(price)]] = len(rows)
        rows += found
    return Level(
        declared.name,
        variables,
        goal * sign,
        sign,
        objective.name,
        tuple(rows),
        duals,
        convexity_assumed=declared.convexity_assumed,
    )


def _rows(constraint: Any, own: frozenset[int], translate: Translator) -> list[Row]:
    """Rows with the level's own variables on the left, so that a shadow price has one meaning."""
    relation, name = constraint.expr, constraint.name
    if relation is None:
        raise Untranslatable("has no expression. Give it one")
    if not getattr(relation, "args", ()):
        return [] if pyo.value(relation) else [Row(Expr(), 1.0, 1.0, name)]
    unlimited = [Expr.of(-math.inf), Expr.of(math.inf)]
    sides = [unlimited[k > 0] if side is None else translate(side) for k, side in enumerate(relation.args)]
    if len(sides) == 3 and not (sides[0].variables or sides[2].variables):
        rows = [Row(sides[1], sides[0].constant, sides[2].constant, name)]
    else:
        equal = isinstance(relation, EqualityExpression)
        rows = [_row(sides[k], sides[k + 1], equal, own, name) for k in range(len(sides) - 1)]
    if any(row.lower == math.inf or row.upper == -math.inf for row in rows):
        raise Untranslatable("can only hold at infinity. Correct its data")
    return [_without_constant(row) for row in rows if math.isfinite(row.lower) or math.isfinite(row.upper)]


def _row(small: Expr, large: Expr, equal: bool, own: frozenset[int], name: str) -> Row:
    if not large.variables:
        return Row(small, large.constant if equal else -math.inf, large.constant, name)
    if not small.variables:
        return Row(large, small.constant, small.constant if equal else math.inf, name)
    if small.variables.isdisjoint(own) and not large.variables.isdisjoint(own):
        return Row(large - small, 0.0, 0.0 if equal else math.inf, name)
    return Row(small - large, 0.0 if equal else -math.inf, 0.0, name)


def _without_constant(row: Row) -> Row:
    shift = row.body.constant
    return Row(row.body - shift, row.lower - shift, row.upper - shift, row.name) if shift else row


def _check_follower(follower: Level, structure: Structure) -> None:
    if used := follower.duals.keys() & follower.parameters:
        raise ModelError(
            f"Follower '{follower.name}' uses its own shadow price '{structure.name(min(used))}'. "
            "Only the leader and other followers may."
        )
    idle = [row.name for row in follower.rows if row.body.variables and row.body.variables.isdisjoint(follower.own)]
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
