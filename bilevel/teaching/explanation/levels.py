"""The levels' problems and the high-point relaxation, as their author wrote them."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

from ...algebra.program import Variable
from ...model.follower import enclosing_follower
from ...model.ownership import Declared
from ...model.structure import Level, Structure
from ...words import counted
from ..as_written import ExpressionWriter, Names, family
from ..notation import AT_LEAST, AT_MOST, DOTS, Formula, joined, listed, number
from .document import Line, Section
from .logic import constraints_of, is_inside_a_piecewise, written
from .summaries import (
    MOST_FAMILIES,
    MOST_IN_FULL,
    SMALL_FAMILY,
    Noted,
    first_to_last,
    grouped,
    left_out,
    summarised,
    under,
)

_MOST_DEFINITIONS = 10
_MOST_GIVEN_FAMILIES = 8


class WrittenLevel(NamedTuple):
    """A level, with the Pyomo components that state it."""

    level: Level
    declared: Declared

    @property
    def block(self) -> Any:
        """The follower's block; None for the leader."""
        declared = self.declared
        if declared.submodel is not None:
            return declared.submodel
        return enclosing_follower((declared.objectives or declared.variables)[0])


def statement(problem: Structure, stated: WrittenLevel, names: Names, title: str) -> Section:
    """Returns one level's objective, constraints and variables, with the Params and Expressions that they use."""
    level, block = stated.level, stated.block
    writer = ExpressionWriter(names, block, stated.declared.variables)
    lines = [] if level.is_simulator else [objective_line(stated, writer)]
    lines += under("subject to", constraints([stated], writer, block))
    lines += under("over", domains(problem, level.variables, writer))
    if level is not problem.leader:
        lines += _given(problem, level, writer)
    prose = "A simulator: the function given to solve_with() defines its response." if level.is_simulator else ""
    return Section(title, prose, lines + definitions(writer))


def high_point_relaxation(problem: Structure, levels: Sequence[WrittenLevel], names: Names) -> Section:
    """Returns the leader's objective over all levels' constraints. `levels` starts with the leader."""
    followers_variables = [variable for stated in levels[1:] for variable in stated.declared.variables]
    writer = ExpressionWriter(names, None, followers_variables)
    only_follower = levels[1].block if len(levels) == 2 else None
    lines = [objective_line(levels[0], writer)]
    lines += under("subject to", constraints(levels, writer, only_follower))
    lines += under("over", domains(problem, range(len(problem.variables)), writer))
    side = "below" if problem.leader.sign == 1 else "above"
    prose = f"No follower need be optimal, so its value bounds the bilevel optimum from {side}."
    return Section("High-point relaxation", prose, lines + definitions(writer))


def objective_line(stated: WrittenLevel, writer: ExpressionWriter) -> Line:
    """Returns the level's objective, with its sense."""
    objective = stated.declared.objectives[0]
    sense = "minimize" if stated.level.sign == 1 else "maximize"
    return Line(sense, writer.expression(objective.expr), local_name(objective.name, stated.block))


def constraints(levels: Iterable[WrittenLevel], writer: ExpressionWriter, block: Any) -> list[Noted]:
    """Returns the levels' constraints, each with its name within the block."""
    rows = [row for stated in levels for row in constraints_of(stated.declared)]
    return summarised(rows, family, lambda row: (written(row, writer), local_name(row.name, block)))


def domains(problem: Structure, variables: Iterable[int], writer: ExpressionWriter) -> list[Noted]:
    """Returns the variables' bounds. Members of one component with equal bounds share a line."""
    own = [j for j in _in_the_model(problem, variables) if not is_inside_a_piecewise(problem.components[j])]
    families = grouped(own, lambda j: family(problem.components[j]))
    shown = []
    for members in families[:MOST_FAMILIES]:
        groups = grouped(members, lambda j: problem.variables[j]._replace(name=""))
        is_shown_whole = len(own) <= MOST_IN_FULL or len(groups) <= SMALL_FAMILY
        for group in groups if is_shown_whole else groups[:1]:
            if not is_shown_whole:
                note = f"and {len(members) - len(group):,} with other bounds"
            else:
                note = counted(len(group), "variable") if len(group) > SMALL_FAMILY else ""
            symbols = first_to_last(group, lambda j: writer.name(problem.components[j]))
            shown.append((domain(symbols, problem.variables[group[0]]), note))
    return shown + left_out(families)


def domain(symbols: Formula, variable: Variable) -> Formula:
    """States that the symbols have the variable's bounds and integrality."""
    _, lower, upper, is_integer = variable
    if is_integer and (lower, upper) == (0, 1):
        return joined(symbols, Formula(" ∈ {0, 1}", r" \in \{0, 1\}"))
    kind = Formula(" integer", r" \text{ integer}") if is_integer else Formula("", "")
    if math.isfinite(lower) and math.isfinite(upper):
        ends = listed([number(lower), number(upper)])
        return joined(symbols, Formula(" ∈ [", r" \in ["), ends, Formula("]", "]"), kind)
    if math.isfinite(lower):
        return joined(symbols, AT_LEAST, number(lower), kind)
    if math.isfinite(upper):
        return joined(symbols, AT_MOST, number(upper), kind)
    return joined(symbols, kind if is_integer else Formula(" free", r" \text{ free}"))


def definitions(writer: ExpressionWriter) -> list[Line]:
    """Defines what the writer has mentioned: all of it if it is little, and else one member of each component."""
    seen: set[Hashable] = set()
    are_few = len({id(component) for component in writer.mentioned}) <= _MOST_DEFINITIONS // 2
    shown = []
    # Writing a definition may mention more, and this loop then reaches those too.
    for component in writer.mentioned:
        key = id(component) if are_few else family(component)
        if key in seen:
            continue
        if len(seen) == _MOST_DEFINITIONS:
            shown.append((DOTS, ""))
            break
        seen.add(key)
        shown.append((writer.definition(component), "fixed" if component.is_variable_type() else ""))
    return under("where", shown)


def local_name(name: str, block: Any) -> str:
    """Returns a component's name without that of its block."""
    return name if block is None else name.removeprefix(f"{block.name}.")


def _given(problem: Structure, follower: Level, writer: ExpressionWriter) -> list[Line]:
    """The other levels' variables that the follower takes as parameters."""
    families = grouped((problem.components[j] for j in _in_the_model(problem, follower.parameters)), family)
    shown = [first_to_last(members, writer.name) for members in families[:_MOST_GIVEN_FAMILIES]]
    if len(families) > _MOST_GIVEN_FAMILIES:
        shown.append(DOTS)
    return [Line("given", listed(shown))] if shown else []


def _in_the_model(problem: Structure, variables: Iterable[int]) -> list[int]:
    """Leaves out the auxiliary variables that reading the model has added."""
    return [j for j in variables if problem.components[j] is not None]
