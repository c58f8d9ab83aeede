"""`bilevel.compare`."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import pandas as pd


def compare(
    problems: Any,
    strategies: Any = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    seeds: int | Iterable[int] | None = None,
    time_limit: float | None = None,
    memory_limit: str | float | None = None,
    gap: float | None = None,
    solver: str | None = None,
    threads: int | None = None,
    workers: int | None = None,
    pessimistic: bool | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    redo: Literal["failed", "all"] | None = None,
    progress: bool = True,
    max_evaluations: int | None = None,
    only: str | list[str] | None = None,
) -> "pd.DataFrame":
    """Runs each strategy on each problem, each run in its own process.

    For `problems` and `strategies`, give one, a list, or a dict by label. A pair such as ("kkt", {...}) adds
    parameters or options to one of them. In those, and in `parameters` and `options`, a list of values is a sweep.

    Args:
        problems: Registered names, model files, folders, Pyomo models or functions that build one. Or the path of a
            TOML study file, whose settings hold unless they are given here.
        strategies: Names, .py files, or `Strategy` classes or instances. The default is each installed one that
            applies.
        parameters: Parameters for every problem.
        options: Options, each for the strategies that have it.
        seeds: A count, or the seeds themselves. The default is one.
        time_limit: Seconds for each run. The default is 60, and `math.inf` is no limit.
        memory_limit: For each run, such as "4GB", or in megabytes. The default is an even share of the machine's.
        gap: The relative gap at which a run counts as optimal. The default is 1e-4.
        solver: "highs", "scip" or "gurobi", for each subproblem that it takes.
        threads: Threads for each solver call. The default is 1.
        workers: Processes on which `auto` may run its strategies, in each run. The default is 1.
        pessimistic: Whether followers break ties against the leader, in every run.
        jobs: Runs at a time on this machine. The default is 1.
        scheduler: A Dask scheduler's address, or a `distributed.Client`, on which to make the runs.
        out: A folder for the report, and for each run as it ends. The same call later makes only the runs that are
            missing or changed.
        redo: Which stored runs to make again.
        progress: Whether to show progress on the standard error.
        max_evaluations: How many decisions a run may put to the followers. The time limit holds as well.
        only: Keeps the problems whose labels match one of these patterns, such as "small-*".

    Returns:
        A table with a row for each run. A run that fails is a row too.

    Raises:
        InputError: An argument is wrong, no problem can be built, or another study is writing to `out`.
    """
    from .pipeline import run_study
    from .planning.request import build_request
    from .reporting.exports import frame

    request = build_request(
        problems,
        strategies,
        parameters=parameters,
        options=options,
        seeds=seeds,
        time_limit=time_limit,
        memory_limit=memory_limit,
        gap=gap,
        solver=solver,
        threads=threads,
        workers=workers,
        pessimistic=pessimistic,
        jobs=jobs,
        scheduler=scheduler,
        out=out,
        redo=redo,
        max_evaluations=max_evaluations,
        only=only,
    )
    return frame(run_study(request, progress))
