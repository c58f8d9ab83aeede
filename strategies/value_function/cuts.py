"""Value-function cuts. For any parametric response r(x), every bilevel-feasible point (x, y) has

    f(x, y) <= f(x, r(x)),   or   r(x) violates one of the follower's constraints,   or   r(x) is undefined.

No solver can state a strict inequality. So a violation is closed to g >= 0 or, where g moves in steps because its
variables are integers, raised to the next step.
"""

import math
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from bilevel import numerics
from bilevel._building.steps import common_step
from bilevel.toolkit import Expr, Level, Point, Structure
from bilevel.toolkit.algebra import Atom, Interval, coefficient_range, interval, net_sum, typical_coefficient
from bilevel.toolkit.tolerances import magnitude

from .lower_level import in_units, scale_of, slacks
from .parametric_responses import ParametricResponse, constant_response, substituted

# A response counts as feasible if it misses a row by no more than this share of the row's terms.
_RESPONSE_ROUNDOFF = 10 * numerics.ROUNDOFF
_LARGEST_FORMULA = 2000
_LARGEST_SCALED_COEFFICIENT = 32.0
# Near a pole the cut is switched off, at this share of the argument's present value.
_NEAREST_TO_POLE = 0.01


class Violation(NamedTuple):
    """A disjunct `body >= 0` in which the cut's response is infeasible or undefined."""

    body: Expr
    margin_scale: float = 0.0
    """Positive if the true condition is `body > 0`. A margin is then a multiple of this."""
    slack: Expr | None = None
    """In that case, the slack of the follower's constraint that is violated."""


class Clamp(NamedTuple):
    """A variable that equals max(argument, span[0]). It keeps a root, log or quotient defined at every decision."""

    variable: int
    argument: Expr
    span: Interval


@dataclass(eq=False)
class ValueFunctionCut:
    """The disjunction `advantage >= 0`, or one of the `violations`."""

    follower: str
    advantage: Expr
    """f(x, r(x)) - f(x, y), scaled."""
    violations: list[Violation]
    clamps: list[Clamp]
    strict_above: float | None = field(default=None, init=False)
    """Once set, a point whose regret against r(x) is above this needs a violation that holds strictly."""

    def depth(self, point: Point) -> float:
        """Returns how far the point is from its nearest disjunct."""
        values = dict(point) if self.clamps else point
        for clamp in self.clamps:
            values[clamp.variable] = max(clamp.argument.value(values), clamp.span[0])
        return min(-disjunct.value(values) for disjunct in self._disjuncts)

    def signature(self) -> tuple[object, ...]:
        """Returns a key that is equal for cuts that differ only by roundoff."""
        exprs = [*self._disjuncts, *(clamp.argument for clamp in self.clamps)]
        if self.clamps:
            renumbered = {clamp.variable: Expr.variable(-k) for k, clamp in enumerate(self.clamps, 1)}
            exprs = [substituted(expr, renumbered) for expr in exprs]
        return tuple(frozenset((monomial, f"{c:.11g}") for monomial, c in expr.terms.items()) for expr in exprs)

    @property
    def _disjuncts(self) -> list[Expr]:
        return [self.advantage, *(violation.body for violation in self.violations)]


def value_function_cut(
    problem: Structure, part: Level, response: ParametricResponse, point: Point, unused_indices: Iterator[int]
) -> ValueFunctionCut | None:
    """Returns the cut from a parametric response, or None if that is feasible at no decision.

    Args:
        problem: The bilevel problem.
        part: A follower, or an independent part of one.
        response: Any, since all give valid cuts.
        point: Where the cut should be strong. It settles on which side of a pole the response is used.
        unused_indices: Yields numbers for auxiliary variables.
    """
    builder = _CutBuilder(problem, part, point, unused_indices)
    formulas = dict(response.explicit)
    for j, formula in response.solved:
        formulas[j] = builder.substitute(formula, formulas)
        if formulas[j].size > _LARGEST_FORMULA:  # Nested formulas grow exponentially.
            return value_function_cut(problem, part, constant_response(part, point), point, unused_indices)
    for slack in slacks(problem, part):
        if slack.row not in response.binding_rows:
            builder.add_violation(builder.substitute(slack.expr, formulas), slack.expr)
    advantage = net_sum([builder.substitute(part.own_objective, formulas), -part.own_objective]) / scale_of(
        problem, part.own_objective
    )
    disjuncts = (advantage, *(violation.body for violation in builder.violations))
    if builder.is_never_feasible or not all(math.isfinite(sum(expr.terms.values())) for expr in disjuncts):
        return None
    return ValueFunctionCut(part.name, advantage, builder.violations, builder.clamps)


