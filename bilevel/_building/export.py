"""Writes a strategy's single-level program to a file."""

import os
from pathlib import Path
from typing import Protocol, runtime_checkable

from ..algebra.program import Program
from ..atomic import replacing
from ..clock import Clock
from ..errors import InputError
from ..model.structure import Structure

_HIGHEST_DEGREE = {".lp": 2, ".mps": 2, ".nl": float("inf")}


@runtime_checkable
class Reformulating(Protocol):
    """A strategy with the option `write`. The framework writes its program before the search, so none is missed."""

    @property
    def write(self) -> str | os.PathLike[str] | None:
        """The file that the user asked for."""

    def program_to_write(self, problem: Structure, clock: Clock) -> Program:
        """Returns a program with the problem's optimum. Raises `Unsupported` if there is none to write."""


def write_program(program: Program, problem: Structure, path: str | os.PathLike[str]) -> None:
    """Writes the program atomically, in the format that the name's ending gives, and in the leader's own sense."""
    from pyomo.opt import guess_format

    from ..algebra.to_pyomo import to_pyomo

    ending = Path(path).suffix.lower()
    if ending not in _HIGHEST_DEGREE:
        raise InputError(f"Cannot tell the format of '{path}'. End the name in {', '.join(_HIGHEST_DEGREE)}.")
    if max(program.objective.degree(), program.row_degree) > _HIGHEST_DEGREE[ending]:
        raise InputError(f"The single-level model is more than quadratic, so cannot go in '{path}'. Use an .nl file.")
    program = program.copy()
    program.objective *= problem.leader.scale
    model = to_pyomo(program, "single_level", problem.leader.sign)
    with replacing(path) as draft:
        # With names, the NL writer would leave two more files beside the draft.
        model.write(str(draft), format=guess_format(ending), io_options={"symbolic_solver_labels": ending != ".nl"})
        if ending == ".mps":
            _join_sos_sections(draft)


def _join_sos_sections(path: Path) -> None:
    """Pyomo opens a new section for each set, which SCIP refuses."""
    head, header, sets = path.read_text("utf-8").partition("\nSOS\n")
    path.write_text(head + header + sets.replace("\nSOS\n", "\n"), "utf-8")
