"""The versions of one problem that strategies see: unscaled, scaled, presolved, and within a cutoff."""

import math
from collections.abc import Iterable
from dataclasses import replace

from ..caching import cached_property
from ..clock import Clock
from ..model.structure import Structure
from . import chain, level_sets
from .core.step import ReducedProblem
from .domains import with_explicit_domains
from .scaling import scale_problem

_SHARE_OF_TIME = 0.25


class ProblemVersions:
    """Works out each version when it is first asked for. Each builds on the one before.

    Args:
        original: The problem as written.
        clock: The optional reductions may take a quarter of what is left on it.
        without: The names of the optional reductions to leave out, from `chain.NAMES`.
    """

    def __init__(self, original: Structure, clock: Clock | None = None, *, without: Iterable[str] = ()) -> None:
        self.original = original
        # A rule would take a simulator for a follower that is content with any response.
        has_simulator = any(follower.is_simulator for follower in original.followers)
        self.without = frozenset(chain.NAMES if has_simulator else without)
        self.cutoff = math.inf
        """A value of the leader's objective, as written, that some feasible point beats."""
        self._clock = clock or Clock()
        self._presolved: ReducedProblem | None = None
        self._within_cutoff: ReducedProblem | None = None

    @property
    def optional(self) -> bool:
        """True if any optional reduction is on."""
        return not self.without.issuperset(chain.NAMES)

    @property
    def is_presolved(self) -> bool:
        """True once the presolved version has been asked for."""
        return self._presolved is not None

    @property
    def switches(self) -> dict[str, bool]:
        """The `reductions` argument that gives another search the same rules."""
        return dict.fromkeys(sorted(self.without), False)

    def leave_out(self, name: str) -> None:
        """Switches one more rule off. The presolved versions are then worked out again."""
        self.without |= {name}
        self._presolved = None
        self._within_cutoff = None

    @cached_property
    def plain(self) -> ReducedProblem:
        """The problem in the user's variables and units, with the domains of its functions as constraints."""
        return ReducedProblem(self.original).then(with_explicit_domains(self.original))

    @cached_property
    def scaled(self) -> ReducedProblem:
        """The problem with variables and coefficients near 1."""
        return self.plain.then(scale_problem(self.plain.problem))

    @property
    def presolved(self) -> ReducedProblem:
        """The scaled problem after the optional rules."""
        if self._presolved is None:
            self._presolved = chain.presolve(self.scaled, self._clock.portion(_SHARE_OF_TIME), self.without)
        return self._presolved

    @property
    def within_cutoff(self) -> ReducedProblem:
        """The presolved problem, with the bounds that `cutoff` implies."""
        presolved = self.presolved
        if self._within_cutoff is None and self.cutoff < math.inf and level_sets.NAME not in self.without:
            step = level_sets.within_level_set(presolved.problem, self.cutoff / presolved.scale)
            self._within_cutoff = presolved if step is None else replace(presolved.then(step), cutoff=self.cutoff)
        return self._within_cutoff or presolved
