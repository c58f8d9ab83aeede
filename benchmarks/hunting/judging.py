"""Solves each writing of one problem, and finds the claims that are false."""

import math
import random
from typing import Any, NamedTuple

import bilevel
from bilevel.clock import Clock
from bilevel.engine.core.running import rank, run_supervised
from bilevel.engine.core.verdict import conclude
from bilevel.engine.plugins.registry import create_strategy
from bilevel.model.analysis import analyse
from bilevel.toolkit import Search

from .exact import optimum
from .families import FAMILIES, Problem
from .rewrites import rewritten

WRITINGS = 8
"""Of each problem. The first is the problem as it is."""
# Of the optimum, or of 1 if that is more. A curved follower's answer is placed less finely than its value.
_TOLERANCE, _CURVED_TOLERANCE = 2e-4, 2e-3


class Claim(NamedTuple):
    """In the problem's own terms: a certified point has this objective, and none is below this bound."""

    objective: float
    bound: float


class Finding(NamedTuple):
    writing: int
    verdict: str
    """ "proven", "open", "declined", "caught" (false, until the audit dropped it) or "false"."""
    detail: str = ""


def problem_for(family: str, seed: int) -> Problem:
    return FAMILIES[family](random.Random(f"{family} {seed}"))


def writing_for(family: str, seed: int, writing: int) -> Any:
    return rewritten(problem_for(family, seed), random.Random(f"{family} {seed} {writing}") if writing else None)


def examine(
    family: str, seed: int, strategy: str, solver: str | None = None, seconds: float = 1.0, **options: Any
) -> list[Finding]:
    """The audit runs only where a claim is false without it, which is both stricter and quicker."""
    problem = problem_for(family, seed)
    settings = (strategy, solver, seconds, options)
    try:
        claims = [_claim(writing_for(family, seed, k), *settings, audited=False) for k in range(WRITINGS)]
    except bilevel.Unsupported:
        return [Finding(0, "declined")]
    exact = optimum(problem)
    tolerance = _CURVED_TOLERANCE if problem.follower.powers else _TOLERANCE
    raw = faults = _faults(claims, exact, tolerance)
    if any(raw):
        claims = [_claim(writing_for(family, seed, k), *settings, audited=True) for k in range(WRITINGS)]
        faults = _faults(claims, exact, tolerance)
    return [
        Finding(k, "false" if fault else "caught" if slip else "proven" if _is_closed(claim) else "open", fault or slip)
        for k, (claim, slip, fault) in enumerate(zip(claims, raw, faults, strict=True))
    ]


def _faults(claims: list[Claim], exact: Any, tolerance: float) -> list[str]:
    """Without an exact answer, the first writing's bound and the best point of any writing stand in."""
    known = Claim(float(exact), float(exact)) if exact is not None else Claim(min(claims).objective, claims[0].bound)
    return [_fault(claim, known, tolerance) for claim in claims]


def _is_closed(claim: Claim) -> bool:
    return claim.objective == claim.bound or claim.objective - claim.bound <= _slack(claim.bound, 0.01) < math.inf


def _slack(value: float, tolerance: float) -> float:
    return tolerance * max(1.0, abs(value)) if math.isfinite(value) else 0.0


def _fault(claim: Claim, known: Claim, tolerance: float) -> str:
    if claim.bound > known.objective + _slack(known.objective, tolerance):
        return f"the bound {claim.bound:.8g} cuts off {known.objective:.8g}"
    if claim.objective < known.bound - _slack(known.bound, tolerance):
        return f"the objective {claim.objective:.8g} is below {known.bound:.8g}"
    return ""


def _claim(
    written: Any, strategy: str, solver: str | None, seconds: float, options: dict[str, Any], *, audited: bool
) -> Claim:
    model, factor = written
    if audited:
        result = bilevel.solve(model, strategy, time_limit=3 * seconds, solver=solver, workers=1, **options)
    else:
        chosen, search = create_strategy(strategy, options), Search(analyse(model), Clock(seconds), solver=solver)
        rank(chosen, search.versions)
        result = conclude(search.state, run_supervised(chosen, strategy, search))
    if result.status in ("infeasible", "unbounded"):
        return Claim(*[math.inf if result.status == "infeasible" else -math.inf] * 2)
    objective = math.inf if result.objective is None else result.objective / factor
    return Claim(objective, -math.inf if result.bound is None else result.bound / factor)
