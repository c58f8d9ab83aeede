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
) -> "pd.DataFrame":
    """Runs each strategy on each problem, each run in its own process, and returns a row for each run.

    A problem is a registered name, a model file, a folder, a Pyomo model or a function that builds one.
    A strategy is a name, or a `Strategy` class or instance; the default is every installed one that applies.
    Give one, a list, or a dict by label. A pair such as ("kkt", {...}) adds parameters or options to one of
    them. In those, and in `parameters` and `options`, a list of values is a sweep. `problems` may also be
    the path of a TOML study file, whose settings hold unless they are given here.

    The defaults are one seed, 60 seconds (`math.inf` for no limit), a gap of 1e-4, one thread and one
    worker for each run, and one job. With `pessimistic`, followers break ties against the leader in every run.
    With `out`, that folder gets the report and each run as it ends, and the same call later runs only what
    is missing or changed. `scheduler` is a Dask scheduler's address, or a `distributed.Client`.
    """
    from .pipeline import conduct
    from .planning.request import assemble
    from .reporting.tables import frame

    request = assemble(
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
    )
    return frame(conduct(request, progress))
