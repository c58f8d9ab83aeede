"""Shows each history entry to the user's callback, and stops the solve at its word."""

from collections.abc import Mapping
from typing import Any

from ..core.immutable import frozen
from ..core.state import SolveState
from .settings import Callback


class CallbackObserver:
    """An observer of a `SolveState`. It runs on the thread that made the entry, perhaps inside a solver."""

    def __init__(self, callback: Callback, state: SolveState) -> None:
        self._callback = callback
        self._state = state
        self._wants_to_stop = False
        self._error: BaseException | None = None

    def __call__(self, entry: Mapping[str, Any]) -> None:
        if self._error is not None:
            return
        try:
            self._wants_to_stop |= bool(self._callback(frozen(entry)))
        except BaseException as error:  # Raised here, it would pass for a failure of the strategy.
            self._error = error
            self._state.stop("the callback failed")
        # A proof is about to end the solve anyway, and must not skip its audit.
        if self._wants_to_stop and not self._state.solved and entry["event"] != "end":
            self._state.stop("stopped by the callback")

    def raise_error(self) -> None:
        """Raises what the callback raised, if anything."""
        if self._error is not None:
            raise self._error
