"""Calls the function that `Follower.solve_with` was given, on the user's own Pyomo model."""

from __future__ import annotations

import math
import threading
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pyomo.environ as pyo

from ..algebra.expr import Point
from ..algebra.program import Variable
from ..algebra.scaling import ColumnScaling
from ..errors import ModelError
from ..words import listed

_MOST_VALUES_NAMED = 6


class ModelAccess:
    """Lets the functions of one problem use its Pyomo model one at a time, and no longer once the solve is over."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.is_open = True
        self.error: ModelError | None = None
        """The first fault of a function. A step that may fail, such as a cross-check, must not hide it."""

    def close(self) -> None:
        """Waits for a call that is still running, since that will put the earlier values back."""
        with self.lock:
            self.is_open = False


class Reply(NamedTuple):
    """What one call of the function gave."""

    values: Point
    """Those of the follower's variables that it set."""
    finds_none: bool = False
    """It returned False, to say that the follower has no response."""
    failure: str = ""
    """What went wrong, in words that follow "the function"."""
    cause: Exception | None = None


@dataclass(frozen=True, eq=False)
class UserSolver:
    """One follower's function, in the variables of the problem whose `Level` holds it.

    Attributes:
        follower: The follower's name.
        function: The user's function.
        variables: The problem's variables, as written.
        components: The Pyomo variable behind each of them, or None.
        inputs: The variables that hold the decision during a call.
        outputs: The follower's variables.
        hidden: Other variables that hold None during a call, so that the function cannot read a stale value.
        access: Shared by all functions of the problem.
        scaling: From the user's units to those of the level.
    """

    follower: str
    function: Callable[[], object]
    variables: Sequence[Variable]
    components: Sequence[Any]
    inputs: Sequence[int]
    outputs: Sequence[int]
    hidden: Sequence[int]
    access: ModelAccess
    scaling: ColumnScaling = field(default_factory=ColumnScaling)

    def scaled(self, scaling: ColumnScaling) -> UserSolver:
        """Returns the same solver for the scaled problem."""
        return replace(self, scaling=scaling)

    def call(self, point: Mapping[int, float]) -> Reply | None:
        """Runs the function at the point's decision, and restores the model. Returns None once the solve is over."""
        decision = self._decision(point)
        touched = [self.components[j] for j in (*self.inputs, *self.outputs, *self.hidden)]
        with self.access.lock:
            if not self.access.is_open:
                return None
            saved = [variable.value for variable in touched]
            try:
                for j, value in decision.items():
                    _set(self.components[j], value)
                for j in (*self.outputs, *self.hidden):
                    _set(self.components[j], None)
                return self._run()
            finally:
                for variable, value in zip(touched, saved, strict=True):
                    variable.fixed = False  # A function that calls a Pyomo solver fixes the decision.
                    _set(variable, value)

    def fault(self, point: Mapping[int, float], failure: str) -> ModelError:
        """Records and returns the error that says what the function did, and at which decision."""
        decision = self._decision(point)
        is_long = len(decision) > _MOST_VALUES_NAMED
        shown = [f"{self.variables[j].name} = {value:.8g}" for j, value in decision.items() if value or not is_long]
        where = listed(shown, _MOST_VALUES_NAMED) if shown else "all 0"
        if shown and len(shown) < len(decision):
            where += "; the others 0"
        error = ModelError(f"The function given to {self.follower}.solve_with() {failure}. The decision was: {where}.")
        self.access.error = self.access.error or error
        return error

    def _decision(self, point: Mapping[int, float]) -> dict[int, float]:
        """The inputs in the user's units. One that the point lacks cannot change the response, and gets about 0."""
        decision: dict[int, float] = {}
        for j in self.inputs:
            variable = self.variables[j]
            value = variable.nearest(self.scaling.old_value(j, point[j]) if j in point else 0.0) + 0.0
            decision[j] = round(value) if variable.integer else value
        return decision

    def _run(self) -> Reply:
        try:
            returned = self.function()
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)[1:]
            where = f" at {frames[0].filename}, line {frames[0].lineno}" if frames else ""
            failure = f"raised {type(error).__name__}{where}: {str(error).rstrip('.')}"
            if "None" in str(error) and self.hidden:
                failure += ". A simulator is given only the leader's variables"
            elif "None" in str(error):
                failure += ". The decision is in the model that is being solved, and not in a clone of it"
            return Reply({}, failure=failure, cause=error)
        if returned is False:
            return Reply({}, finds_none=True)
        values = {}
        for j in self.outputs:
            value = self.components[j].value
            if value is None:
                continue
            if not _is_finite_number(value):
                return Reply({}, failure=f"set '{self.variables[j].name}' to {value!r}, which is no finite number")
            values[j] = self.scaling.new_value(j, float(value))
        return Reply(values)


def _set(variable: Any, value: float | None) -> None:
    if value is not None and variable.ctype is pyo.BooleanVar:
        value = bool(value)
    variable.set_value(value, skip_validation=True)


def _is_finite_number(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except (TypeError, OverflowError):
        return False
