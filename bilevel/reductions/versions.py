"""The forms in which strategies see one problem."""

import math
from dataclasses import replace

from ..caching import cached_property
from ..clock import Clock
from ..model.structure import Structure
from .domains import with_explicit_domains
from .level_sets import within_level_set
from .optional import OPTIONAL
from .step import ReducedProblem
from .units import in_plain_units

_SHARE_OF_TIME = 0.25


class ProblemVersions:
    """Each form is worked out when it is first asked for."""

    def __init__(self, original: Structure, clock: Clock | None = None, *, optional: bool = True) -> None:
        self.original, self._clock, self.optional = original, clock or Clock(), optional
        self._within_cutoff: ReducedProblem | None = None
        self.cutoff = math.inf

    @cached_property
    def plain(self) -> ReducedProblem:
        """In the user's variables and units."""
        return ReducedProblem(self.original).then(with_explicit_domains(self.original))

    @cached_property
    def scaled(self) -> ReducedProblem:
        return self.plain.then(in_plain_units(self.plain.problem))

    @cached_property
    def presolved(self) -> ReducedProblem:
        form, clock = self.scaled, self._clock.portion(_SHARE_OF_TIME)
        for reduction in OPTIONAL if self.optional else ():
            if not clock.expired:
                form = form.then(reduction(form.problem, clock))
        return form

    @property
    def within_cutoff(self) -> ReducedProblem:
        """The reduced form, within the level set of `ceiling`, a value of the leader's objective as written."""
        form = self.presolved
        if self._within_cutoff is None and self.cutoff < math.inf:
            step = within_level_set(form.problem, self.cutoff / form.scale)
            self._within_cutoff = form if step is None else replace(form.then(step), cutoff=self.cutoff)
        return self._within_cutoff or form
