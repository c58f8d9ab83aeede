"""Big-M rows (Fortuny-Amat and McCarl 1981), with constants that are proven, or the user's.

A plausible constant can cut off the optimum unnoticed (Pineda and Morales 2019), so no proof rests on a
guess: a pair without a usable constant stays a special ordered set.
"""

import math
from collections.abc import Mapping

from bilevel import InputError, numerics
from bilevel.toolkit import Expr, Program, unknown_name

from .context import Context
from .pair_bounds import with_proven_bounds
from .single_level import Pair, SingleLevel


def complete(single: SingleLevel, context: Context) -> Program:
    """Adds, for each pair, a binary z with slack <= M_s (1 - z) and multiplier <= M_m z."""
    program = with_proven_bounds(single, context.clock_for_bounds)
    chosen = _users_constants(single, context)
    counts = {"proven": 0, "from_the_user": 0, "left_as_sos1": 0}
    for pair in single.pairs:
        slack, multiplier = (program.variables[j].upper for j in (pair.slack, pair.multiplier))
        if (constant := chosen.get(pair.multiplier)) is not None:
            multiplier = constant * pair.side.scale / pair.conditions.objective_scale
            slack = slack if slack <= numerics.LARGEST_BIG_M else constant / pair.side.scale
        elif min(slack, multiplier) > 0 and max(slack, multiplier) > numerics.LARGEST_BIG_M:
            program.sos1.append((pair.slack, pair.multiplier))
            counts["left_as_sos1"] += 1
            continue
        counts["proven" if constant is None else "from_the_user"] += 1
        if min(slack, multiplier) > 0:
            add_big_m_rows(program, pair, slack, multiplier)
    for kind, count in counts.items():
        context.note(f"big_m_{kind}", count)
    return program


def add_big_m_rows(program: Program, pair: Pair, most_slack: float, most_multiplier: float) -> None:
    """Adds one pair's binary and its two rows."""
    name = pair.side.name
    binds = Expr.variable(program.add_variable(f"{name}.binds", 0.0, 1.0, integer=True))
    program.add_row(Expr.variable(pair.slack) + binds * most_slack, upper=most_slack, name=f"{name}.slack_big_m")
    program.add_row(Expr.variable(pair.multiplier) - binds * most_multiplier, upper=0.0, name=f"{name}.big_m")


def check_constants(big_m: float | Mapping[object, float]) -> None:
    """Raises `InputError` unless every constant is a positive, finite number."""
    for constant in big_m.values() if isinstance(big_m, Mapping) else [big_m]:
        if isinstance(constant, bool) or not isinstance(constant, int | float) or not 0 < constant < math.inf:
            raise InputError(f"big_m must be a positive number, or map constraints to such numbers, not {constant!r}.")


def _users_constants(single: SingleLevel, context: Context) -> dict[int, float]:
    """By multiplier. A key is a follower's constraint or variable, one index of it, or the name of either."""
    if not isinstance(context.big_m, Mapping):
        return {} if context.big_m is None else dict.fromkeys((p.multiplier for p in single.pairs), context.big_m)
    given = {getattr(key, "name", key): constant for key, constant in context.big_m.items()}
    problem = single.problem
    names = [name for f in problem.followers for name in (*(r.name for r in f.rows), *map(problem.name, f.variables))]
    known = dict.fromkeys(alias for name in names for alias in _aliases(name))
    for name in given:
        if name not in known:
            raise unknown_name("follower constraint or variable in big_m", name, list(known)[:20])
    return {
        pair.multiplier: given[alias]
        for pair in single.pairs
        for alias in _aliases(_component_name(single, pair))
        if alias in given
    }


def _component_name(single: SingleLevel, pair: Pair) -> str:
    if pair.side.row is None:
        return single.problem.name(next(iter(pair.side.slack.variables)))
    return pair.conditions.follower.rows[pair.side.row].name


def _aliases(name: str) -> list[str]:
    """The indexed component, then the one index, so that the latter wins."""
    return [name[: name.rindex("[")], name] if name.endswith("]") else [name]
