"""A named reduction."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from ...clock import Clock
from ...model.structure import Structure
from .editing import Edit
from .step import Step

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Rule:
    """One optional reduction. It must keep the invariant that `Step` states."""

    name: str
    """Identifies the rule in the log, and in `solve(reductions={name: False})`."""
    title: str
    pattern: tuple[str, str]
    """A formula before and after the rule, for `explain`."""
    reason: str
    """Why the rule is valid, for `explain`."""
    rewrite: Callable[[Edit], None]
    """Records the changes and their postsolve in the edit. It leaves alone whatever misses a condition."""

    def apply(self, problem: Structure, clock: Clock) -> Step | None:
        """Returns the step that the rule makes, or None if it has nothing to do or no time to do it."""
        edit = Edit(problem, clock)
        self.rewrite(edit)
        step = edit.step(self.name, self.title, self.reason)
        if step is None:
            _log.debug("reduction %s does not apply", self.name)
        else:
            _log.info("reduction %s: %s", self.name, edit.summary())
        return step
