"""What runs inside an isolated process: building a problem, solving it, and drawing its figures."""

import json
import math
import os
import random
import time
import traceback
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ...certification.tolerances import magnitude
from ...engine.core.result import Result
from ...engine.core.search import Search
from ...engine.core.strategy import Strategy
from ...engine.plugins.assessing import assessments
from ...engine.plugins.registry import STRATEGIES
from ...engine.plugins.targets import build
from ...engine.solving import execute
from ...engine.steering.settings import SolveSettings
from ...errors import BilevelWarning, InputError
from ...keywords import check_keywords
from ...model.analysis import analyse
from ...model.structure import Structure
from ...reductions.versions import ProblemVersions
from ..planning.settings import Settings
from ..storing.fingerprints import digest, file_digests, model_digest, unchanged
from .pickling import pack, unpack

MEASURE_FAILED = "The problem's `measure` failed:"


@dataclass(frozen=True)
class Recipe:
    """Stands in for a model that cannot be pickled: each run builds it again."""

    source: bytes
    expected: str


@dataclass(frozen=True)
class Inspection:
    """A problem's packed model, and what building it showed."""

    digest: str
    model: bytes
    facts: dict[str, Any]
    """Fields of `records.Problem`."""
    verdicts: dict[str, float | str]
    """Each installed strategy's rank, or why it declines."""
    draws: bool
    """The problem draws figures of its own."""
    warnings: list[str]


class HintedStart(Strategy):
    """The baseline: the decision that the problem suggests starting from, with the followers' responses."""

    name = "baseline"
    serves_pessimistic = True  # The start is valued as it stands, with the worst responses.

    def run(self, problem: Structure, search: Search) -> None:
        if (point := search.respond(problem.hinted_start())) is not None:
            search.propose(point)


def inspect(source: bytes, assess: bool, pessimistic: bool, _: Path) -> Inspection:
    """Builds the model once, so that all runs get the same one, whatever happens to its files meanwhile."""
    target, parameters = unpack(source)
    is_file = isinstance(target, str) and os.path.isfile(target)
    files = file_digests([parameters, target if is_file else None])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BilevelWarning)
        model = _build(target, parameters)
        problem = analyse(model, pessimistic=pessimistic)
        mathematics = model_digest(problem)
        try:
            packed = pack(model)
        except Exception:
            packed = pack(Recipe(source, mathematics))
        verdicts = assessments(ProblemVersions(problem)) if assess else {}
    start = problem.hinted_start()
    leader = problem.leader
    has_start = bool(start) and all(j in start or j in problem.unused_defaults for j in leader.variables)
    facts = {
        "sense": "minimize" if leader.sign == 1 else "maximize",
        "objective_name": leader.objective_name,
        "scale": _scale(problem),
        "variables": len(problem.variables),
        "constraints": sum(len(level.rows) for level in problem.levels),
        "followers": len(problem.followers),
        "baseline": problem.hints.start_label if has_start else "",
    }
    said = dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, BilevelWarning))
    contents = sorted(unchanged(files).values())
    key = digest(mathematics, contents, sorted(parameters.items()))
    return Inspection(key, packed, facts, verdicts, problem.hints.draw_comparison is not None, list(said))


@dataclass(frozen=True)
class SolveTask:
    """Makes one run, and logs its incumbents. A call returns the result, with further fields of `records.Run`."""

    model: bytes
    strategy: bytes
    seed: int
    settings: Settings
    preloaded: tuple[str, ...] = ()
    """Modules that the launcher imports, so that each of its children need not."""

    def __call__(self, log: Path) -> dict[str, Any]:
        model = restore(self.model)
        strategy, options = unpack(self.strategy)
        own_options = getattr(strategy, "__dict__", None) if isinstance(strategy, Strategy) else None
        files = file_digests([options, own_options])
        for name in (STRATEGIES.load(strategy) if isinstance(strategy, str) else strategy).late_imports:
            import_module(name)
        _seed_global_generators(self.seed)
        warnings.simplefilter("ignore", BilevelWarning)  # The model's were shown once, when it was built.
        cpu_before = _cpu_seconds()
        result = self._solve(model, strategy, options, log)
        cpu_seconds = _cpu_seconds() - cpu_before
        return {
            "result": result.to_dict(),
            "inputs": unchanged(files),
            "cpu_seconds": round(max(cpu_seconds, 0.0), 3),
            "evaluations": result.history[-1].get("evaluations", 0),
            "measures": _measures(model, result),
        }

    def _solve(self, model: Any, strategy: Any, options: dict[str, Any], log: Path) -> Result:
        settings = self.settings
        shared = ("time_limit", "max_evaluations", "gap", "solver", "workers", "pessimistic")
        own = SolveSettings(seed=self.seed, **{key: getattr(settings, key) for key in shared})
        with log.open("w", buffering=1) as events:

            def observe(entry: Mapping[str, Any]) -> None:
                if entry["event"] == "incumbent":
                    events.write(json.dumps({key: entry[key] for key in ("seconds", "objective")}) + "\n")

            # A diagnosis of infeasibility would count as the strategy's time.
            return execute(
                model, strategy, options, own, observer=observe, threads_per_worker=settings.threads, diagnose=False
            )


def _cpu_seconds() -> float:
    """The processor time so far of this process and its descendants, whether they have ended or not."""
    import psutil

    this = psutil.Process()
    own = this.cpu_times()
    total = time.process_time() + float(own.children_user + own.children_system)
    for descendant in this.children(recursive=True):
        with suppress(psutil.Error):
            used = descendant.cpu_times()
            total += used.user + used.system + used.children_user + used.children_system
    return total


def _measures(model: Any, result: Result) -> dict[str, float]:
    """The problem's own numbers for a certified result. A fault in its function loses only them."""
    measure = getattr(getattr(model, "hints", None), "measure", None)
    if measure is None or result.objective is None:
        return {}
    try:
        numbers = {str(heading): float(value) for heading, value in measure(model, result).items()}
    except Exception:
        print(MEASURE_FAILED, traceback.format_exc(), sep="\n", flush=True)
        return {}
    return {heading: value for heading, value in numbers.items() if math.isfinite(value)}


def _build(target: Any, parameters: Mapping[str, Any]) -> Any:
    _seed_global_generators(0)
    if isinstance(target, str):
        return build(target, parameters)
    if not callable(target) or hasattr(target, "component_objects"):
        return target
    check_keywords(target, parameters, "parameter")
    return target(**parameters)


def restore(packed: bytes) -> Any:
    """Unpacks a model, or builds it again from its recipe."""
    model = unpack(packed)
    if not isinstance(model, Recipe):
        return model
    built = _build(*unpack(model.source))
    if model_digest(analyse(built)) != model.expected:
        raise InputError(
            "The model cannot be pickled, and building it again gave a different one. Keep its files fixed."
        )
    return built


def _seed_global_generators(seed: int) -> None:
    """Seeds `random` and `numpy.random`, or all runs would inherit one state from the launcher."""
    random.seed(seed)
    np.random.seed(seed % 2**32)


def _scale(problem: Structure) -> float:
    """The size of the objective's terms near 0, up to 1. Below it, differences count absolutely, as in a gap."""
    size = math.nan
    with suppress(ArithmeticError):
        point = {j: variable.nearest(0.0) for j, variable in enumerate(problem.variables)}
        size = magnitude(problem, problem.leader.objective, point)
    return size if 0 < size < 1 else 1.0
