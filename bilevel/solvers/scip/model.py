"""What every use of SCIP shares: a silent model, its parameters, its statuses, and exceptions in callbacks."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyscipopt

from ...clock import Clock
from ...numerics import SOLVER_INFINITY
from ..interface import Deadline, Outcome, rejected_option
from ..threads import native_call
from .errors import collected_errors, is_scip_error

NO_RESTARTS = {"presolving/maxrestarts": 0, "estimation/restarts/restartpolicy": "n"}
"""A restart passes through states in which the dual bound means nothing."""
NO_SUBSTITUTION = {"presolving/donotaggr": True, "presolving/donotmultaggr": True}
"""Presolve may fix a variable, but not replace it by others."""
NO_DUAL_REDUCTIONS = {"misc/allowstrongdualreds": False}
"""Presolve keeps every optimum."""

# Every other status is a limit.
_OUTCOMES = {
    "optimal": Outcome.OPTIMAL,
    "gaplimit": Outcome.OPTIMAL,
    "infeasible": Outcome.INFEASIBLE,
    "unbounded": Outcome.UNBOUNDED,
    "inforunbd": Outcome.UNBOUNDED,
    "unknown": Outcome.FAILED,
}
_IPOPT_OPTIONS = str(Path(__file__).with_name("ipopt.opt"))
_INTERRUPTIBLE = (pyscipopt.SCIP_STAGE.PRESOLVING, pyscipopt.SCIP_STAGE.SOLVING)


class ScipModel:
    """A silent `pyscipopt.Model` with a deadline. Subclasses load a problem into it.

    Attributes:
        model: The `pyscipopt.Model`.
        clock: The deadline.
        error: What a callback raised. It cannot pass through SCIP, so it ends the search and is raised afterwards.
        message: Why the last search failed, or "".
    """

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.error: BaseException | None = None
        self.message = ""
        self._is_searching = False
        self._own_time_limit = SOLVER_INFINITY
        self.model = pyscipopt.Model()
        self.model.hideOutput()
        self.model.setParam("misc/catchctrlc", False)
        with collected_errors(), suppress(KeyError):  # SCIP may be built without Ipopt.
            self.model.setParam("nlpi/ipopt/optfile", _IPOPT_OPTIONS)

    def guarded(self, work: Callable[[], Any], otherwise: Any) -> Any:
        """Returns the result of a callback, or `otherwise` once one has raised. Interrupts SCIP when it is to stop."""
        result = otherwise
        try:
            if self.error is None:
                result = work()
                self.clock.checkpoint()
                if not self.should_stop():
                    if self._is_searching and self._deadline.has_moved():
                        self._set_time_limit()
                    return result
        except BaseException as error:
            self.error = error
        if self.model.getStage() in _INTERRUPTIBLE:
            self.model.interruptSolve()
        return result

    def should_stop(self) -> bool:
        """Returns whether to interrupt the search."""
        return self.clock.expired

    def close(self) -> None:
        """Frees the search tree, which would otherwise linger: the model and its plug-ins refer to each other."""
        with collected_errors():
            self.model.freeProb()

    def _listen(self, kinds: Sequence[int], on_event: Callable[[int], None]) -> None:
        """Has `on_event` called, guarded, with the kind of each such event during a search."""

        def pass_on(kind: int) -> None:
            if self._is_searching:  # Freeing the tree raises events too.
                self.guarded(lambda: on_event(kind), None)

        self.model.includeEventhdlr(_EventHandler(kinds, pass_on), "events", "passes events on")

    def _set_parameters(self, parameters: Mapping[str, Any]) -> None:
        with collected_errors():
            for name, value in parameters.items():
                try:
                    self.model.setParam(name, value)
                except (LookupError, OverflowError, TypeError, ValueError):
                    raise rejected_option("SCIP", name, value) from None
        self._own_time_limit = parameters.get("limits/time", self._own_time_limit)

    def _optimize(self) -> Outcome:
        """Starts or resumes the search. `UNBOUNDED` without a solution means unbounded or infeasible."""
        model = self.model
        self._deadline = Deadline(self.clock)
        self._set_time_limit()
        with collected_errors() as reports, native_call():
            try:
                self._is_searching = True
                model.optimizeNogil()
                outcome = _OUTCOMES.get(model.getStatus(), Outcome.STOPPED)
                reason = "SCIP ended with no status"
            except Exception as error:
                if self.error is None and not is_scip_error(error):
                    raise
                outcome = Outcome.FAILED
                reason = describe_error(error, reports)
            finally:
                self._is_searching = False
        if self.error is not None:
            raise self.error
        self.message = reason if outcome is Outcome.FAILED else ""
        return outcome

    def _set_time_limit(self) -> None:
        seconds = self.model.getSolvingTime() + self.clock.remaining
        self.model.setParam("limits/time", min(seconds, self._own_time_limit))

    def _dual_bound(self) -> float:
        bound = self.model.getDualbound()
        return float(bound) if abs(bound) < SOLVER_INFINITY else math.copysign(math.inf, bound)


class _EventHandler(pyscipopt.Eventhdlr):  # type: ignore[misc]
    def __init__(self, kinds: Sequence[int], on_event: Callable[[int], None]) -> None:
        self._kinds = kinds
        self._on_event = on_event

    def eventinit(self) -> None:
        for kind in self._kinds:
            self.model.catchEvent(kind, self)

    def eventexec(self, event: Any) -> None:
        self._on_event(event.getType())


def variable_type(integer: bool, lower: float, upper: float) -> str:
    """Returns SCIP's letter for a continuous, binary or general integer variable."""
    if not integer:
        return "C"
    return "B" if lower >= 0 and upper <= 1 else "I"


def describe_error(error: BaseException, reports: list[str]) -> str:
    """Returns the exception's text with SCIP's first report, which names the cause. The later ones are its callers."""
    cause = "".join(reports).partition("\n")[0]
    return f"{error} {cause}".strip()
