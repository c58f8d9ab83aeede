"""Builds each problem once, in a process of its own."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ...errors import InputError, warn
from ..planning.labels import Entry
from ..planning.request import StudyRequest
from ..storing.records import Problem
from . import tasks
from .pickling import ModelSpool, pack
from .pools import LocalPool
from .progress import StudyProgress


class BuiltProblem(NamedTuple):
    inspection: tasks.Inspection
    model: Callable[[], bytes]
    """Reads the packed model back from the spool."""


def packed_entry(entry: Entry) -> bytes:
    """Pickles a problem or a strategy with its values. Raises `InputError`."""
    try:
        return pack((entry.thing, dict(entry.values)))
    except Exception as error:
        raise InputError(
            f"'{entry.label}' cannot be sent to another process ({type(error).__name__}: {error}). "
            "Create such objects inside the strategy's `run`, or inside a function that builds the model."
        ) from error


def build_problems(
    request: StudyRequest, pool: LocalPool, spool: ModelSpool, progress: StudyProgress
) -> tuple[dict[str, Problem], dict[str, BuiltProblem]]:
    """Returns the record of every problem, and the models of those that could be built, both by label.

    Raises:
        InputError: Every problem was refused for bad input.
    """
    problems = {}
    for entry in request.problems:
        value, bound = entry.reference
        problems[entry.label] = Problem(entry.label, entry.shown, known_value=value, known_bound=bound)
    built = {}
    progress.begin("Building the problems", len(problems))
    assess, pessimistic = request.only_applicable, request.settings.pessimistic
    work = (
        (entry.label, partial(tasks.inspect, packed_entry(entry), assess, pessimistic)) for entry in request.problems
    )
    for label, result in pool.run(work):
        progress.advance()
        if result.failure is not None:
            reason = f"The problem could not be built. {result.failure.reason}"
            problems[label] = replace(problems[label], failure=result.failure.status, reason=reason)
            continue
        found: tasks.Inspection = result.value
        problems[label] = replace(problems[label], **found.facts)
        built[label] = BuiltProblem(replace(found, model=b""), spool.put(found.model))
        for message in found.warnings:
            warn(f"{label}: {message}")
    if all(problem.failure == "error" for problem in problems.values()):
        first = next(iter(problems.values()))
        raise InputError(first.reason.replace("The problem could not be built.", f"Cannot build '{first.label}':"))
    return problems, built
