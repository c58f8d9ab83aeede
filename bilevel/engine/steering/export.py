"""Serves the option `write`: the single-level model goes to a file before the search, or the solve is refused."""

import os
from collections.abc import Iterable

from ..._building.export import Reformulating, write_program
from ...algebra.program import Program
from ...errors import InputError, Unsupported
from ...model.structure import refuse_simulators
from ..core.search import Search
from ..core.strategy import Strategy, label


def write_single_level(strategies: Iterable[Strategy], search: Search, *, is_auto: bool) -> None:
    """Writes the file, if one of the strategies has been asked to, and says in `details["written"]` what it holds.

    The problem in the user's variables is preferred to the presolved one. Under `auto`, a MILP is preferred.

    Raises:
        InputError: If nothing can be written.
        Unsupported: If the named strategy does not take the problem.
    """
    writers = [each for each in strategies if isinstance(each, Reformulating) and each.write is not None]
    if not writers:
        return
    if search.problem.pessimistic:
        raise InputError("write= would write nothing: a pessimistic problem has no single-level model here.")
    refuse_simulators(search.problem)
    reasons: dict[str, str] = {}
    for is_presolved in (False, True):
        problem = (search.versions.presolved if is_presolved else search.versions.plain).problem
        programs = []
        for writer in writers:
            try:
                writer.assess(problem)
                programs.append((writer, writer.program_to_write(problem, search.clock)))
            except Unsupported as refusal:
                reasons.setdefault(label(writer), refusal.reason.rstrip("."))
        if programs:
            writer, program = min(programs, key=lambda pair: len(_obstacles_to_highs(pair[1])))
            assert writer.write is not None
            write_program(program, problem, writer.write)
            search.note("written", _account(writer.write, label(writer), program, is_presolved=is_presolved))
            return
    if not is_auto:
        writers[0].assess(problem)
    told = "; ".join(f"{name}: {reason}" for name, reason in reasons.items())
    raise InputError(f"write= would write nothing. {told}. Leave it out, or see bilevel.write for both levels.")


def _obstacles_to_highs(program: Program) -> list[str]:
    obstacles = []
    if program.sos1:
        obstacles.append(f"{len(program.sos1):,} SOS1 sets, for pairs with no proven big-M (big_m= gives your own)")
    if program.row_degree > 1 or program.objective.degree() > 1:
        obstacles.append("nonlinear terms")
    return obstacles


def _account(path: str | os.PathLike[str], name: str, program: Program, *, is_presolved: bool) -> str:
    text = f"{os.fspath(path)}, from {name}"
    if is_presolved:
        text += ", after the reductions, so its variables may have other units than yours"
    if obstacles := _obstacles_to_highs(program):
        text += f". It needs SCIP or Gurobi, not HiGHS: it has {' and '.join(obstacles)}"
    return text
