"""Branches and cuts in the user's names, with the small whole coefficients that one would write by hand."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from ... import numerics
from ...algebra.expr import Expr
from ...engine.core.steps import Relation
from ..notation import ABOVE, AT_LEAST, AT_MOST, BELOW, EQUALS, OR, Formula, from_expr, joined, number, separated

_LARGEST_DENOMINATOR = 200
_SIGNS = {">=": (AT_LEAST, AT_MOST), ">": (ABOVE, BELOW), "==": (EQUALS, EQUALS)}
"""Each sense's sign, and that after both sides are negated."""


@dataclass(frozen=True, repr=False)
class Disjunction:
    """A branch or a cut: at least one of its relations holds. Most have only one. It prints as mathematics."""

    relations: tuple[Relation, ...]
    """Over numbered variables."""
    _formula: Formula
    _names: Mapping[int, str] = field(compare=False)
    label: str
    """A short form for a tree's edge, such as "supply binds"."""

    def __str__(self) -> str:
        return self._formula.text

    __repr__ = __str__

    def latex(self) -> str:
        """Returns it for LaTeX's mathematics mode."""
        return self._formula.latex

    def holds(self, values: Mapping[str, float]) -> bool:
        """True if it holds, within solvers' tolerance, at values given by the variables' full names.

        Raises:
            KeyError: If it has a variable without a value, such as a multiplier.
        """
        for body, sense, _ in self.relations:
            value = body.value({j: values[self._names[j]] for j in body.variables})
            if sense == "==":
                value = -abs(value)
            if value > (numerics.FEASIBILITY if sense == ">" else -numerics.FEASIBILITY):
                return True
        return False


def written_out(
    relations: tuple[Relation, ...], symbol_of: Callable[[int], Formula], names: Mapping[int, str], prefix: str
) -> Disjunction:
    """Returns a strategy's relations as the user reads them.

    Args:
        relations: Of which one must hold.
        symbol_of: Writes a variable.
        names: The variables' full names.
        prefix: Is dropped from constraints' names.
    """
    tidy = tuple(relation._replace(body=_with_tidy_coefficients(relation.body)) for relation in relations)
    tidy = _without_implied(tidy, keep_weakest=True)
    formula = separated((_formula(relation, symbol_of) for relation in tidy), OR)
    constraint = tidy[0].constraint.removeprefix(prefix)
    return Disjunction(tidy, formula, names, f"{constraint} binds" if constraint else formula.text)


def strongest(cuts: Iterable[Disjunction]) -> tuple[Disjunction, ...]:
    """Returns the cuts without those that a parallel one implies."""
    cuts = list(dict.fromkeys(cuts))
    single = {cut.relations[0]: cut for cut in cuts if len(cut.relations) == 1}
    kept = _without_implied(tuple(single), keep_weakest=False)
    return tuple(cut for cut in cuts if len(cut.relations) > 1 or cut.relations[0] in kept)


def _without_implied(relations: tuple[Relation, ...], *, keep_weakest: bool) -> tuple[Relation, ...]:
    """Keeps one of each set of relations that differ only in their constants."""
    parallel: dict[object, list[Relation]] = {}
    for relation in relations:
        direction = frozenset((monomial, c) for monomial, c in relation.body.terms.items() if monomial)
        parallel.setdefault(direction, []).append(relation)
    choose = max if keep_weakest else min
    return tuple(choose(alike, key=lambda r: (r.body.constant, r.sense != ">")) for alike in parallel.values())


def _formula(relation: Relation, symbol_of: Callable[[int], Formula]) -> Formula:
    """Puts the variables on the left, with a positive first term, and the constant on the right."""
    left = relation.body - relation.body.constant
    right = -relation.body.constant
    sign, mirrored = _SIGNS[relation.sense]
    if left.terms and next(iter(left.terms.values())) < 0:
        left, right, sign = -left, -right, mirrored
    return joined(from_expr(left, symbol_of), sign, number(right + 0.0))


def _with_tidy_coefficients(body: Expr) -> Expr:
    """Scales the expression to small whole coefficients, if it is within a cut's safety margin of such."""
    largest = max((abs(c) for monomial, c in body.terms.items() if monomial), default=0.0)
    if not largest:
        return body
    # Linear terms come first, in the order of their variables.
    monomials = sorted(body.terms, key=lambda m: (len(m), [j for j in m if isinstance(j, int)]))
    scaled = {m: body.terms[m] / largest for m in monomials if abs(body.terms[m]) > numerics.ROUNDOFF * largest}
    fractions = {m: _nearby_fraction(c) for m, c in scaled.items()}
    slopes = [fraction for monomial, fraction in fractions.items() if monomial]
    multiple = math.lcm(*(fraction.denominator for fraction in slopes if fraction is not None))
    if None in slopes or multiple > _LARGEST_DENOMINATOR:
        return Expr(scaled)
    tidy = {m: scaled[m] * multiple if f is None else float(f * multiple) for m, f in fractions.items()}
    return Expr({monomial: c for monomial, c in tidy.items() if c})


def _nearby_fraction(value: float) -> Fraction | None:
    fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
    is_near = abs(value - fraction) <= numerics.FEASIBILITY * (
        1 if abs(value) > numerics.PRESOLVE_MARGIN else abs(value)
    )
    return fraction if is_near else None
