"""The cut from one rule: either its answer is infeasible, or the follower does at least as well."""

import math
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from bilevel.toolkit import Expr, Level, Point, Structure
from bilevel.toolkit.algebra import Atom, Interval, coefficient_range, interval, typical_coefficient
from bilevel.toolkit.tolerances import magnitude

from .parts import in_units, limits, scale_of
from .rules import Rule, exact_sum, rewritten

# A rule's answer counts as feasible if it misses a row by no more than this share of the row's terms.
_ROUNDING = 1e-11
_LATTICE_ROUNDING = 1e-9
_LARGEST_DENOMINATOR = 10**5
_FINEST_STEP = 1e-6
_LARGEST_FORMULA = 2000
_LARGEST_COEFFICIENT = 32.0
# Near a pole the rule is switched off, at this share of the argument's present value.
_NEAREST_TO_POLE = 0.01


class Escape(NamedTuple):
    """The cut does not apply where `body >= 0`."""

    body: Expr
    unit: float = 0.0
    """Positive if the truth is `body > 0`, which no solver can state: the yardstick for a margin."""
    slack: Expr | None = None
    """The follower's limit that the rule's answer would break."""


class Guard(NamedTuple):
    """A variable that stands for max(argument, floor), so that an undefined rule does not restrict the leader."""

    variable: int
    argument: Expr
    floor: float


@dataclass(eq=False)
class Cut:
    follower: str
    advantage: Expr
    """How much better the follower's answer is than the rule's. Unless an escape holds, it is 0 or more."""
    escapes: list[Escape]
    guards: list[Guard]
    ranges: dict[int, Interval]
    """Of the guards' variables."""
    leeway: float | None = field(default=None, init=False)
    """Once set, an answer that is worse than the rule's by more than this needs an escape that holds strictly."""

    def depth(self, point: Point) -> float:
        """How far the point is from satisfying the cut."""
        return min(self.shortfall(point), self.distance_to_escape(point))

    def shortfall(self, point: Point) -> float:
        return -self.advantage.value(self._extended(point))

    def distance_to_escape(self, point: Point) -> float:
        values = self._extended(point)
        return min((-escape.body.value(values) for escape in self.escapes), default=math.inf)

    def signature(self) -> tuple[object, ...]:
        """Equal for cuts that differ only by rounding."""
        names = {guard.variable: Expr.variable(-k) for k, guard in enumerate(self.guards, 1)}
        exprs = (self.advantage, *(escape.body for escape in self.escapes), *(g.argument for g in self.guards))
        terms = ((rewritten(expr, names) if names else expr).terms for expr in exprs)
        return tuple(frozenset((m, f"{c:.11g}") for m, c in each.items()) for each in terms)

    def _extended(self, point: Point) -> Point:
        values = dict(point) if self.guards else point
        for guard in self.guards:
            values[guard.variable] = max(guard.argument.value(values), guard.floor)
        return values


def cut_from(problem: Structure, part: Level, rule: Rule, point: Point, numbers: Iterator[int]) -> Cut | None:
    """None if the rule's answer is never feasible. `numbers` yields unused variable numbers."""
    writer = _Writer(problem, part, point, numbers)
    answer = dict(rule.direct)
    for j, formula in rule.solved:
        answer[j] = writer.at(formula, answer)
        if answer[j].size > _LARGEST_FORMULA:  # Formulas within formulas grow exponentially. A fixed answer serves.
            return cut_from(problem, part, Rule({k: Expr.of(point[k]) for k in part.variables}), point, numbers)
    for limit in limits(problem, part):
        if limit.row not in rule.held:
            writer.escape_below(writer.at(limit.slack, answer), limit.slack)
    advantage = exact_sum([writer.at(part.stake, answer), -part.stake]) / scale_of(problem, part.stake)
    exprs = (advantage, *(escape.body for escape in writer.escapes))
    if writer.always_escapes or not all(math.isfinite(sum(expr.terms.values())) for expr in exprs):
        return None
    return Cut(part.name, advantage, writer.escapes, writer.guards, writer.ranges)


