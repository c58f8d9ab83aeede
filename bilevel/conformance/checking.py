"""Judges a strategy's runs against known answers."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from ..engine.core.result import Status
from ..engine.core.strategy import Strategy, label
from ..engine.plugins.registry import create_strategy
from ..errors import InputError
from ..keywords import check_time_limit
from .cases import CASES, Case
from .observing import ObservedRun, observe

TIME_LIMIT = 1.0
"""Seconds for each run."""

_PROOFS = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)
_LONGER_LIMIT_FACTOR = 10
_VERDICTS = ("solved", "honest", "declined", "failed")


@dataclass(frozen=True)
class Finding:
    """The verdict on one case."""

    case: str
    verdict: Literal["solved", "honest", "declined", "failed"]
    """An honest run ends with no proof, and with no fault either."""
    detail: str


@dataclass(frozen=True, repr=False)
class Report:
    """What `check` returns. It prints as a table, and is true if the strategy passes."""

    strategy: str
    findings: tuple[Finding, ...]

    @property
    def passed(self) -> bool:
        """True if no case failed."""
        return all(finding.verdict != "failed" for finding in self.findings)

    def __bool__(self) -> bool:
        return self.passed

    def require(self) -> None:
        """Raises an AssertionError that lists the failures, if there are any."""
        __tracebackhide__ = True
        if failures := [f"{f.case}: {f.detail}" for f in self.findings if f.verdict == "failed"]:
            raise AssertionError("\n".join([f"{self.strategy} fails the conformance suite.", *failures]))

    def __str__(self) -> str:
        column = max(len(finding.case) for finding in self.findings) + 12
        lines = [
            textwrap.fill(
                f.detail, 120, initial_indent=f"{f.verdict:10}{f.case}".ljust(column), subsequent_indent=" " * column
            )
            for f in self.findings
        ]
        counts: Counter[str] = Counter(finding.verdict for finding in self.findings)
        tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in _VERDICTS)
        lines.append(f"{self.strategy} {'passes' if self.passed else 'FAILS'}: {tally}")
        if counts["declined"] == len(self.findings):
            lines.append("It declined every case, so this shows little. Pass cases of your own.")
        return "\n".join(lines)

    __repr__ = __str__


def check(
    strategy: str | Strategy | type[Strategy],
    cases: Iterable[Case] = CASES,
    *,
    time_limit: float = TIME_LIMIT,
    grace: float = 10.0,
) -> Report:
    """Runs the strategy on each case: twice with one seed, and once as if Ctrl-C came at the start.

    It passes if it makes no false claim, raises nothing but `Unsupported`, stops within `grace` seconds of
    the time limit, repeats itself, and leaves the model alone. It need not solve anything. Where the time
    runs out before it submits anything, the case is run again with ten times the limit.

    Args:
        strategy: A registered name, an instance or a class.
        cases: Problems with known optima.
        time_limit: Seconds for each run.
        grace: Seconds by which a run may overrun that.

    Returns:
        A finding for each case.

    Raises:
        InputError: If an argument is wrong.
    """
    chosen = create_strategy(strategy, {})
    cases = tuple(cases)
    for seconds in (time_limit, grace):
        check_time_limit(seconds)
        if seconds is None or math.isinf(seconds):
            raise InputError("The conformance suite needs a finite time limit and grace: some cases take hours.")
    if not cases or not all(isinstance(case, Case) for case in cases):
        raise InputError("cases must hold one or more bilevel.conformance.Case.")
    for case in cases:
        is_a_number = isinstance(case.answer, int | float) and math.isfinite(case.answer)
        if not is_a_number and case.answer not in ("infeasible", "unbounded"):
            raise InputError(f"The answer of '{case}' must be a number, 'infeasible' or 'unbounded'.")
    return Report(label(chosen), tuple(_check_case(chosen, case, time_limit, grace) for case in cases))


def _check_case(strategy: Strategy, case: Case, time_limit: float, grace: float) -> Finding:
    first = observe(strategy, case.build(), time_limit, grace)
    faults = list(_faults(case, first))
    if not faults and first.was_cut_short:
        # A strategy that is slow to start would otherwise pass without having said anything.
        time_limit *= _LONGER_LIMIT_FACTOR
        first = observe(strategy, case.build(), time_limit, grace)
        faults = list(_faults(case, first))
    if first.result is not None and not faults:
        # A run that used all its time is repeated only in part.
        second = observe(strategy, case.build(), time_limit / 4 if first.out_of_time else time_limit, grace)
        stopped = observe(strategy, case.build(), time_limit, grace, interrupted=True)
        faults = [*_faults(case, second), *(f"after Ctrl-C, {fault}" for fault in _faults(case, stopped))]
        # On a busy machine, a phase with a share of the time may be cut short in one run and not in the other.
        again = (observe(strategy, case.build(), 4 * time_limit, grace) for _ in range(2))
        if not (faults or _repeats(first, second) or _repeats(*again)):
            faults = ["ran differently with the same seed. Draw from search.seed, and keep no state between runs"]
    if faults:
        return Finding(case.name, "failed", " ".join(f"{fault[0].upper()}{fault[1:]}." for fault in faults))
    if first.result is None:
        return Finding(case.name, "declined", first.refusal or "")
    status, objective = first.result.status, first.result.objective
    detail = f"{status}" + ("" if objective is None else f" at {objective:.6g}")
    if status in _PROOFS:
        return Finding(case.name, "solved", detail)
    detail += ", out of time" if first.out_of_time else ""
    return Finding(case.name, "honest", f"{detail}; the answer is {_shown(case.answer)}")


def _faults(case: Case, run: ObservedRun) -> Iterator[str]:
    yield from run.faults
    if claim := _false_claim(case, run):
        hint = f". {case.trap.rstrip('.')}" if case.trap else ""
        yield f"{claim}, but the answer is {_shown(case.answer)}{hint}"


def _false_claim(case: Case, run: ObservedRun) -> str | None:
    """Returns a claim that contradicts the case's answer, even one that the framework did not let through."""
    result = run.result
    if isinstance(case.answer, str):
        best = math.inf if case.answer == "infeasible" else -math.inf
        slack = 0.0
    else:
        best = run.sign * case.answer
        slack = case.tolerance * max(abs(case.answer), 1.0)
    bound = run.bound
    if result is not None and result.bound is not None:
        bound = max(bound, run.sign * result.bound)
    if bound > best + slack:
        return "claimed infeasibility" if bound == math.inf else f"claimed the bound {run.sign * bound:.8g}"
    # Such a claim means "unbounded if feasible", which is true of an infeasible problem.
    has_a_point = result is not None and bool(result.values)
    if run.claims_unbounded and (math.isfinite(best) or (best == math.inf and has_a_point)):
        return "claimed that the problem is unbounded"
    if result is None:
        return None
    if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return None if str(result.status) == case.answer else f"ended as {result.status}"
    if result.objective is not None and run.sign * result.objective < best - slack:
        return f"ended with the objective {result.objective:.8g}"
    if "discarded_bound" in result.details:
        return "claimed a bound that a certified point contradicts"
    return None


def _repeats(first: ObservedRun, second: ObservedRun) -> bool:
    """True if two runs with one seed submitted the same points."""
    if first.depends_on_timing or second.depends_on_timing:
        # A strategy may share out its time among phases, so only the start must agree.
        return first.tried[:1] == second.tried[:1] or not (first.tried and second.tried)
    return first.tried == second.tried and second.result is not None


def _shown(answer: float | str) -> str:
    return answer if isinstance(answer, str) else f"{answer:.8g}"
