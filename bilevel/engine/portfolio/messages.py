"""What the parent and a worker process send each other.

The parent sends one `WorkerSetup` and then `ParentUpdate`s. The worker sends `WorkerUpdate`s.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from ...algebra.expr import Point
from ...model.structure import Structure
from ..core.setups import Setup
from ..core.state import BoundSource, SolveState
from .local import Member, Termination


@dataclass(frozen=True)
class Claims:
    """The dual bounds and the refutations in one process's `SolveState`.

    Each bound travels under its source. So whichever process refutes a source, both drop that bound and all that rest
    on the optional reductions, and neither takes one of those from the other again.
    """

    bounds: dict[BoundSource, float] = field(default_factory=dict)
    unbounded: frozenset[BoundSource] = frozenset()
    proofs: dict[BoundSource, str] = field(default_factory=dict)
    invalidated: frozenset[BoundSource] = frozenset()
    refutation: str = ""
    """Why the last source was invalidated."""

    @classmethod
    def of(cls, state: SolveState, names: Collection[str] | None = None) -> Claims:
        """Takes a snapshot: all refutations, and the bounds of the named strategies, or by default of all."""

        def is_wanted(source: BoundSource) -> bool:
            return names is None or source.name in names

        with state.lock:
            return cls(
                bounds={source: bound for source, bound in state.bounds.items() if is_wanted(source)},
                unbounded=frozenset(filter(is_wanted, state.unbounded)),
                proofs={source: proof for source, proof in dict(state.proofs).items() if is_wanted(source)},
                invalidated=frozenset(state.invalidated),
                refutation=state.details.get("discarded_bound", ""),
            )

    def add_to(self, state: SolveState) -> None:
        """Applies the refutations, and then the bounds that the state still trusts."""
        with state.lock:
            for source in self.invalidated - state.invalidated:
                state.invalidate(source, self.refutation)
            state.proofs.update(self.proofs)
            for source, bound in self.bounds.items():
                state.add_bound(source, bound)
            for source in self.unbounded:
                state.add_unboundedness(source, self.proofs[source])


@dataclass(frozen=True)
class WorkerSetup:
    """What a worker needs to build its own `Search`, and the members that it is to run."""

    problem: Structure
    members: list[Member]
    settings: dict[str, Any]
    """`Search`'s keywords."""
    setup: Setup
    cutoff: float
    deadline: float
    """By `time.time`, which processes share."""
    claims: Claims


@dataclass(frozen=True)
class ParentUpdate:
    incumbent: Point | None
    """A certified point, if there is a new one."""
    claims: Claims
    withdrawn: tuple[str, ...] = ()
    """Members that the parent now runs itself."""


@dataclass(frozen=True)
class WorkerUpdate:
    """A worker's present state. Of its incumbents and its history, only what is new since the last update."""

    incumbent: tuple[Point, str] | None = None
    """The point, and the member that found it."""
    claims: Claims = field(default_factory=Claims)
    details: dict[str, Any] = field(default_factory=dict)
    history: list[dict[str, Any]] = field(default_factory=list)
    started: list[str] = field(default_factory=list)
    terminations: dict[str, Termination] = field(default_factory=dict)
    error: BaseException | None = None
    is_last: bool = False