class _Writer:
    """Writes the follower's expressions at the rule's answer, and collects the escapes."""

    def __init__(self, problem: Structure, part: Level, point: Point, numbers: Iterator[int]) -> None:
        self._problem, self._part, self._numbers = problem, part, numbers
        self.escapes: list[Escape] = []
        self.guards: list[Guard] = []
        self.ranges: dict[int, Interval] = {}
        self.always_escapes = False
        self._box = ChainMap(self.ranges, problem.box)
        self._point = dict(point)
        atoms = (atom for expr in (part.stake, *(row.body for row in part.rows)) for atom in expr.atoms())
        self._defined = {atom for atom in atoms if atom.argument.variables.isdisjoint(part.own)}
        self._guarded: dict[Atom, Expr] = {}

    def at(self, expr: Expr, answer: Mapping[int, Expr]) -> Expr:
        return rewritten(expr, answer, self._atom)

    def escape_below(self, slack: Expr, source: Expr | None = None) -> None:
        """Lifts the cut where `slack < 0`."""
        problem = self._problem
        size = max(abs(slack.constant), coefficient_range([slack])[1] if slack.variables else 0.0)
        if source is not None and not slack.variables:
            size = max(size, magnitude(problem, source, self._point) + abs(source.constant))
        lowest = interval(slack, self._box)[0]
        if lowest >= -_ROUNDING * size:
            return
        if not slack.variables:
            self.always_escapes = True
            return
        scale = scale_of(problem, slack)
        if (step := self._step(slack)) is not None:
            # The least violation that whole numbers allow.
            steps = slack.constant / step
            least = (math.floor(steps + _LATTICE_ROUNDING * max(abs(steps), 1.0) ** 0.5) + 1) * step
            if lowest <= slack.constant - least + step / 2:
                self.escapes.append(Escape((slack.constant - slack - least) / scale))
            return
        scale = max(scale, coefficient_range([in_units(problem, slack)])[1] / _LARGEST_COEFFICIENT)
        # In y <= M x, a margin on the scale of x would hide the whole range of y.
        own = scale if source is None else magnitude(problem, source.involving(self._part.own), self._point)
        unit = min(max(scale, abs(slack.constant)), own or scale, -lowest) / scale
        self.escapes.append(Escape(-slack / scale, unit, source))

    def _step(self, slack: Expr) -> float | None:
        """The spacing of the expression's values, if they lie on a lattice that a solver can resolve."""
        variables = self._problem.variables
        if math.isinf(slack.degree()) or not all(j < len(variables) and variables[j].integer for j in slack.variables):
            return None
        smallest, largest = coefficient_range([slack])
        ratios = [abs(c) / smallest for m, c in slack.terms.items() if m]
        fractions = [Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR) for ratio in ratios]
        if not all(math.isclose(a, b, rel_tol=1e-14) for a, b in zip(ratios, fractions, strict=True)):
            return None
        step = smallest / math.lcm(*(fraction.denominator for fraction in fractions))
        return step if step >= _FINEST_STEP * largest else None

    def _atom(self, atom: Atom, argument: Expr) -> Expr:
        has_pole = atom.function == "log" or (atom.function == "pow" and atom.power < 0)
        is_root = atom.function == "pow" and atom.power % 1 != 0
        if not (has_pole or is_root) or atom in self._defined:
            return atom.of(argument)
        if not argument.variables:
            self.always_escapes |= not math.isfinite(atom.at(argument.constant))
            return atom.of(argument)
        key = Atom(atom.function, argument, atom.power)
        if key not in self._guarded:
            now = argument.value(self._point)
            side = -1.0 if now < 0 and atom.function == "pow" and not is_root else 1.0
            self._guarded[key] = atom.of(side * self._kept_positive(side * argument, side * now, has_pole))
        return self._guarded[key]

    def _kept_positive(self, argument: Expr, now: float, has_pole: bool) -> Expr:
        low, high = interval(argument, self._box)
        if low > 0 or (low == 0 and not has_pole):
            return argument
        self.always_escapes |= has_pole and not now > 0
        floor = _NEAREST_TO_POLE * now if has_pole and now > 0 else 0.0
        if has_pole:
            self.escapes.append(Escape((floor - argument) / typical_coefficient(argument)))
        else:
            self.escape_below(argument)
        guard = Guard(next(self._numbers), argument, floor)
        self.guards.append(guard)
        self.ranges[guard.variable] = floor, max(high, floor)
        self._point[guard.variable] = max(now, floor)
        return Expr.variable(guard.variable)
