"""One level's problem, and a follower's KKT conditions, as sections of an explanation."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from ...algebra.expr import Expr
from ...algebra.program import Variable
from ...model.conditions import Side, kink, optimality_conditions
from ...model.follower import enclosing_follower
from ...model.ownership import Declared
from ...model.structure import Kind, Level, Structure
from ...words import counted
from ..as_written import Names, Writer, family
from ..notation import AT_LEAST, AT_MOST, DOTS, EQUALS, Formula, from_expr, joined, listed, number, symbol, upright
from .document import Line, Section
from .logic import conditions_of, is_inside_a_curve, written

_Item = TypeVar("_Item")

_MOST_IN_FULL, _MOST_FAMILIES, _SMALL_FAMILY = 12, 16, 3
_MOST_DEFINITIONS = 10
_COMPLEMENTS = Formula(" ⟂ ", r" \;\perp\; ")
_ZERO = number(0)


def grouped(items: Iterable[_Item], key: Callable[[_Item], Hashable]) -> list[list[_Item]]:
    groups: dict[Hashable, list[_Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def statement(problem: Structure, level: Level, declared: Declared, names: Names, title: str) -> Section:
    objective = declared.objectives[0]
    block = _block(declared)
    writer = Writer(names, block, declared.variables)
    sense = "minimize" if level.sign == 1 else "maximize"
    lines = [Line(sense, writer.expression(objective.expr), _local(objective.name, block))]
    stated = list(conditions_of(declared))
    lines += _summary("subject to", stated, family, lambda row: (written(row, writer), _local(row.name, block)))
    lines += _led("over", _domains(problem, level, writer))
    if level is not problem.leader and (parameters := _users(problem, level.parameters)):
        given = grouped((problem.components[j] for j in parameters), family)
        shown = [_members([writer.name(v) for v in (*group[:2], *group[2:][-1:])], len(group)) for group in given[:8]]
        lines.append(Line("given", listed([*shown, *[DOTS][: len(given) > 8]])))
    return Section(title, lines=[*lines, *_led("where", _definitions(writer))])


def conditions(problem: Structure, follower: Level, declared: Declared, names: Names) -> Section:
    title = f"KKT conditions of {follower.name}"
    if follower.kind is Kind.INTEGER:
        return Section(title, f"None: {follower.kind_reason}, and KKT conditions describe continuous choices only.")
    if not follower.variables:
        return Section(title, "None: it has no free variable.")
    if rough := kink(follower, problem.box):
        return Section(title, f"None: '{rough}' has no derivative at some points, and the optimum may be one of them.")
    block = _block(declared)
    derived = optimality_conditions(problem, follower, problem.program(()), scaled=False)
    sides = {side.multiplier: side for side in derived.sides}
    constraints = {constraint.name: constraint for constraint in declared.constraints}

    def name(j: int) -> Formula:
        if j not in sides:
            component = problem.components[j]
            return symbol(problem.name(j)) if component is None else names(component, block)
        label, letter = _local(sides[j].name, block), ("μ", r"\mu") if sides[j].equality else ("λ", r"\lambda")
        return Formula(symbol(letter[0], [label]).text, f"{letter[1]}_{{{upright(label)}}}")

    def source(side: Side) -> Hashable:
        if side.row is None:
            return family(problem.components[min(side.slack.variables)]), side.is_upper
        row = follower.rows[side.row].name
        return family(constraints[row]) if row in constraints else row, side.is_upper

    def equation(left: Expr, right: Expr | None = None) -> Formula:
        return joined(from_expr(left, name), EQUALS, from_expr(right or Expr(), name))

    def complementarity(side: Side) -> tuple[Formula, str]:
        pair = name(side.multiplier), _COMPLEMENTS, from_expr(side.slack, name)
        return joined(_ZERO, AT_MOST, *pair, AT_LEAST, _ZERO), ""

    residuals, prices = derived.stationarity(), derived.shadow_prices()
    equalities = [side for side in derived.sides if side.equality]
    lines = [
        *_summary(
            "stationarity",
            follower.variables,
            lambda j: family(problem.components[j]),
            lambda j: (equation(residuals[j]), f"for {name(j).text}"),
        ),
        *_summary("feasibility", equalities, source, lambda s: (equation(s.slack), _local(s.name, block))),
        *_summary("complementarity", [side for side in derived.sides if not side.equality], source, complementarity),
        *_summary("shadow prices", list(prices), lambda _: 0, lambda j: (equation(Expr.variable(j), prices[j]), "")),
    ]
    return Section(title, _meaning(follower, derived.sides), lines)


def _meaning(follower: Level, sides: Sequence[Side]) -> str:
    if not follower.is_convex:
        sentences = [f"They do not ensure an optimal answer, because {follower.kind_reason}."]
    elif all(side.slack.degree(follower.own) <= 1 for side in sides):
        sentences = ["An answer is optimal exactly when multipliers exist that satisfy them."]
    else:
        sentences = [
            "An answer that satisfies them is optimal. The converse needs a point strictly inside the nonlinear "
            "constraints (Slater's condition)."
        ]
    if follower.convexity_assumed:
        sentences.append("This rests on the assumption that the follower is convex.")
    if follower.sign == -1:
        sentences.append("They are written for minimizing the negative of its objective.")
    if any(side.equality for side in sides):
        sentences.append("An equation's multiplier may have either sign.")
    if not all(side.equality for side in sides):
        sentences.append("In each complementary pair, at least one side is zero.")
    return " ".join(sentences)


def _summary(
    lead: str, items: Sequence[_Item], key: Callable[[_Item], Hashable], write: Callable[[_Item], tuple[Formula, str]]
) -> Iterator[Line]:
    """Every item if they are few, or else the first of each family."""
    families = [] if len(items) <= _MOST_IN_FULL else grouped(items, key)
    shown = [] if families else [write(item) for item in items]
    for members in families[:_MOST_FAMILIES]:
        if len(members) <= _SMALL_FAMILY and len(families) <= _MOST_IN_FULL:
            shown += map(write, members)
        else:
            formula, note = write(members[0])
            share = f"first of {len(members):,}" if len(members) > 1 else ""
            shown.append((formula, ", ".join(filter(None, (note, share)))))
    if left_out := sum(map(len, families[_MOST_FAMILIES:])):
        shown.append((DOTS, f"{left_out:,} more"))
    return _led(lead, shown)


def _led(lead: str, shown: Iterable[tuple[Formula, str]]) -> Iterator[Line]:
    return (Line("" if position else lead, *line) for position, line in enumerate(shown))


def _domains(problem: Structure, level: Level, writer: Writer) -> Iterator[tuple[Formula, str]]:
    own = [j for j in _users(problem, level.variables) if not is_inside_a_curve(problem.components[j])]
    few = len(own) <= _MOST_IN_FULL
    families = grouped(own, lambda j: family(problem.components[j]))
    for members in families[:_MOST_FAMILIES]:
        alike = grouped(members, lambda j: problem.variables[j][1:])
        whole = few or len(alike) <= _SMALL_FAMILY
        for group in alike if whole else alike[:1]:
            shown = [writer.name(problem.components[j]) for j in (*group[:2], *group[2:][-1:])]
            note = counted(len(group), "variable") if len(group) > _SMALL_FAMILY else ""
            others = f"and {len(members) - len(group):,} with other bounds"
            yield _domain(_members(shown, len(group)), problem.variables[group[0]]), note if whole else others
    if left_out := sum(map(len, families[_MOST_FAMILIES:])):
        yield DOTS, f"{left_out:,} more"


def _users(problem: Structure, variables: Iterable[int]) -> list[int]:
    """Those that are in the user's model."""
    return [j for j in variables if problem.components[j] is not None]


