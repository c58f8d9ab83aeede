"""`bilevel.write`: a linear model as MPS + aux files."""

import gzip
import math
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

from ..algebra.expr import Expr
from ..algebra.program import Row, Variable
from ..atomic import replacing
from ..errors import InputError, ModelError
from ..model.analysis import analyse
from ..model.structure import Structure, refuse_simulators
from ..numerics import SOLVER_INFINITY
from .mps_file import SMALLEST_COEFFICIENT
from .paths import as_path, sibling

# COIN-OR's reader takes 160 characters.
_LONGEST_NAME = 100


def write(model: Any, path: str | os.PathLike[str]) -> None:
    """Writes a linear model as an MPS file, and an aux file beside it.

    Followers that do not react to one another become one, which is the same problem.

    Args:
        model: A Pyomo model with followers.
        path: The MPS file. It ends in .mps or .mps.gz.

    Raises:
        BilevelError: The format cannot express the model, or the file cannot be written.
    """
    mps = as_path(path)
    if not mps.name.lower().endswith((".mps", ".mps.gz")):
        raise InputError(f"Cannot write '{mps}'. Give a name that ends in .mps or .mps.gz.")
    problem = analyse(model)
    refuse_simulators(problem)
    _check_fits(problem)
    owned = [(level, part) for level in problem.levels for row in level.rows for part in _exact_parts(row)]
    # A follower's row that it cannot affect binds the leader, and must not come to bind the other followers.
    is_followers = [
        level is not problem.leader and not row.body.variables.isdisjoint(level.own) for level, row in owned
    ]
    *row_names, goal = _distinct([*_shortened([row.name for _, row in owned]), "objective"])
    rows = [row._replace(name=name) for (_, row), name in zip(owned, row_names, strict=True)]
    columns = _distinct(_shortened([variable.name for variable in problem.variables]))
    title = _distinct([sibling(mps, ".aux").stem])[0]
    content = "\n".join(_mps_lines(problem, title, columns, rows, goal)).encode()
    follower_rows = [name for name, listed in zip(row_names, is_followers, strict=True) if listed]
    aux_lines = [*_aux_lines(problem, columns, follower_rows), "@NAME", title, "@MPS", *_distinct([mps.name]), ""]
    with replacing(sibling(mps, ".aux")) as aux_draft, replacing(mps) as mps_draft:
        mps_draft.write_bytes(gzip.compress(content, mtime=0) if mps.suffix.lower() == ".gz" else content)
        aux_draft.write_text("\n".join(aux_lines), encoding="ascii")


def _check_fits(problem: Structure) -> None:
    """Refuses a problem that the format cannot express."""
    if not problem.variables:
        raise ModelError("The model has no free variable, and an MPS file needs one. Unfix a variable.")
    if problem.graph.edges:
        source, target = next(iter(problem.graph.edges))
        raise ModelError(f"Follower '{target}' reacts to '{source}', which MPS + aux files cannot express.")
    for level in problem.levels:
        if level.duals:
            name = problem.name(min(level.duals))
            raise ModelError(f"'{name}' is a shadow price, which MPS + aux files cannot express.")
        objective = Row(level.objective if level is problem.leader else level.own_objective, name=level.objective_name)
        for row in (objective, *level.rows):
            if row.body.degree() > 1:
                raise ModelError(f"'{row.name}' is not linear, and MPS + aux files hold only linear problems.")
            sizes = [abs(coefficient) for coefficient in row.body.terms.values()]
            too_small = row is not objective and min(sizes, default=1.0) <= SMALLEST_COEFFICIENT
            if too_small or any(SOLVER_INFINITY <= abs(size) < math.inf for size in (*sizes, row.lower, row.upper)):
                limits = f"{SMALLEST_COEFFICIENT:g} and {SOLVER_INFINITY:g}"
                raise ModelError(f"'{row.name}' has a number that MPS readers lose. Scale it to between {limits}.")


def _exact_parts(row: Row) -> list[Row]:
    """Returns the row, or its two sides as two rows where the width that MPS stores would round or be negative."""
    width = row.upper - row.lower
    if math.isinf(width) or (0 <= width < SOLVER_INFINITY and row.upper - width == row.lower):
        return [row]
    return [row._replace(lower=-math.inf), row._replace(upper=math.inf)]


