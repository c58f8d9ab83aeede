"""Cross-checks a proof: another strategy, or the same one in another setup, solves the problem again."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ...clock import Clock
from ...solvers.threads import PATIENCE
from ..core.running import run_supervised, source_for
from ..core.search import Search
from ..core.setups import FALLBACKS, WITHOUT_REDUCTIONS
from ..core.state import BoundSource, SolveState
from ..core.strategy import Strategy
from ..core.verdict import status_of
from ..pessimistic import adapted
from ..plugins.assessing import assessments, exact_ranks


class CrossCheck(NamedTuple):
    """One run that may confirm or refute a proof."""

    source: BoundSource
    strategy: Strategy


def cross_checks(
    search: Search, prover: BoundSource, strategies: Mapping[str, Strategy], clock: Clock
) -> Iterator[CrossCheck]:
    """Yields the runs that can check a proof: other strategies, best first, and then the prover in other setups.

    None of them has the optional reductions, since a faulty one would mislead both runs alike.
    """
    versions = search.versions
    others = {name: strategy for name, strategy in strategies.items() if name != prover.name}
    ranks = exact_ranks(assessments(versions, others, WITHOUT_REDUCTIONS, clock))
    runs = [(name, WITHOUT_REDUCTIONS) for name in ranks]
    if prover.name in strategies:
        runs += [(prover.name, setup) for setup in FALLBACKS[1:]]
    spent = {prover, *search.state.invalidated}
    for name, setup in runs:
        strategy = adapted(strategies[name], versions.original)
        source = source_for(strategy, name, versions, setup)
        if source not in spent:
            spent.add(source)
            yield CrossCheck(source, strategy)


def confirms(search: Search, check: CrossCheck, clock: Clock, patience: float = PATIENCE) -> bool:
    """True if the run proves the same status. It knows the incumbent and no bound.

    A point of its own becomes the incumbent only if it refutes the bound.
    """
    state = search.state
    separate = search.afresh(check.source, clock)
    try:
        run_supervised(check.strategy, check.source.name, separate, patience)
    except Exception:  # A cross-check that fails says nothing about the proof.
        return False
    finally:
        separate.state.close()
    return _agree(state, separate.state, check.source.name)


def _agree(state: SolveState, other: SolveState, name: str) -> bool:
    """True if both have the same status. What the other refutes is dropped from the first."""
    if other.incumbents and state.contradicts(other.objective, state.bound):
        state.update_incumbent(other.incumbents[-1].point, other.incumbents[-1].certificate, name)
        return False
    if other.incumbents and bool(other.unbounded) != bool(state.unbounded) and other.solved:
        for source in list(state.bounds if other.unbounded else state.unbounded):
            state.invalidate(source, f"{name} and {source.name} disagree on whether the problem is unbounded.")
        return False
    return other.solved and status_of(other) is status_of(state)
