"""Builds each problem once, in a process of its own."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ...errors import InputError, warn
from ..planning.labels import Entry
from ..planning.request import Request
from ..storing.records import Problem
from . import tasks
from .pickling import Shelf, pack
from .pools import LocalPool
from .progress import Progress


class Built(NamedTuple):
    inspection: tasks.Inspection
    model: Callable[[], bytes]


def packed_entry(entry: Entry) -> bytes:
    try:
        return pack((entry.thing, dict(entry.values)))
    except Exception as error:
        raise InputError(
            f"'{entry.label}' cannot be sent to another process ({type(error).__name__}: {error}). "
            "Create such objects inside the strategy's `run`, or inside a function that builds the model."
        ) from error


def build_problems(
    request: Request, pool: LocalPool, shelf: Shelf, progress: Progress
) -> tuple[dict[str, Problem], dict[str, Built]]:
    problems = {entry.label: Problem(entry.label, entry.shown) for entry in request.problems}
    built = {}
    progress.begin("Building the problems", len(problems))
    asked = request.only_applicable, request.settings.pessimistic
    work = ((entry.label, partial(tasks.inspect, packed_entry(entry), *asked)) for entry in request.problems)
    for label, ending in pool.run(work):
        progress.advance()
        if ending.failure is not None:
            reason = f"The problem could not be built. {ending.failure.reason}"
            problems[label] = replace(problems[label], failure=ending.failure.status, reason=reason)
            continue
        found: tasks.Inspection = ending.value
        problems[label] = replace(problems[label], **found.facts)
        built[label] = Built(replace(found, model=b""), shelf.put(found.model))
        for message in found.warnings:
            warn(f"{label}: {message}")
    if all(problem.failure == "error" for problem in problems.values()):
        first = next(iter(problems.values()))
        raise InputError(first.reason.replace("The problem could not be built.", f"Cannot build '{first.label}':"))
    return problems, built
