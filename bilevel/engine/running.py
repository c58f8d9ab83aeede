"""Runs one strategy on the form of the problem that it takes."""

from ..clock import Clock
from ..reductions.forms import Forms
from ..reductions.step import Form
from ..solvers.threads import PATIENCE, Overdue, supervised
from .ledger import Claimant
from .pessimistic import serving
from .search import Search
from .strategy import Strategy


def attempts(strategy: Strategy, forms: Forms) -> range:
    """The ways in which a strategy can go about one problem. Each after the first has its solvers presolve nothing."""
    if not strategy.portable:
        return range(1)
    return range(3 if strategy.takes_reductions and forms.scaled.problem is not forms.plain.problem else 2)


def form_for(strategy: Strategy, forms: Forms, attempt: int = 0) -> Form:
    """Each further attempt does without more of the reductions."""
    if not strategy.takes_reductions or attempt > 1:
        return forms.plain
    return forms.scaled if attempt else forms.enclosed


def rank(strategy: Strategy, forms: Forms, attempt: int = 0) -> float:
    """How well the strategy suits the problem. Raises `Unsupported`."""
    chosen = serving(strategy, forms.written)
    return chosen.assess(form_for(chosen, forms, attempt).problem)


def run_strategy(strategy: Strategy, name: str, search: Search, clock: Clock | None = None) -> str | None:
    """Returns why it stopped. Raises `Unsupported`."""
    chosen, attempt = serving(strategy, search.forms.written), search.claimant.attempt
    if attempt:
        rank(strategy, search.forms, attempt)
    view = search.view(form_for(chosen, search.forms, attempt), Claimant(name, attempt), clock)
    view.begin(name)
    return chosen.run(view.problem, view)


def run_alone(strategy: Strategy, name: str, search: Search, patience: float = PATIENCE) -> str | None:
    """`run_strategy`, leaving a portable strategy behind if it overruns the time limit."""
    if not strategy.portable:
        return run_strategy(strategy, name, search)
    try:
        return supervised(lambda: run_strategy(strategy, name, search), search.clock, patience)
    except Overdue:
        return None
