"""Compares a student's model or number with an answer key, and says where to look if they differ."""

import numbers
import sys
from dataclasses import dataclass
from typing import Any, NamedTuple

from .. import numerics
from ..clock import Clock
from ..engine.core.result import Status
from ..engine.solving import solve
from ..errors import InputError, ModelError, Unsupported
from ..keywords import unknown
from ..model.analysis import analyse
from ..solvers.dispatch import optimize
from ..solvers.interface import Outcome, Request
from .exercises import EXERCISES
from .keys import Key, Value, digest, matches

_TIME_LIMIT = 60.0
_GAP = 100 * numerics.FEASIBILITY
_WITHOUT_A_NUMBER = ("infeasible", "unbounded")
_HINTS = {
    "infeasible": "Your model is infeasible. `bilevel.solve(model)` names the constraints in conflict.",
    "unbounded": "Your model is unbounded. Look for a missing bound, or an objective with the wrong sense.",
}


@dataclass(frozen=True, repr=False)
class Feedback:
    """What `check` returns. It is true if the answer is correct, and prints as its message."""

    correct: bool
    message: str

    def __bool__(self) -> bool:
        return self.correct

    def __str__(self) -> str:
        return self.message

    __repr__ = __str__


class _Solved(NamedTuple):
    """A model's optima, minimised. None stands for one that is not proven."""

    sign: int
    optimum: Value | None
    relaxation: Value | None


def answer_key(solution: Any, *, pessimistic: bool = False) -> str:
    """Returns a short text with which `check` recognises the answer, and which does not show it.

    A key keeps honest students from seeing the answer by accident. It does not withstand trying all numbers.

    Args:
        solution: The correct model, which is left unchanged; or a number, "infeasible" or "unbounded".
        pessimistic: Whether the exercise has followers break ties against the leader.

    Raises:
        InputError: If the model's optimum cannot be proven within a minute.
    """
    if not _is_a_model(solution):
        return str(Key("number", pessimistic=False, optimum=digest(_as_value(solution))))
    solved = _solve(solution, pessimistic=bool(pessimistic))
    if solved.optimum is None:
        raise InputError(f"No optimum of this model was proven in {_TIME_LIMIT:g} s, so it can have no answer key.")
    sense = "min" if solved.sign == 1 else "max"
    return str(Key(sense, bool(pessimistic), digest(solved.optimum), digest(solved.relaxation)))


def check(answer: Any, exercise: Any) -> Feedback:
    """Says whether an answer is right, to four digits. If it is not, the feedback gives a hint and not the solution.

    A model is judged by its optimal value alone, so its names and its formulation are free.

    Args:
        answer: A model, which is left unchanged; or a number, "infeasible" or "unbounded".
        exercise: A name from `EXERCISES`, a key from `answer_key`, or the model whose optimum is asked for.

    Raises:
        InputError: If there is no such exercise, or the answer is none of those things.
    """
    key = _key_of(exercise)
    if not _is_a_model(answer):
        return _check_value(_as_value(answer), key)
    if key.sense == "number":
        raise InputError("This exercise asks for a number, not for a model.")
    try:
        return _check_model(_solve(answer, pessimistic=key.pessimistic), key)
    except (ModelError, Unsupported) as error:
        return Feedback(False, f"Not yet. Your model cannot be solved: {error}")


def _check_value(given: Value, key: Key) -> Feedback:
    value = -given if key.sense == "max" and not isinstance(given, str) else given
    if matches(value, key.optimum):
        return Feedback(True, "Correct.")
    if not isinstance(value, str) and matches(value, key.relaxation):
        return Feedback(False, "Not yet. That is the high-point relaxation's value. Would the follower respond so?")
    if not isinstance(value, str) and matches(-value, key.optimum):
        return Feedback(False, "Not yet. Check the sign.")
    return Feedback(False, "Not yet. Check your work, and give at least four significant digits.")


def _check_model(solved: _Solved, key: Key) -> Feedback:
    optimum = solved.optimum
    if optimum is None:
        return Feedback(False, "Not checked. No optimum of your model was proven; `bilevel.solve(model)` says why.")
    if isinstance(optimum, str):
        found = f"Your model is {optimum}."
    else:
        found = f"Your model's optimum is {solved.sign * optimum + 0.0:.6g}."
    if matches(optimum, key.optimum):
        return Feedback(True, f"Correct. {found}")
    if isinstance(optimum, str):
        return Feedback(False, f"Not yet. {_HINTS[optimum]}")
    if matches(optimum, key.relaxation):
        hint = (
            "That is the value if the leader could choose everything. Are the follower's variables declared in its "
            "block, has its objective the right sense, and does it own only constraints that it must keep?"
        )
    elif not isinstance(solved.relaxation, str) and matches(solved.relaxation, key.relaxation):
        hint = (
            "Your high-point relaxation has the expected value, so look at the follower: its objective, its sense, "
            "and which level owns each constraint."
        )
    elif key.sense != ("min" if solved.sign == 1 else "max"):
        hint = "Should the leader minimize or maximize?"
    else:
        hint = "Compare `print(bilevel.explain(model))` with the exercise: objectives, constraints, bounds and domains."
    return Feedback(False, f"Not yet. {found} {hint}")


def _solve(model: Any, *, pessimistic: bool) -> _Solved:
    problem = analyse(model)
    result = solve(model.clone(), time_limit=_TIME_LIMIT, gap=_GAP, workers=1, pessimistic=pessimistic)
    optimum: Value | None = None
    if result.status is Status.OPTIMAL and result.objective is not None:
        optimum = problem.leader.sign * result.objective
    elif result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        optimum = str(result.status)
    relaxed = optimize(problem.relaxation(), Request(Clock(_TIME_LIMIT / 10), gap=_GAP), free_only=True)
    return _Solved(problem.leader.sign, optimum, relaxed.objective if relaxed.outcome is Outcome.OPTIMAL else None)


def _key_of(exercise: Any) -> Key:
    if _is_a_model(exercise):
        exercise = answer_key(exercise)
    key = Key.parse(EXERCISES.get(exercise, exercise)) if isinstance(exercise, str) else None
    if key is None:
        raise unknown("exercise or answer key", exercise, EXERCISES)
    return key


def _is_a_model(candidate: Any) -> bool:
    return hasattr(candidate, "component_objects")


def _as_value(answer: Any) -> Value:
    if isinstance(answer, str) and answer in _WITHOUT_A_NUMBER:
        return str(answer)
    is_a_number = isinstance(answer, numbers.Real) and not isinstance(answer, bool)
    if is_a_number and abs(answer) <= sys.float_info.max:
        return float(answer)
    raise InputError(f"An answer is a Pyomo model, a finite number, 'infeasible' or 'unbounded', not {answer!r}.")