class _CutBuilder:
    """Substitutes a response into the follower's expressions, and collects the ways in which it can fail."""

    def __init__(self, problem: Structure, part: Level, point: Point, unused_indices: Iterator[int]) -> None:
        self._problem = problem
        self._part = part
        self._unused_indices = unused_indices
        self._point = dict(point)
        self._box = ChainMap({}, problem.box)
        self.violations: list[Violation] = []
        self.clamps: list[Clamp] = []
        self.is_never_feasible = False
        # The model itself keeps these defined, whatever the follower does.
        atoms = (atom for expr in (part.own_objective, *(row.body for row in part.rows)) for atom in expr.atoms())
        self._always_defined = {atom for atom in atoms if atom.argument.variables.isdisjoint(part.own)}
        self._clamped: dict[Atom, Expr] = {}

    def substitute(self, expr: Expr, formulas: Mapping[int, Expr]) -> Expr:
        """Returns the expression at the response, in a form that is defined at every decision."""
        return substituted(expr, formulas, self._defined_atom)

    def add_violation(self, slack: Expr, original: Expr | None = None) -> None:
        """Adds the disjunct `slack < 0`, if it can hold. `original` is the slack before the substitution."""
        problem = self._problem
        lowest = interval(slack, self._box)[0]
        own_size = 0.0 if original is None else magnitude(problem, original.involving(self._part.own), self._point)
        if lowest >= -_RESPONSE_ROUNDOFF * (own_size + self._size_at_lowest(slack, original)):
            return
        if not slack.variables:
            self.is_never_feasible = True
            return
        scale = scale_of(problem, slack)
        step = self._step_of(slack)
        if step is not None:
            # With slack = constant - t and t a multiple of the step, it is negative from the next multiple on.
            steps = slack.constant / step
            # Roundoff is on the scale of the response's terms, which may be far below that of the step.
            size_in_steps = min((own_size + abs(slack.constant)) / step, math.sqrt(max(abs(steps), 1.0)))
            least = (math.floor(steps + numerics.EPSILON * size_in_steps) + 1) * step
            if lowest <= slack.constant - least + step / 2:
                self.violations.append(Violation((slack.constant - slack - least) / scale))
            return
        scale = max(scale, coefficient_range([in_units(problem, slack)])[1] / _LARGEST_SCALED_COEFFICIENT)
        # In y <= M x, a margin on the scale of M would hide the whole range of y.
        margin_scale = min(max(scale, abs(slack.constant)), own_size or scale, -lowest) / scale
        self.violations.append(Violation(-slack / scale, margin_scale, original))

    def _size_at_lowest(self, slack: Expr, original: Expr | None) -> float:
        """The size of the terms that cancel where the slack is lowest. A big-M that is 0 there adds nothing."""
        if not slack.variables and original is not None:
            return abs(original.constant) + magnitude(self._problem, original, self._point)
        ends = (interval(Expr({monomial: c}), self._box)[0] for monomial, c in slack.terms.items())
        return sum(abs(end) for end in ends if math.isfinite(end))

    def _step_of(self, slack: Expr) -> float | None:
        """The spacing of a polynomial's values over integer variables, if a solver can resolve it."""
        variables = self._problem.variables
        if math.isinf(slack.degree()) or not all(j < len(variables) and variables[j].integer for j in slack.variables):
            return None
        return common_step(c for monomial, c in slack.terms.items() if monomial)

    def _defined_atom(self, atom: Atom, argument: Expr) -> Expr:
        """The atom's function of a new argument, which is clamped if it could leave the function's domain."""
        has_pole = atom.function == "log" or (atom.function == "pow" and atom.power < 0)
        is_root = atom.function == "pow" and atom.power % 1 != 0
        if not (has_pole or is_root) or atom in self._always_defined:
            return atom.of(argument)
        if not argument.variables:
            self.is_never_feasible |= not math.isfinite(atom.at(argument.constant))
            return atom.of(argument)
        key = Atom(atom.function, argument, atom.power)
        if key not in self._clamped:
            present = argument.value(self._point)
            # A negative integer power is defined on both sides of its pole.
            side = -1.0 if present < 0 and atom.function == "pow" and not is_root else 1.0
            self._clamped[key] = atom.of(side * self._clamp(side * argument, side * present, has_pole=has_pole))
        return self._clamped[key]

    def _clamp(self, argument: Expr, present: float, *, has_pole: bool) -> Expr:
        """An expression that equals the argument wherever the cut applies, and is always within the domain."""
        low, high = interval(argument, self._box)
        if low > 0 or (low == 0 and not has_pole):
            return argument
        floor = 0.0
        if not has_pole:
            self.add_violation(argument)
        elif present > 0:
            floor = _NEAREST_TO_POLE * present
            self.violations.append(Violation((floor - argument) / typical_coefficient(argument)))
        else:
            self.is_never_feasible = True
        clamp = Clamp(next(self._unused_indices), argument, (floor, max(high, floor)))
        self.clamps.append(clamp)
        self._box[clamp.variable] = clamp.span
        self._point[clamp.variable] = max(present, floor)
        return Expr.variable(clamp.variable)
