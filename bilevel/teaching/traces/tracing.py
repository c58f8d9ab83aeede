"""`bilevel.trace`: runs a strategy without its accelerations, and records its steps."""

import numbers
from typing import Any

from ...clock import Clock
from ...engine.audit.auditing import audit
from ...engine.core.running import rank, run_strategy
from ...engine.core.search import Search
from ...engine.core.setups import Setup, Version
from ...engine.core.strategy import Strategy, label
from ...engine.core.verdict import conclude
from ...engine.plugins.registry import candidates, create_strategy
from ...engine.steering.settings import SolveSettings
from ...errors import InputError, Unsupported
from ...model.analysis import analyse
from ...model.structure import Structure
from ...solvers.interface import Outcome
from .recording import Recorder, TooManySteps
from .trace import Trace

MOST_VARIABLES = 20
MOST_CONSTRAINTS = 40
MOST_STEPS = 1000

_AS_WRITTEN = Setup(Version.UNSCALED)


def trace(
    model: Any,
    strategy: str | Strategy,
    *,
    gap: float = 1e-4,
    max_steps: int = 100,
    time_limit: float | None = 60.0,
    **options: Any,
) -> Trace:
    """Solves a small problem by the textbook form of a strategy, and records each step. The model is not changed.

    The strategy is the one that `solve` runs, with its accelerations and all reductions off. Ties go the leader's way.

    Args:
        model: A Pyomo model with at most 20 variables and 40 constraints.
        strategy: A registered name, or a `Strategy`, that has a textbook form.
        gap: The relative gap at which the search ends.
        max_steps: The search stops after so many steps, at most 1000.
        time_limit: In seconds.
        **options: The strategy's own options.

    Returns:
        The steps and the result. It prints as a table, and draws the search tree and the picture after each step.

    Raises:
        InputError: If the model is too large, or an argument is wrong.
        Unsupported: If the strategy reports no steps, or cannot take the problem. It names those that can.
    """
    SolveSettings(time_limit=time_limit, gap=gap)  # It checks both.
    if isinstance(max_steps, bool) or not isinstance(max_steps, numbers.Integral) or not 1 <= max_steps <= MOST_STEPS:
        raise InputError(f"max_steps must be a whole number from 1 to {MOST_STEPS}, not {max_steps!r}.")
    chosen = create_strategy(strategy, options)
    name = strategy if isinstance(strategy, str) else label(chosen)
    _check_size(model)
    problem = analyse(model)
    clock = Clock(time_limit)
    search = Search(problem, clock, gap=gap, reductions=False)
    search.setup = _AS_WRITTEN
    if refusal := _refusal(chosen, search):
        others = [other for other, candidate in candidates().items() if not _refusal(candidate, search)]
        raise Unsupported(f"{name} cannot trace this problem: {refusal}", others)
    _check_bounded(problem, search)

    textbook = chosen.textbook() or chosen
    search.tracer = recorder = Recorder(search, int(max_steps))
    with clock.stopping_on_ctrl_c():
        try:
            reason = run_strategy(textbook, name, search)
        except TooManySteps:
            reason = f"stopped after max_steps={max_steps}"
        search.tracer = None
        if search.clock.expired:
            reason = "time limit"
        audit(search, lambda: {name: chosen})
    return Trace(problem, recorder.steps, conclude(search.state, reason))


def _refusal(strategy: Strategy, search: Search) -> str:
    textbook = strategy.textbook()
    if textbook is None:
        return "it has no textbook form that reports its steps"
    try:
        rank(textbook, search.versions, _AS_WRITTEN)
    except Unsupported as refusal:
        return refusal.reason
    return ""


def _check_size(model: Any) -> None:
    """Counts before the model is read, which would take long for a large one."""
    import pyomo.environ as pyo

    if not hasattr(model, "component_data_objects"):
        return
    variables = (v for v in model.component_data_objects(pyo.Var, active=True) if not v.fixed)
    constraints = model.component_data_objects(pyo.Constraint, active=True)
    for members, most, kind in (
        (variables, MOST_VARIABLES, "variables"),
        (constraints, MOST_CONSTRAINTS, "constraints"),
    ):
        if any(count > most for count, _ in enumerate(members, 1)):
            raise InputError(
                f"A trace takes at most {most} {kind}, and this model has more. "
                "To follow a larger search, use solve(model, verbose=True)."
            )


def _check_bounded(problem: Structure, search: Search) -> None:
    """Every textbook method starts from the high-point relaxation's optimum. Shadow prices are not defined there."""
    uses_shadow_prices = any(follower.duals for follower in problem.followers)
    if not uses_shadow_prices and search.optimize(problem.relaxation()).outcome is Outcome.UNBOUNDED:
        raise InputError(
            "The high-point relaxation is unbounded, so a textbook method has no point to start from. "
            "Give the variables finite bounds."
        )
