"""The forms in which strategies see one problem."""

import math
from dataclasses import replace
from functools import cached_property

from ..clock import Clock
from ..model.structure import Structure
from .domains import with_explicit_domains
from .level_sets import within_level_set
from .optional import OPTIONAL
from .step import Form
from .units import in_plain_units

_SHARE_OF_TIME = 0.25


class Forms:
    """Each form is worked out when it is first asked for."""

    def __init__(self, written: Structure, clock: Clock | None = None, *, optional: bool = True) -> None:
        self.written, self._clock, self.optional = written, clock or Clock(), optional
        self._enclosed: Form | None = None
        self.ceiling = math.inf

    @cached_property
    def plain(self) -> Form:
        """In the user's variables and units."""
        return Form(self.written).then(with_explicit_domains(self.written))

    @cached_property
    def scaled(self) -> Form:
        return self.plain.then(in_plain_units(self.plain.problem))

    @cached_property
    def reduced(self) -> Form:
        form, clock = self.scaled, self._clock.portion(_SHARE_OF_TIME)
        for reduction in OPTIONAL if self.optional else ():
            if not clock.expired:
                form = form.then(reduction(form.problem, clock))
        return form

    @property
    def enclosed(self) -> Form:
        """The reduced form, within the level set of `ceiling`, a value of the leader's objective as written."""
        form = self.reduced
        if self._enclosed is None and self.ceiling < math.inf:
            step = within_level_set(form.problem, self.ceiling / form.scale)
            self._enclosed = form if step is None else replace(form.then(step), ceiling=self.ceiling)
        return self._enclosed or form
