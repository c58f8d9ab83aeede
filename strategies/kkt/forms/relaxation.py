"""Scholtes' (2001) continuation: slack * multiplier <= t, solved locally while t shrinks. It proves nothing."""

from collections.abc import Iterator

from bilevel import numerics
from bilevel.toolkit import Clock, Expr, Outcome, Point, Program, Search

from .context import Context
from .single_level import SingleLevel

_LEVELS = (1.0, 1e-2, 1e-4, 1e-6, numerics.NONLINEAR_TOLERANCE)


def complete(single: SingleLevel, context: Context) -> Program:
    """Adds slack * multiplier <= t for each pair, at the last t of the continuation."""
    return _relaxed(single, _LEVELS[-1])


def _relaxed(single: SingleLevel, level: float) -> Program:
    program = single.program.copy()
    for pair in single.pairs:
        product = Expr.variable(pair.slack) * Expr.variable(pair.multiplier)
        program.add_row(product, upper=level, name=f"{pair.side.name}.complementarity")
    return program


def continuation(single: SingleLevel, search: Search, start: Point, clock: Clock) -> Iterator[Point]:
    """Yields the local optimum at each t. Integer variables keep their starting values."""
    point = single.completed(start)
    integers = {j: v.nearest(point[j]) for j, v in single.program.variables.items() if v.integer}
    levels = _LEVELS if single.pairs else _LEVELS[-1:]
    for level in levels:
        found = search.optimize_locally(_relaxed(single, level).fix(integers), point, clock=clock)
        if found.values is None:
            return
        point = found.values | integers
        yield point
        settled = all(point[pair.slack] * point[pair.multiplier] <= _LEVELS[-1] for pair in single.pairs)
        if clock.expired or (settled and found.outcome is Outcome.OPTIMAL):
            return
