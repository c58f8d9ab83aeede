"""Reads Pyomo's disjunctions and special ordered sets as choices."""

from collections.abc import Iterator, Mapping
from typing import Any

from pyomo.gdp import Disjunct

from ..algebra.expr import Expr
from ..algebra.from_pyomo import Translator, Untranslatable
from ..algebra.program import Row
from ..algebra.rows import without_constant
from .choices import Choice, Option
from .drafts import Drafts


def enclosing_disjunct(component: Any) -> Any:
    """Returns the innermost Disjunct around the component, or None."""
    block = component.parent_block()
    while block is not None and block.ctype is not Disjunct:
        block = block.parent_block()
    return block


def is_in_force(component: Any, translate: Translator) -> Expr:
    """Returns the binary of the disjunct around the component, or 1 if there is none."""
    outer = enclosing_disjunct(component)
    return Expr.of(1.0) if outer is None else translate(outer.binary_indicator_var)


def disjunction_row(disjunction: Any, translate: Translator) -> Row:
    """Returns the row that selects one of the disjuncts, or at least one, where the disjunction is in force."""
    surplus = Expr.sum(translate(d.binary_indicator_var) for d in disjunction.disjuncts)
    row = Row(surplus - is_in_force(disjunction, translate), 0.0, name=disjunction.name)
    return without_constant(row._replace(upper=0.0) if disjunction.xor else row)


def disjunct_choices(
    disjuncts: list[Any], disjunctions: list[Any], rows: Mapping[int, list[Row]], translate: Translator
) -> Iterator[Choice]:
    """Yields a choice for each exclusive disjunction, and for each other disjunct. `rows` are by disjunct's id."""

    def option(disjunct: Any) -> Option:
        return Option(translate(disjunct.binary_indicator_var), rows.get(id(disjunct), ()))

    exclusive = [disjunction for disjunction in disjunctions if disjunction.xor]
    for disjunction in exclusive:
        yield [*map(option, disjunction.disjuncts), Option(1 - is_in_force(disjunction, translate))]
    covered = {id(disjunct) for disjunction in exclusive for disjunct in disjunction.disjuncts}
    for alone in (option(disjunct) for disjunct in disjuncts if id(disjunct) not in covered):
        yield [alone, Option(1 - alone.selector)]


def read_ordered_set(component: Any, in_force: Expr, drafts: Drafts, translate: Translator) -> None:
    """Adds an SOS1 or SOS2 to the level, with a binary for each window of neighbours that may be nonzero."""
    members = [translate(variable) for variable, _ in sorted(component.get_items(), key=lambda item: item[1])]
    width = component.level
    name = component.name
    if not (isinstance(width, int) and width >= 1):
        raise Untranslatable(f"has sos={width!r}. Give 1 or 2")
    if len(members) <= width:
        return
    windows = [drafts.binary("window") for _ in range(len(members) - width + 1)]
    drafts.level.rows.append(without_constant(Row(Expr.sum(windows) - in_force, 0.0, 0.0, name)))
    for k, member in enumerate(members):
        is_zero = in_force - Expr.sum(windows[max(0, k - width + 1) : k + 1])
        drafts.level.choices.append(
            [Option(is_zero, [without_constant(Row(member, 0.0, 0.0, name))]), Option(1 - is_zero)]
        )
