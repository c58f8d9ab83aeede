"""Puts the same question to another strategy, or to the same one on another form and solver."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ...clock import Clock
from ...solvers.threads import PATIENCE
from ..ledger import Claimant, Ledger
from ..registry import assessments
from ..running import attempts, run_alone
from ..search import Search
from ..strategy import Strategy
from ..verdict import status_of


class Witness(NamedTuple):
    claimant: Claimant
    strategy: Strategy


def witnesses(search: Search, prover: Claimant, strategies: Mapping[str, Strategy]) -> Iterator[Witness]:
    """Other strategies, best first, and then the prover on its other forms."""
    others = {name: strategy for name, strategy in strategies.items() if name != prover.name}
    ranks = {name: r for name, r in assessments(search.forms, others).items() if not isinstance(r, str) and r > 0}
    for name in sorted(ranks, key=lambda name: -ranks[name]):
        if Claimant(name) not in search.ledger.discredited:
            yield Witness(Claimant(name), others[name])
    if (own := strategies.get(prover.name)) is not None:
        for claimant in (Claimant(prover.name, attempt) for attempt in attempts(own, search.forms)):
            if claimant != prover and claimant not in search.ledger.discredited:
                yield Witness(claimant, own)


def confirms(search: Search, witness: Witness, clock: Clock, patience: float = PATIENCE) -> bool:
    """The witness knows the incumbent and no bound. A point of its own counts only if it refutes the bound."""
    ledger = search.ledger
    apart = search.afresh(witness.claimant, clock)
    try:
        run_alone(witness.strategy, witness.claimant.name, apart, patience)
    except Exception:  # A witness that fails says nothing about the proof.
        return False
    finally:
        apart.ledger.close()
    return _agree(ledger, apart.ledger, witness.claimant.name)


def _agree(ledger: Ledger, other: Ledger, name: str) -> bool:
    if other.incumbents and ledger.contradicts(other.objective, ledger.bound):
        ledger.keep(other.incumbents[-1].point, other.incumbents[-1].certificate, name)
        return False
    if other.incumbents and bool(other.unbounded) != bool(ledger.unbounded) and other.solved:
        for claimant in (*ledger.unbounded, *(ledger.bounds if other.unbounded else ())):
            ledger.discredit(claimant, f"{name} and {claimant.name} disagree on whether the problem is unbounded.")
        return False
    return other.solved and status_of(other) is status_of(ledger)