def _members(shown: Sequence[Formula], count: int) -> Formula:
    return listed(shown if count <= len(shown) else (shown[0], Formula("…", r"\dots"), shown[-1]))


def _domain(names: Formula, variable: Variable) -> Formula:
    _, lower, upper, integer = variable
    kind = Formula(" integer", r" \text{ integer}") if integer else Formula("", "")
    if integer and (lower, upper) == (0, 1):
        return joined(names, Formula(" ∈ {0, 1}", r" \in \{0, 1\}"))
    if math.isfinite(lower) and math.isfinite(upper):
        ends = listed([number(lower), number(upper)])
        return joined(names, Formula(" ∈ [", r" \in ["), ends, Formula("]", "]"), kind)
    if math.isfinite(lower):
        return joined(names, AT_LEAST, number(lower), kind)
    if math.isfinite(upper):
        return joined(names, AT_MOST, number(upper), kind)
    return joined(names, kind if integer else Formula(" free", r" \text{ free}"))


def _definitions(writer: Writer) -> Iterator[tuple[Formula, str]]:
    """One of each family. Writing a definition may mention more, and those follow."""
    seen: set[Hashable] = set()
    few = len({id(component) for component in writer.mentioned}) <= _MOST_DEFINITIONS // 2
    for component in writer.mentioned:
        if (key := id(component) if few else family(component)) in seen:
            continue
        if len(seen) == _MOST_DEFINITIONS:
            yield DOTS, ""
            return
        seen.add(key)
        yield writer.definition(component), "fixed" if component.is_variable_type() else ""


def _block(declared: Declared) -> Any:
    return enclosing_follower(declared.objectives[0]) if declared.submodel is None else declared.submodel


def _local(name: str, block: Any) -> str:
    return name if block is None else name.removeprefix(f"{block.name}.")
