"""Carries out a study: builds the problems, runs what the store lacks, and writes the report."""

from contextlib import ExitStack, closing

from ..atomic import check_folder
from ..errors import warn
from ..resources import cores
from .planning.request import Request
from .reporting.problem_figures import draw_problems
from .reporting.scores import Scores, score
from .running.building import build_problems
from .running.pickling import Shelf
from .running.pools import ClusterPool, LocalPool
from .running.progress import Progress
from .running.runs import list_runs, reusable, run_missing
from .storing.store import Store


def conduct(request: Request, show_progress: bool) -> Scores:
    store = None if request.out is None else Store(request.out)
    if store is not None:
        check_folder(store.folder)
        store.check_writable()
    _warn_if_crowded(request)
    with ExitStack() as stack:
        progress = stack.enter_context(closing(Progress(show_progress)))
        local = stack.enter_context(closing(LocalPool(request.settings, request.jobs)))
        pool: LocalPool | ClusterPool = local
        if request.scheduler is None:
            local.warm_up(len(request.problems) * len(request.strategies) * len(request.seeds))
        else:
            pool = stack.enter_context(closing(ClusterPool(request.settings, request.scheduler, progress.say)))
        problems, built = build_problems(request, local, stack.enter_context(closing(Shelf())), progress)
        study, work = list_runs(request, problems, built)
        if store is not None:
            store.save_study(study)
            study.runs = reusable(store, [slot.key for slot in work], request)
        run_missing(study, work, pool, store, progress)
        if store is None:
            return score(study)
        from .reporting.report import write_report

        progress.begin("Writing the report")
        draw_problems(study, built, local, store)
        store.save_study(study)
        write_report(scores := score(study), store.folder)
    return scores


def _warn_if_crowded(request: Request) -> None:
    wanted = request.jobs * request.settings.workers * request.settings.threads
    if request.scheduler is None and wanted > cores():
        warn(f"The jobs ask for {wanted} threads on {cores()} cores, so runs slow one another and times are unfair.")
