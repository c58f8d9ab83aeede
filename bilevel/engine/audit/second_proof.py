"""Puts the same question to another strategy, or to the same one on another form and solver."""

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


class Witness(NamedTuple):
    source: BoundSource
    strategy: Strategy


def witnesses(search: Search, prover: BoundSource, strategies: Mapping[str, Strategy]) -> Iterator[Witness]:
    """Yields the runs that can check a proof: other strategies, best first, and then the prover in other setups.

    None of them has the optional reductions, since a faulty one would mislead both runs alike.
    """
    versions = search.versions
    others = {name: strategy for name, strategy in strategies.items() if name != prover.name}
    runs = [(name, WITHOUT_REDUCTIONS) for name in exact_ranks(assessments(versions, others, WITHOUT_REDUCTIONS))]
    if prover.name in strategies:
        runs += [(prover.name, setup) for setup in FALLBACKS[1:]]
    spent = {prover, *search.state.invalidated}
    for name, setup in runs:
        strategy = adapted(strategies[name], versions.original)
        source = source_for(strategy, name, versions, setup)
        if source not in spent:
            spent.add(source)
            yield Witness(source, strategy)


def confirms(search: Search, witness: Witness, clock: Clock, patience: float = PATIENCE) -> bool:
    """The witness knows the incumbent and no bound. A point of its own counts only if it refutes the bound."""
    state = search.state
    apart = search.afresh(witness.source, clock)
    try:
        run_supervised(witness.strategy, witness.source.name, apart, patience)
    except Exception:  # A witness that fails says nothing about the proof.
        return False
    finally:
        apart.state.close()
    return _agree(state, apart.state, witness.source.name)


def _agree(state: SolveState, other: SolveState, name: str) -> bool:
    if other.incumbents and state.contradicts(other.objective, state.bound):
        state.update_incumbent(other.incumbents[-1].point, other.incumbents[-1].certificate, name)
        return False
    if other.incumbents and bool(other.unbounded) != bool(state.unbounded) and other.solved:
        for source in (*state.unbounded, *(state.bounds if other.unbounded else ())):
            state.invalidate(source, f"{name} and {source.name} disagree on whether the problem is unbounded.")
        return False
    return other.solved and status_of(other) is status_of(state)
