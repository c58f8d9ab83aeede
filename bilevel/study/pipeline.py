"""Carries out a study: builds the problems, runs what the store lacks, and writes the report."""

from contextlib import ExitStack, closing

from ..atomic import check_folder
from ..errors import warn
from ..resources import cores
from .planning.request import StudyRequest
from .reporting.problem_figures import draw_problems
from .reporting.scores import Scores, score
from .running.building import build_problems
from .running.cluster import ClusterPool
from .running.pickling import ModelSpool
from .running.pools import LocalPool
from .running.progress import StudyProgress
from .running.runs import list_runs, reusable, run_missing
from .storing.store import Store


def run_study(request: StudyRequest, show_progress: bool) -> Scores:
    """Makes the study's runs and scores them. With a folder, it also stores them and writes the report."""
    store = None if request.out is None else Store(request.out)
    if store is not None:
        check_folder(store.folder)
        store.check_writable()
    _warn_if_oversubscribed(request)
    with ExitStack() as stack:
        progress = stack.enter_context(closing(StudyProgress(show_progress)))
        spool = stack.enter_context(closing(ModelSpool()))
        # Problems are built, and their figures drawn, on this machine even if a cluster makes the runs.
        local = stack.enter_context(closing(LocalPool(request.settings, request.jobs)))
        pool: LocalPool | ClusterPool = local
        if request.scheduler is None:
            local.warm_up(len(request.problems) * len(request.strategies) * len(request.seeds))
        else:
            pool = stack.enter_context(closing(ClusterPool(request.settings, request.scheduler, progress.say)))

        problems, built = build_problems(request, local, spool, progress)
        study, pending = list_runs(request, problems, built)
        if store is None:
            run_missing(study, pending, pool, None, progress)
            return score(study)

        stack.enter_context(store.locked())
        store.save_study(study)
        study.runs = reusable(store, [planned.key for planned in pending], request)
        run_missing(study, pending, pool, store, progress)
        from .reporting.report import write_report  # It imports Matplotlib, which the runs need not wait for.

        progress.begin("Writing the report")
        draw_problems(study, built, local, store)
        store.save_study(study)
        scores = score(study)
        write_report(scores, store.folder)
        return scores


def _warn_if_oversubscribed(request: StudyRequest) -> None:
    wanted = request.jobs * request.settings.workers * request.settings.threads
    if request.scheduler is None and wanted > cores():
        warn(f"The jobs ask for {wanted} threads on {cores()} cores, so runs slow one another and times are unfair.")
