"""Lists a study's runs, reuses those in the store that are still valid, and makes the rest."""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import cache
from typing import NamedTuple

from ...engine.core.result import Result
from ...errors import warn
from ...solvers import gurobi
from ..planning.labels import Entry
from ..planning.request import StudyRequest
from ..storing.fingerprints import digest, path_digest
from ..storing.records import FAILURES, PlannedRun, Problem, Run, Study, provenance
from ..storing.store import Store
from . import tasks
from .building import BuiltProblem, packed_entry
from .cluster import ClusterPool
from .isolation import StudyTask, TaskResult, hard_limits
from .pools import LocalPool
from .progress import StudyProgress
from .strategies import PreparedStrategy, prepare

_log = logging.getLogger(__name__)

_KEY_LENGTH = 24
_BASELINE = ""
"""The strategy label of the run that values a problem's hinted start."""
_MOST_REASONS = 3


class PendingRun(NamedTuple):
    """What a run's task is made from. A task holds its model, so it is made only when it is due."""

    read_model: Callable[[], bytes]
    strategy: PreparedStrategy


PendingRuns = dict[PlannedRun, PendingRun]


def list_runs(
    request: StudyRequest, problems: dict[str, Problem], built: dict[str, BuiltProblem]
) -> tuple[Study, PendingRuns]:
    """Returns the study, with no run made yet, and the tasks of all its runs, baselines included.

    A run's key is a digest of all that its result depends on: settings, versions, model, strategy and seed.
    """
    settings = request.settings
    strategies, left_out = _applicable_strategies(request, built)
    shared_digest = digest(asdict(settings), provenance()["versions"], gurobi.is_available())
    prepared = {entry.label: prepare(entry) for entry in strategies}
    start = packed_entry(Entry(_BASELINE, tasks.HintedStart(), {}))
    prepared[_BASELINE] = PreparedStrategy(start, "baseline", options={}, version="", preloaded=())
    study = Study(settings, problems, {entry.label: entry.shown for entry in strategies}, [], left_out)
    pending: PendingRuns = {}

    def plan(problem: str, strategy: str, seed: int) -> PlannedRun:
        if problem not in built:
            return PlannedRun(problem, strategy, seed, key="")
        inspection, read_model = built[problem]
        key = digest(shared_digest, inspection.digest, prepared[strategy].digest, seed)[:_KEY_LENGTH]
        planned = PlannedRun(problem, strategy, seed, key)
        pending[planned] = PendingRun(read_model, prepared[strategy])
        return planned

    for label, problem in problems.items():
        if problem.baseline:
            problems[label] = replace(problem, baseline_key=plan(label, _BASELINE, 0).key)
        study.slots += [plan(label, entry.label, seed) for seed in request.seeds for entry in strategies]
    return study, pending


def _applicable_strategies(request: StudyRequest, built: dict[str, BuiltProblem]) -> tuple[list[Entry], dict[str, str]]:
    """The strategies to run. And, if the user chose none, the installed ones that decline every problem, with why."""
    if not (request.only_applicable and built):
        return request.strategies, {}
    left_out = {}
    for name in dict.fromkeys(entry.thing for entry in request.strategies):
        verdicts = [built[label].inspection.verdicts.get(name, 0.0) for label in sorted(built)]
        if all(isinstance(verdict, str) for verdict in verdicts):
            left_out[name] = str(verdicts[0])
    applicable = [entry for entry in request.strategies if entry.thing not in left_out]
    if not applicable:  # Their refusals are then the study's only result.
        return request.strategies, {}
    return applicable, left_out


def reusable(store: Store, keys: list[str], request: StudyRequest) -> dict[str, Run]:
    """Returns the stored runs that need not be made again, by key, and deletes the others of these keys."""
    digest_of = cache(path_digest)
    shares_memory = request.settings.memory_limit is None and request.scheduler is None
    megabytes = hard_limits(request.settings, request.jobs).megabytes if shares_memory else 0.0
    found = {}
    for key in keys:
        run = store.load_run(key, request.settings)
        if run is None:
            continue
        # A file that only a worker can see cannot be checked, so such a run is made again.
        is_outdated = any(digest_of(name) != expected for name, expected in run.inputs.items())
        # With fewer jobs, a run's share of the memory is larger than the one that it broke.
        may_fit_now = run.status == "out-of-memory" and run.megabytes < megabytes
        is_redone = request.redo == "all" or (request.redo == "failed" and run.status in FAILURES)
        if is_outdated or may_fit_now or is_redone:
            store.discard_run(key)
        else:
            found[key] = run
    return found


def run_missing(
    study: Study, pending: PendingRuns, pool: LocalPool | ClusterPool, store: Store | None, progress: StudyProgress
) -> None:
    """Makes the runs that the study lacks, and stores each as it ends."""
    missing = {planned.key: planned for planned in pending if planned.key not in study.runs}
    total = len(study.slots)
    stored = sum(planned.key in study.runs for planned in study.slots)
    _log.info("the study has %d runs, of which %d are stored", total, stored)
    if stored and store is not None:
        progress.say(f"{stored} of {total} runs are already in {store.folder}.")
    rows = Counter(planned.key for planned in study.slots)  # Equal problems under two names share their runs.
    progress.begin("Running", total, done=total - sum(rows[key] for key in missing))

    def task_of(planned: PlannedRun) -> StudyTask:
        read_model, strategy = pending[planned]
        return tasks.SolveTask(read_model(), strategy.packed, planned.seed, study.settings, strategy.preloaded)

    unmeasured: dict[str, str] = {}
    for planned, result in pool.run((planned, task_of(planned)) for planned in missing.values()):
        strategy = pending[planned].strategy
        run = replace(
            _as_run(result), workers=study.settings.workers, options=strategy.options, version=strategy.version
        )
        if tasks.MEASURE_FAILED in run.output:
            unmeasured[planned.problem] = run.output.strip().splitlines()[-1]
        study.runs[planned.key] = run
        if store is not None and result.is_storable:
            store.save_run(planned, run)
        if planned.strategy != _BASELINE:
            line = f"{planned.problem}, {planned.strategy}, seed {planned.seed}: {run.status} in {run.seconds:.2f} s"
            _log.debug(line)
            progress.advance(line, rows[planned.key])
    for problem, fault in unmeasured.items():
        warn(f"{problem}: its own columns are left out, since `hints.measure` raised {fault}")


def _as_run(task: TaskResult) -> Run:
    finished = datetime.now(UTC).isoformat(timespec="seconds")
    common = {"megabytes": round(task.megabytes, 1), "output": task.output, "finished": finished, **task.provenance}
    if task.failure is not None:
        status, reason = task.failure
        if task.events:
            objective, seconds = task.events[-1]["objective"], task.events[-1]["seconds"]
            reason += f" A certified point of value {objective:.8g}, found after {seconds:.2f} s, was lost."
        return Run(status, reason, task.seconds, **common)
    result = Result.from_dict(task.value["result"])
    reason = result.stop_reason
    if result.objective is None and result.certificate is not None and result.certificate.reasons:
        reason = "; ".join(result.certificate.reasons[:_MOST_REASONS])
    return Run(str(result.status), reason, result.seconds, **(task.value | {"result": result}), **common)
