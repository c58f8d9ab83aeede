"""Solves one case as a user would, and compares the result with the truth."""

import math
import traceback
import warnings
from enum import StrEnum
from typing import NamedTuple

import bilevel

from .cases import Case
from .problem import to_pyomo

TOLERANCE = 2e-4
"""Twice the default gap. It is a share of the optimum, or of the objective's unit if that is more."""


class Verdict(StrEnum):
    PROVEN = "proven"
    UNPROVEN = "unproven"
    """Nothing false, but no proof."""
    DECLINED = "declined"
    LOOSE = "loose"
    """Optimal only by the documented gap, which near 0 is relative to the size of the objective's terms."""
    CAUGHT = "caught"
    """The result is true, but the audit had to refute a bound on the way."""
    FALSE = "false"
    CRASHED = "crashed"
    """An exception, also in one strategy of a portfolio whose others went on."""


class Outcome(NamedTuple):
    verdict: Verdict
    detail: str = ""
    result: bilevel.Result | None = None


def examine(case: Case) -> Outcome:
    """Solves the case and judges the result."""
    model = to_pyomo(case.problem)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        try:
            result = bilevel.solve(model, **case.arguments)
        except bilevel.Unsupported as refusal:
            return Outcome(Verdict.DECLINED, str(refusal))
        except Exception:
            return Outcome(Verdict.CRASHED, traceback.format_exc(limit=-3))
    if fault := false_claim(case, result):
        return Outcome(Verdict.FALSE, f"{result.status} by {result.strategy}: {fault}", result)
    for warning in warned:
        if "failed" in str(warning.message):
            return Outcome(Verdict.CRASHED, str(warning.message), result)
    for entry in result.history:
        if entry["event"] == "refuted":
            return Outcome(Verdict.CAUGHT, f"a bound of {entry['strategy']} was refuted", result)
    if result.status == "optimal" and not has_true_answer(case, result):
        return Outcome(Verdict.LOOSE, f"{result.objective:.9g} passes for {case.truth:.9g}", result)
    if result.status in ("optimal", "infeasible", "unbounded"):
        return Outcome(Verdict.PROVEN, "", result)
    return Outcome(Verdict.UNPROVEN, f"{result.status}: {result.stop_reason}", result)


def false_claim(case: Case, result: bilevel.Result) -> str:
    """Returns what is false in the result, or an empty string."""
    if result.status in ("infeasible", "unbounded"):
        return "" if result.status == case.truth else f"the truth is {case.truth}"
    # From here on, values are those of a minimization.
    sign = case.problem.leader.sign
    if isinstance(case.truth, str):
        optimum = math.inf if case.truth == "infeasible" else -math.inf
        slack = 0.0
    else:
        optimum = sign * case.truth
        slack = _allowed_error(case)
    if result.bound is not None and sign * result.bound > optimum + slack:
        return f"the bound {result.bound:.9g} cuts off the truth, {case.truth}"
    if result.status in ("optimal", "feasible") and sign * result.objective < optimum - slack:
        return f"the certified value {result.objective:.9g} beats the truth, {case.truth}"
    if result.status == "optimal" and sign * result.objective > optimum + max(slack, TOLERANCE):
        return f"the value {result.objective:.9g} falls short of the truth, {case.truth}"
    return ""


def has_true_answer(case: Case, result: bilevel.Result) -> bool:
    """True if the result has the optimal value at a certified point, or the status that is the truth."""
    if isinstance(case.truth, str):
        return result.status == case.truth
    return result.status in ("optimal", "feasible") and abs(result.objective - case.truth) <= _allowed_error(case)


def _allowed_error(case: Case) -> float:
    """Returns how far a value may lie from a finite optimum."""
    return TOLERANCE * max(case.unit, abs(case.truth))
