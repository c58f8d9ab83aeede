"""True optima, in exact rationals. It shares nothing with the package."""

import itertools
import math
from collections.abc import Iterator, Mapping
from fractions import Fraction

from .families import PRICE, Level, Problem

Terms = Mapping[str, Fraction | int]
Equation = tuple[Terms, Fraction | int]
Value = Fraction | float
"""inf where nothing is feasible, and -inf where there is no limit."""


def optimum(problem: Problem) -> Value | None:
    """None where neither enumeration nor optimality conditions settle it."""
    leader, follower = problem
    if leader.products or any(power.power != 2 for power in follower.powers):
        return None
    if not any(variable.integer for variable in follower.variables.values()):
        return min(_by_conditions(problem, fixed) for fixed in _whole_points(leader))
    if all(variable.integer for variable in leader.variables.values()):
        return min(_by_enumeration(problem, fixed) for fixed in _whole_points(leader))
    return None


def _whole_points(level: Level) -> Iterator[dict[str, int]]:
    whole = {name: range(v.lower or 0, (v.upper or 0) + 1) for name, v in level.variables.items() if v.integer}
    return (dict(zip(whole, values, strict=True)) for values in itertools.product(*whole.values()))


def _limits(level: Level) -> list[Equation]:
    """Rows and then bounds, each as terms <= number."""
    limits: list[Equation] = list(level.rows)
    for name, variable in level.variables.items():
        ends = ((-1, variable.lower), (1, variable.upper))
        limits += [({name: sign}, sign * end) for sign, end in ends if end is not None and not variable.integer]
    return limits


def _by_enumeration(problem: Problem, decision: dict[str, int]) -> Value:
    leader, follower = problem
    answers = [decision | answer for answer in _whole_points(follower)]
    values = [_least(follower.costs, _limits(follower), [], answer)[0] for answer in answers]
    if math.isinf(best := min(values)):
        return math.inf
    limits = [*_limits(follower), *_limits(leader), (follower.costs, best)]
    return min(
        _least(leader.costs, limits, [], a)[0] for a, value in zip(answers, values, strict=True) if value == best
    )


def _by_conditions(problem: Problem, fixed: dict[str, int]) -> Value:
    """Branches on which of each slack and multiplier is zero."""
    leader, follower = problem
    own = _limits(follower)
    equations: list[Equation] = [({PRICE: 1, "m0": 1}, 0)]
    for name in follower.variables:
        slope: dict[str, Fraction | int] = {f"m{k}": terms.get(name, 0) for k, (terms, _) in enumerate(own)}
        constant = follower.costs.get(name, 0)
        for weight, terms, shift, _ in follower.powers:
            factor = 2 * weight * terms.get(name, 0)
            slope |= {other: slope.get(other, 0) + factor * c for other, c in terms.items()}
            constant += factor * shift
        equations.append((slope, -constant))
    limits = [*own, *_limits(leader), *(({f"m{k}": -1}, 0) for k in range(len(own)))]
    best: Value = math.inf
    pending: list[dict[int, Equation]] = [{}]
    while pending:
        chosen = pending.pop()
        value, point = _least(leader.costs, limits, [*equations, *chosen.values()], fixed)
        if value >= best:
            continue
        unsettled = [k for k in range(len(own)) if k not in chosen]
        if value > -math.inf:
            unsettled = [k for k in unsettled if point[f"m{k}"] and _value(own[k][0], point) < own[k][1]]
        if unsettled:
            k = unsettled[0]
            pending += [chosen | {k: own[k]}, chosen | {k: ({f"m{k}": 1}, 0)}]
        else:
            best = value
    return best


def _value(terms: Terms, point: Terms) -> Fraction:
    return sum((c * point[name] for name, c in terms.items() if name in point), Fraction(0))


def _least(costs: Terms, limits: list[Equation], equations: list[Equation], fixed: Terms) -> tuple[Value, Terms]:
    """A linear program in free variables, by the simplex method on a dictionary, with Bland's rule."""
    names = sorted({name for terms in (costs, *(t for t, _ in (*limits, *equations))) for name in terms} - set(fixed))

    def line(terms: Terms, limit: Fraction | int) -> list[Fraction]:
        return [*(Fraction(-terms.get(name, 0)) for name in names), limit - _value(terms, fixed)]

    rows = [line(*row) for row in (*equations, *limits)]
    table = _Table([*rows, [-entry for entry in line(costs, 0)]], len(names), len(equations))
    if not table.make_feasible():
        return math.inf, {}
    if not table.minimise():
        return -math.inf, {}
    values = {label: row[-1] for label, row in zip(table.basic, table.rows, strict=False)}
    return table.rows[-1][-1], {**fixed, **{name: values.get(k, Fraction(0)) for k, name in enumerate(names)}}


class _Table:
    """Each row gives a basic variable in the others. Labels run over free variables, zero slacks, then the rest."""

    def __init__(self, rows: list[list[Fraction]], free: int, zeros: int) -> None:
        self.rows, self._free, self._signed = rows, free, free + zeros
        self.basic, self._others = list(range(free, free + len(rows) - 1)), list(range(free))

    def _pivot(self, r: int, c: int) -> None:
        pivot, self.rows[r][c] = self.rows[r][c], Fraction(-1)
        self.rows[r] = solved = [-entry / pivot if entry else entry for entry in self.rows[r]]
        for row in self.rows:
            if row is not solved and (factor := row[c]):
                row[c] = Fraction(0)
                row[:] = [a + factor * b if b else a for a, b in zip(row, solved, strict=True)]
        self.basic[r], self._others[c] = self._others[c], self.basic[r]

    def _signed_places(self, labels: list[int]) -> list[int]:
        return sorted((k for k, label in enumerate(labels) if label >= self._signed), key=labels.__getitem__)

    def make_feasible(self) -> bool:
        for r in range(len(self.basic)):
            is_zero = self.basic[r] < self._signed
            columns = [c for c, label in enumerate(self._others) if label < self._free and self.rows[r][c]]
            if columns:
                self._pivot(r, columns[0])
            elif is_zero and self.rows[r][-1]:
                return False
        # With no objective every dictionary is dual feasible, so this is the dual simplex method.
        while broken := [r for r in self._signed_places(self.basic) if self.rows[r][-1] < 0]:
            helpful = [c for c in self._signed_places(self._others) if self.rows[broken[0]][c] > 0]
            if not helpful:
                return False
            self._pivot(broken[0], helpful[0])
        return True

    def minimise(self) -> bool:
        if any(label < self._free and self.rows[-1][c] for c, label in enumerate(self._others)):
            return False
        while gains := [c for c in self._signed_places(self._others) if self.rows[-1][c] < 0]:
            c = gains[0]
            blocking = [r for r in self._signed_places(self.basic) if self.rows[r][c] < 0]
            if not blocking:
                return False
            self._pivot(min(blocking, key=lambda r: self.rows[r][-1] / -self.rows[r][c]), c)
        return True
