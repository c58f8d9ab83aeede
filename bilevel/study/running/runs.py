"""Lists a study's runs, takes those that the store still vouches for, and makes the rest."""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import partial

from ...engine.core.result import Result
from ...engine.plugins.registry import STRATEGIES, candidates
from ...solvers import gurobi
from ..planning.labels import Entry
from ..planning.request import Request
from ..storing.fingerprints import digest, path_digest
from ..storing.records import FAILURES, Problem, Run, Slot, Study, provenance
from ..storing.store import Store
from . import tasks
from .building import Built, packed_entry
from .pools import ClusterPool, LocalPool
from .processes import Ending, Task, hard_limits
from .progress import Progress

_KEY_LENGTH = 24


def list_runs(
    request: Request, problems: dict[str, Problem], built: dict[str, Built]
) -> tuple[Study, dict[Slot, Callable[[], Task]]]:
    """The study, and how to make the task of each run, baselines included."""
    settings, left_out = request.settings, _left_out(request, built)
    strategies = [entry for entry in request.strategies if not (request.only_applicable and entry.thing in left_out)]
    if not strategies:  # Their refusals are then the study's only result.
        strategies, left_out = request.strategies, {}
    shared = digest(asdict(settings), provenance()["versions"], gurobi.is_available())
    prepared = {e.label: (packed_entry(e), _strategy_digest(e)) for e in strategies}
    prepared[""] = packed_entry(Entry("", tasks.HintedStart(), {})), "baseline"
    study = Study(settings, problems, {entry.label: entry.shown for entry in strategies}, [], left_out)
    work: dict[Slot, Callable[[], Task]] = {}

    def add(problem: str, strategy: str, seed: int) -> Slot:
        if problem not in built:
            return Slot(problem, strategy, seed, "")
        (inspection, model), (packed, code) = built[problem], prepared[strategy]
        slot = Slot(problem, strategy, seed, digest(shared, inspection.digest, code, seed)[:_KEY_LENGTH])
        work[slot] = lambda: partial(tasks.solve, model(), packed, seed, settings)
        return slot

    for label, problem in problems.items():
        if problem.baseline:
            problems[label] = replace(problem, baseline_key=add(label, "", 0).key)
        study.slots += [add(label, entry.label, seed) for seed in request.seeds for entry in strategies]
    return study, work


def _left_out(request: Request, built: dict[str, Built]) -> dict[str, str]:
    if not (request.only_applicable and built):
        return {}
    declined = {}
    for name in dict.fromkeys(entry.thing for entry in request.strategies):
        verdicts = [found.inspection.verdicts.get(name, 0.0) for _, found in sorted(built.items())]
        if all(isinstance(verdict, str) for verdict in verdicts):
            declined[name] = str(verdicts[0])
    return declined


def _strategy_digest(entry: Entry) -> str:
    thing = STRATEGIES.load(entry.thing) if isinstance(entry.thing, str) else entry.thing
    delegates = candidates() if getattr(thing, "name", None) == "auto" else None
    return digest(thing, sorted(entry.values.items()), delegates)


def reusable(store: Store, keys: list[str], request: Request) -> dict[str, Run]:
    found, digests, redo = {}, dict[str, str](), request.redo
    is_shared = request.settings.memory_limit is None and request.scheduler is None
    megabytes = hard_limits(request.settings, request.jobs).megabytes if is_shared else 0.0
    for key in keys:
        run = store.load_run(key, request.settings)
        if run is None:
            continue
        for name in run.inputs.keys() - digests.keys():
            digests[name] = path_digest(name)
        # A file that only a worker can see cannot be checked, so such a run is made again.
        is_current = all(digests[name] == expected for name, expected in run.inputs.items())
        # With fewer jobs, a run's share of the memory is larger than the one that it broke.
        may_fit = run.status == "out-of-memory" and run.megabytes < megabytes
        if is_current and not may_fit and redo != "all" and not (redo == "failed" and run.status in FAILURES):
            found[key] = run
        else:
            store.discard_run(key)
    return found


def run_missing(
    study: Study,
    work: dict[Slot, Callable[[], Task]],
    pool: LocalPool | ClusterPool,
    store: Store | None,
    progress: Progress,
) -> None:
    missing = {slot.key: slot for slot in work if slot.key not in study.runs}
    stored, total = sum(slot.key in study.runs for slot in study.slots), len(study.slots)
    if stored and store is not None:
        progress.say(f"{stored} of {total} runs are already in {store.folder}.")
    rows = Counter(slot.key for slot in study.slots)  # Equal problems under two names share their runs.
    progress.begin("Running", total, done=total - sum(rows[key] for key in missing))
    for slot, ending in pool.run((slot, work[slot]()) for slot in missing.values()):
        study.runs[slot.key] = run = replace(_run(ending), workers=study.settings.workers)
        if store is not None and ending.lasting:
            store.save_run(slot, run)
        if slot.strategy:
            news = f"{slot.problem}, {slot.strategy}, seed {slot.seed}: {run.status} in {run.seconds:.2f} s"
            progress.advance(news, rows[slot.key])


def _run(ending: Ending) -> Run:
    finished = datetime.now(UTC).isoformat(timespec="seconds")
    common = {"megabytes": round(ending.megabytes, 1), "output": ending.output, "finished": finished, **ending.origin}
    if ending.failure is None:
        result = Result.from_dict(ending.value["result"])
        refusals = () if result.certificate is None or result.objective is not None else result.certificate.reasons
        reason = "; ".join(refusals[:3]) or result.stop_reason
        return Run(str(result.status), reason, result.seconds, result, inputs=ending.value["inputs"], **common)
    status, reason = ending.failure
    if ending.events:
        last = ending.events[-1]
        reason += f" A certified point of value {last['objective']:.8g}, found after {last['seconds']:.2f} s, was lost."
    return Run(status, reason, ending.seconds, **common)
