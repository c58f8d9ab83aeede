"""What a study keeps: its plan, and the outcome of each run."""

import os
import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any, NamedTuple

from ...engine.core.result import Result
from ..planning.settings import Settings

FAILURES = ("unsupported", "timeout", "out-of-memory", "crashed", "error")
"""The statuses of runs that gave no Result."""
_PACKAGES = (
    "bilevel",
    "pyomo",
    "highspy",
    "pyscipopt",
    "gurobipy",
    "pao",
    "pounce-solver",
    "pyomo-pounce",
    "numpy",
    "scipy",
    "pymoo",
    "cma",
)


@dataclass(frozen=True)
class Run:
    """The outcome of one strategy on one problem with one seed. It has a result unless its status is a failure."""

    status: str
    reason: str
    seconds: float
    result: Result | None = None
    megabytes: float = 0.0
    output: str = ""
    """The end of what the process printed."""
    inputs: Mapping[str, str] = field(default_factory=dict)
    """Digests of the files that the strategy's options name."""
    machine: Mapping[str, Any] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=dict)
    finished: str = ""
    workers: int = 1
    cpu_seconds: float | None = None
    """Of all its threads and processes. None if it gave no result, or is from before format 3."""
    evaluations: int | None = None
    """How many decisions it put to the followers. None likewise."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """All of the strategy's options, defaults included."""
    version: str = ""
    """The package or the file that the strategy came from, with its version or digest."""
    measures: Mapping[str, float] = field(default_factory=dict)
    """The problem's own numbers for the certified point, by heading."""

    @property
    def objective(self) -> float | None:
        return None if self.result is None else self.result.objective

    @property
    def bound(self) -> float | None:
        return None if self.result is None else self.result.bound


@dataclass(frozen=True)
class Problem:
    """What a study records of one problem."""

    label: str
    parameters: Mapping[str, Any]
    sense: str = "minimize"
    objective_name: str = "objective"
    scale: float = 1.0
    """Below this size, differences between objective values count absolutely."""
    variables: int = 0
    constraints: int = 0
    followers: int = 0
    baseline: str = ""
    """The name of its hinted start, if it has one."""
    baseline_key: str = ""
    failure: str = ""
    """The status of all its runs, if it could not be built."""
    reason: str = ""
    figures: Mapping[str, str] = field(default_factory=dict)
    """Its own figures: {title: file name, less the ending}."""
    known_value: float | None = None
    """The best value from earlier work, as the study file states it."""
    known_bound: float | None = None

    @property
    def sign(self) -> int:
        """Times this, a lower objective is better."""
        return 1 if self.sense == "minimize" else -1

    def gap_denominator(self, value: float) -> float:
        """What a difference from this objective value is relative to."""
        return max(abs(value), self.scale)

    def distance(self, value: float, reference: float) -> float:
        """The relative difference between two objective values."""
        return abs(value - reference) / self.gap_denominator(reference)

    def primal_gap(self, value: float | None, best: float | None) -> float:
        """Berthold's (2013) gap, |value - best| / max(|value|, |best|), up to 1. It is 1 without a value."""
        if value is None or best is None:
            return 1.0
        return min(1.0, abs(value - best) / max(abs(value), self.gap_denominator(best)))


class PlannedRun(NamedTuple):
    """One row of the study: a problem's and a strategy's labels, and a seed."""

    problem: str
    strategy: str
    seed: int
    key: str
    """Names the run in the store. Empty if the problem could not be built."""


@dataclass
class Study:
    """A study's plan, and those of its runs that have finished."""

    settings: Settings
    problems: dict[str, Problem]
    strategies: dict[str, Mapping[str, Any]]
    """Each one's options, by label."""
    slots: list[PlannedRun]
    left_out: dict[str, str] = field(default_factory=dict)
    """Installed strategies that apply to none of the problems, with the reason."""
    runs: dict[str, Run] = field(default_factory=dict)
    """Those that have finished, by key."""

    def run_of(self, slot: PlannedRun) -> Run | None:
        """The outcome of a planned run; None if it has not been made."""
        problem = self.problems[slot.problem]
        return Run(problem.failure, problem.reason, 0.0) if problem.failure else self.runs.get(slot.key)


@cache
def provenance() -> dict[str, dict[str, Any]]:
    """This machine, and the versions of what is installed on it."""
    import psutil

    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    machine = {
        "host": platform.node(),
        "system": f"{platform.system()} {platform.machine()}",
        "processor": _processor(),
        "cores": os.cpu_count(),
        "gigabytes": round(psutil.virtual_memory().total / 1024**3),
    }
    return {"machine": machine, "versions": versions}


def _processor() -> str:
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as lines:
        for line in lines:
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor()
