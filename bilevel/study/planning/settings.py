"""How a study's runs are made."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ...errors import InputError

DEFAULTS: dict[str, Any] = {
    "problems": (),
    "strategies": None,
    "parameters": None,
    "options": None,
    "seeds": 1,
    "time_limit": 60.0,
    "max_evaluations": None,
    "memory_limit": None,
    "gap": 1e-4,
    "solver": None,
    "threads": 1,
    "workers": 1,
    "pessimistic": False,
    "jobs": 1,
    "scheduler": None,
    "out": None,
}
"""Everything that a study file or an argument can set."""
MOST_RUNS = 100_000
MOST_CORES = 1024
_MEGABYTES = {"": 1, "m": 1, "g": 1024, "t": 1024**2}
_LEAST_MEGABYTES = 200


@dataclass(frozen=True)
class Settings:
    """What all runs share. A change in any of these makes a different run."""

    time_limit: float | None
    memory_limit: float | None
    """In megabytes. None takes an even share of the machine's memory."""
    gap: float
    solver: str | None
    threads: int
    workers: int = 1
    pessimistic: bool = False
    max_evaluations: int | None = None
    """How many decisions a run may put to the followers."""


def checked_settings(given: Mapping[str, Any]) -> Settings:
    """Takes the settings from among a study's arguments. Raises `InputError`."""
    from ...engine.steering.settings import SolveSettings

    time_limit, gap, solver, pessimistic = (given[key] for key in ("time_limit", "gap", "solver", "pessimistic"))
    if isinstance(gap, bool):
        raise InputError(f"The gap must be a fraction, such as 1e-4 for 0.01%, not {gap!r}.")
    if isinstance(pessimistic, list | tuple):
        raise InputError("A study has one rule for ties. Run one with pessimistic=True and another without.")
    SolveSettings(time_limit, gap, solver, pessimistic=pessimistic)
    seconds = None if time_limit in (None, math.inf) else float(time_limit)
    threads, workers = (checked_count(given[key], key, MOST_CORES) for key in ("threads", "workers"))
    evaluations = given["max_evaluations"]
    if evaluations is not None:
        evaluations = checked_count(evaluations, "max_evaluations")
        if workers > 1:
            raise InputError("Evaluations are counted in one process. Leave out workers, or max_evaluations.")
    memory = megabytes(given["memory_limit"])
    return Settings(seconds, memory, float(gap), solver, threads, workers, bool(pessimistic), evaluations)


def checked_count(value: Any, name: str, most: float = math.inf) -> int:
    if not (_is_whole(value) and value >= 1):
        raise InputError(f"{name} must be a whole number, 1 or more, not {value!r}.")
    if value > most:
        raise InputError(f"{name} can be at most {most:,}, not {value:,}.")
    return int(value)


def checked_seeds(seeds: Any) -> tuple[int, ...]:
    """Returns the distinct seeds, given their count or the seeds themselves."""
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        seeds = range(checked_count(seeds, "seeds"))
    listed = []
    for seed in seeds:
        if not (_is_whole(seed) and seed >= 0):
            raise InputError(f"A seed must be a whole number, 0 or more, not {seed!r}.")
        listed.append(int(seed))
        check_size(len(listed))
    if not listed:
        raise InputError("The list of seeds is empty. Give a count, such as 3, or seeds, such as [0, 1, 2].")
    return tuple(dict.fromkeys(listed))


def check_size(runs: int) -> None:
    if runs > MOST_RUNS:
        raise InputError(f"A study holds at most {MOST_RUNS:,} runs, and this one has more. Split it.")


def megabytes(limit: Any) -> float | None:
    """Parses a memory limit such as "4GB". A bare number is megabytes."""
    if limit is None:
        return None
    match = re.fullmatch(r"(\d{1,12}(?:\.\d*)?)\s*(?:([mgt])i?b?)?", str(limit).strip().lower())
    if match is None:
        raise InputError(f"The memory limit must be a size such as '4GB' or '500MB', not {limit!r}.")
    size = float(match[1]) * _MEGABYTES[match[2] or ""]
    if size < _LEAST_MEGABYTES:
        raise InputError(
            f"A memory limit of {size:g} MB is too small: Python and the solvers alone take up to "
            f"{_LEAST_MEGABYTES} MB. Give a size such as '4GB'."
        )
    return size


def _is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)
