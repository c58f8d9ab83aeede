"""Runs one strategy on the form of the problem that it takes."""

from ..clock import Clock
from ..reductions.forms import Forms
from ..reductions.step import Form
from .ledger import Claimant
from .pessimistic import serving
from .search import Search
from .strategy import Strategy


def form_for(strategy: Strategy, forms: Forms, attempt: int = 0) -> Form:
    """A second attempt, after a refuted proof, does without the reductions that the first one had."""
    if not strategy.takes_reductions:
        return forms.plain
    if attempt == 0:
        return forms.reduced
    return forms.scaled if forms.scaled.problem is not forms.reduced.problem else forms.plain


def rank(strategy: Strategy, forms: Forms, attempt: int = 0) -> float:
    """How well the strategy suits the problem. Raises `Unsupported`."""
    chosen = serving(strategy, forms.written)
    return chosen.assess(form_for(chosen, forms, attempt).problem)


def run_strategy(strategy: Strategy, name: str, search: Search, clock: Clock | None = None) -> str | None:
    """Returns why it stopped. Raises `Unsupported`."""
    chosen, attempt = serving(strategy, search.forms.written), search.claimant.attempt
    view = search.view(form_for(chosen, search.forms, attempt), Claimant(name, attempt), clock)
    view.begin(name)
    return chosen.run(view.problem, view)
