"""`bilevel.solve`: checks the arguments, reads the model, runs the search, and stores the solution."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from ..clock import Clock
from ..errors import Unsupported
from ..keywords import check_time_limit
from ..model.analysis import analyse, store
from ..model.names import in_users_names
from ..model.reading import Unread
from ..model.remarks import remarks
from ..model.structure import Structure
from ..resources import blas_threads_capped, solver_threads_capped
from ..solvers.threads import Overdue, supervised
from .auto import Auto
from .core.result import Result, Status
from .core.running import rank_in_time
from .core.search import Search
from .core.setups import DEFAULT
from .core.state import Observer
from .core.strategy import Strategy, label
from .core.verdict import conclude, without_reading
from .diagnosis.infeasibility import explain_infeasibility, prove_crossed_bounds
from .dual_suffix import dual_suffix, store_duals
from .loop import run_and_audit
from .open_gap import why_the_gap_is_open
from .pessimistic import adapted
from .plugins.assessing import assessments
from .plugins.registry import candidates, create_strategy, strategy_class
from .plugins.scripts import strategy_file
from .steering.arguments import Default, share_arguments
from .steering.callback import CallbackObserver
from .steering.export import write_single_level
from .steering.log import SolveLog
from .steering.settings import Callback, SolveSettings
from .steering.warm_start import try_warm_start
from .ties_remark import remark_on_ties

_SECONDS_TO_CERTIFY_AFTER_CTRL_C = 3.0
_PATIENCE_WITH_READING = 1.0
_FALSE: Any = Default(False)
_NONE: Any = Default(None)


def solve(
    model: Any,
    strategy: str | Strategy | type[Strategy] = "auto",
    *,
    time_limit: float | None = None,
    gap: float = 1e-4,
    solver: str | None = None,
    seed: int = 0,
    workers: int | None = None,
    pessimistic: bool = False,
    reductions: bool | Mapping[str, bool] = True,
    audit: bool = False,
    max_evaluations: int | None = _NONE,
    verbose: bool = _FALSE,
    callback: Callback | None = _NONE,
    warmstart: bool | None = _NONE,
    **options: Any,
) -> Result:
    """Solves a bilevel model. Its variables receive the solution only if that is certified.

    Args:
        model: A Pyomo model with `Follower` blocks.
        strategy: A registered name, or a `Strategy` instance.
        time_limit: In seconds, for the whole call. At the limit, or on Ctrl-C, the best certified point is returned.
        gap: The relative gap at which a point counts as optimal.
        solver: "highs", "scip" or "gurobi". It is used for each subproblem of a class that it takes.
        seed: For all random choices.
        workers: The most cores to use; by default all.
        pessimistic: Whether followers break ties against the leader.
        reductions: False turns off the optional reductions, and a mapping such as `{"on-off": False}` those named.
        audit: Whether to ask for a full second proof, beyond the quick audit that always runs.
        max_evaluations: How many decisions the strategy may put to the followers. With it, one core is used.
        verbose: Whether to print a solver's log. Pyomo's `tee=True` does the same. The `bilevel` logger gets those
            lines in any case, at the level INFO.
        callback: Is called with each history entry as it is made, perhaps on another thread. It stops the solve by
            returning true.
        warmstart: Whether to first try the decision that the model's variables hold. None means under `auto` only.
        **options: The strategy's own options. One that is named like the last four arguments gets that argument.

    Returns:
        The status, the objective, the bound and the certificate.

    Raises:
        InputError: If an argument or an option is wrong.
        ModelError: If the model is not a well-formed bilevel program.
        Unsupported: If the strategy cannot take the problem. It names those that can.
    """
    clock = _started(time_limit)
    settings = SolveSettings(
        time_limit=time_limit,
        gap=gap,
        solver=solver,
        seed=seed,
        workers=workers,
        pessimistic=pessimistic,
        reductions=reductions,
        audit=audit,
    )
    shared = {
        "max_evaluations": max_evaluations,
        "verbose": verbose,
        "tee": options.pop("tee", _FALSE),
        "callback": callback,
        "warmstart": warmstart,
    }
    given = {name: value for name, value in shared.items() if not isinstance(value, Default)}
    if isinstance(strategy, str) and strategy_file(strategy):
        strategy = strategy_class(strategy)  # So that the file runs only once.
    own, passed_on = _shared_out(given, strategy)
    return execute(model, strategy, options | passed_on, replace(settings, **own), clock=clock)


def execute(
    model: Any,
    strategy: str | Strategy | type[Strategy],
    options: dict[str, Any],
    settings: SolveSettings,
    *,
    clock: Clock | None = None,
    observer: Observer | None = None,
    threads_per_worker: int = 1,
    diagnose: bool = True,
) -> Result:
    """`solve`, for the command line and for studies. The `observer` sees each history entry as it is made.

    Without `diagnose`, no time goes into explaining a proof of infeasibility.
    """
    clock = clock or _started(settings.time_limit)
    with clock.stopping_on_ctrl_c(), _threads_capped(settings, threads_per_worker):
        chosen = create_strategy(strategy, options)
        name = strategy if isinstance(strategy, str) and not strategy_file(strategy) else label(chosen)
        log = SolveLog(clock, verbose=settings.verbose or settings.tee)
        log.begin(name, settings)
        try:
            search = _prepared(model, clock, settings)
        except Unread as unread:
            result = without_reading(name, clock, unread.sign, bool(settings.pessimistic))
            if settings.callback is not None:
                settings.callback(result.history[-1])
        else:
            with _observed(search, log, settings.callback, observer), _lending_the_model(search.problem):
                result = _search_and_conclude(chosen, name, search, settings, log, diagnose=diagnose)
            result = _stored(search, result)
    log.finish(result)
    return result


def _shared_out(
    given: dict[str, Any], strategy: str | Strategy | type[Strategy]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """`share_arguments` for a strategy as the user gave it. An instance has its options already."""
    if not given or isinstance(strategy, Strategy):
        return given, {}
    kind = strategy_class(strategy)
    members = [type(member) for member in candidates().values()] if kind is Auto else [kind]
    return share_arguments(given, members, is_auto=kind is Auto)


def _started(time_limit: float | None) -> Clock:
    check_time_limit(time_limit)
    return Clock(time_limit, grace=_SECONDS_TO_CERTIFY_AFTER_CTRL_C)


def _stored(search: Search, result: Result) -> Result:
    """Gives the model a certified point, with its duals if it asks for them. Returns the result with their time."""
    state = search.state
    if state.best is None or result.status is Status.UNBOUNDED:
        return result
    store(state.problem, state.best)
    suffix = dual_suffix(state.problem.model)
    if suffix is None:
        return result
    store_duals(state.problem, state.best, suffix, state.clock.remaining)
    return replace(result, seconds=state.clock.elapsed)


@contextmanager
def _observed(search: Search, log: SolveLog, function: Callback | None, observer: Observer | None) -> Iterator[None]:
    """Shows the history to the log, the observer and the callback, as far as there are any."""
    state = search.state
    callback = None if function is None else CallbackObserver(function, state)
    observers = [each for each in (log if log.is_on else None, observer, callback) if each is not None]

    def show_all(entry: Mapping[str, Any]) -> None:
        for each in observers:
            each(entry)

    if observers:
        state.observer = show_all
    try:
        with log.following(search):
            yield
    finally:
        state.close()
    if callback is not None:
        callback.raise_error()


@contextmanager
def _lending_the_model(problem: Structure) -> Iterator[None]:
    """After the block, no function of `solve_with` touches the model, even on a thread that was left behind."""
    access = next((follower.solver.access for follower in problem.followers if follower.solver is not None), None)
    try:
        yield
    finally:
        if access is not None:
            access.close()
    if access is not None and access.error is not None:
        raise access.error


def _start_warm(strategy: Strategy, search: Search, log: SolveLog, warmstart: bool | None) -> None:
    """Unasked, only `auto` starts warm, so that named strategies stay comparable."""
    if warmstart or (warmstart is None and isinstance(strategy, Auto)):
        failure = try_warm_start(search, is_asked=bool(warmstart))
        if failure is not None:
            log.say("warm start", f"not used: {failure}")


def _search_and_conclude(
    strategy: Strategy, name: str, search: Search, settings: SolveSettings, log: SolveLog, *, diagnose: bool
) -> Result:
    state, problem = search.state, search.problem
    is_exact = True
    stop_reason: str | None = "time limit"
    try:
        configured = strategy.configured_members().values() if isinstance(strategy, Auto) else [strategy]
        write_single_level(configured, search, is_auto=isinstance(strategy, Auto))
        _start_warm(strategy, search, log, settings.warmstart)
        rank = rank_in_time(adapted(strategy, problem), search.versions, DEFAULT, search.clock)
        is_exact = rank > 0 or isinstance(strategy, Auto)
        if not prove_crossed_bounds(state, name):
            stop_reason = run_and_audit(strategy, name, search, full_audit=bool(settings.audit))
    except Overdue:
        search.begin(name)
    except Unsupported as refusal:
        verdicts = assessments(search.versions, clock=state.clock)
        others = [other for other, verdict in verdicts.items() if other != name and not isinstance(verdict, str)]
        reason = in_users_names(refusal.reason, problem.model)
        raise Unsupported(f"{name} cannot take this problem: {reason}", others) from None
    if diagnose:
        explain_infeasibility(search, run_and_audit)
    if not (search.solved or state.clock.interrupted):
        search.note("open_gap", why_the_gap_is_open(search, stop_reason, is_exact=is_exact))
    remark_on_ties(state)
    if doubts := remarks(problem, state.best):
        state.details["model"] = "\n".join(doubts)
    return conclude(state, stop_reason)


def _prepared(model: Any, clock: Clock, settings: SolveSettings) -> Search:
    """Reads and scales the model, which may itself take longer than the limit. Raises `Unread`."""
    with _without_collecting():
        problem = analyse(model, clock, pessimistic=bool(settings.pessimistic), patience=_PATIENCE_WITH_READING)
        new_search = partial(
            Search,
            problem,
            clock,
            gap=settings.gap,
            solver=settings.solver,
            seed=int(settings.seed),
            reductions=settings.reductions,
            workers=settings.cores,
            max_evaluations=settings.max_evaluations,
        )
        try:
            return supervised(new_search, clock, _PATIENCE_WITH_READING)
        except Overdue:
            raise Unread(problem.leader.sign) from None


@contextmanager
def _threads_capped(settings: SolveSettings, threads_per_worker: int) -> Iterator[None]:
    """Caps the solvers' threads. BLAS's setting is the whole process's, so it is changed only if `workers` is given."""
    threads = settings.cores * threads_per_worker
    with solver_threads_capped(threads), blas_threads_capped(threads) if settings.core_cap else nullcontext():
        yield


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Reading a large model makes millions of objects and no garbage, and the collector would take a third of it."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