def _shortened(names: Sequence[str]) -> Sequence[str]:
    """Returns the indices alone where they tell all apart, so that a model from `read` keeps its file's names."""
    indices = [match[1] for name in names if (match := re.search(r"\[([A-Za-z][^\[\],]*)\]$", name))]
    return indices if len(set(indices)) == len(names) else names


def _distinct(names: Sequence[str]) -> list[str]:
    """Returns names that every reader takes: ASCII, without spaces, quotes or the marks of comments and tags."""
    taken: dict[str, None] = {}
    for position, name in enumerate(names):
        name = re.sub(r"[^\w.,\[\]()-]", "_", name.replace("'", ""), flags=re.ASCII)[:_LONGEST_NAME] or "_"
        while name in taken:
            name += f"_{position}"
        taken[name] = None
    return list(taken)


def _number(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0")


def _line(kind: str, first: str, second: str = "", value: float | None = None) -> str:
    return f" {kind:2} {first:8}  {second:8}  {'' if value is None else _number(value)}".rstrip()


def _mps_lines(problem: Structure, title: str, columns: list[str], rows: list[Row], goal: str) -> Iterator[str]:
    objective = problem.leader.objective * problem.leader.sign
    # Without FREE, COIN-OR's reader guesses the layout from each line.
    yield f"NAME          {title} FREE"
    if problem.leader.sign < 0:
        yield from ("OBJSENSE", "    MAX")
    yield from ("ROWS", _line("N", goal))
    for row in rows:
        yield _line("E" if row.lower == row.upper else "G" if math.isinf(row.upper) else "L", row.name)
    costs = objective.linear
    entries = [[(goal, costs.get(j, 0.0))] for j in range(len(columns))]
    for row in rows:
        for j, coefficient in row.body.linear.items():
            entries[j].append((row.name, coefficient))
    yield "COLUMNS"
    in_markers = False
    for name, variable, column in zip(columns, problem.variables, entries, strict=True):
        if variable.integer != in_markers:
            in_markers = variable.integer
            yield _marker(in_markers)
        yield from (_line("", name, row_name, value) for row_name, value in column if value or len(column) == 1)
    if in_markers:
        yield _marker(False)
    yield "RHS"
    sides = [(goal, -objective.constant), *((r.name, r.lower if math.isinf(r.upper) else r.upper) for r in rows)]
    yield from (_line("", "RHS", name, side) for name, side in sides if side)
    if ranged := [row for row in rows if 0 < row.upper - row.lower < math.inf]:
        yield from ("RANGES", *(_line("", "RANGE", row.name, row.upper - row.lower) for row in ranged))
    yield "BOUNDS"
    for name, variable in zip(columns, problem.variables, strict=True):
        yield from _bound_lines(name, variable)
    yield from ("ENDATA", "")


def _marker(opens: bool) -> str:
    return f"    MARKER    'MARKER'                 '{'INTORG' if opens else 'INTEND'}'"


def _bound_lines(name: str, variable: Variable) -> Iterator[str]:
    """Both sides are always given, because readers' defaults differ."""
    yield (
        _line("MI", "BOUND", name) if variable.lower <= -SOLVER_INFINITY else _line("LO", "BOUND", name, variable.lower)
    )
    yield (
        _line("PL", "BOUND", name) if variable.upper >= SOLVER_INFINITY else _line("UP", "BOUND", name, variable.upper)
    )


def _aux_lines(problem: Structure, columns: list[str], rows: list[str]) -> Iterator[str]:
    sign = max(follower.sign for follower in problem.followers)
    costs = (Expr.sum(follower.own_objective for follower in problem.followers) * sign).linear
    own = [j for follower in problem.followers for j in follower.variables]
    yield from ("@NUMVARS", str(len(own)), "@NUMCONSTRS", str(len(rows)))
    if sign < 0:
        yield from ("@OBJSENSE", "MAX")
    yield from ("@VARSBEGIN", *(f"{columns[j]} {_number(costs.get(j, 0.0))}" for j in own), "@VARSEND")
    yield from ("@CONSTRSBEGIN", *rows, "@CONSTRSEND")
