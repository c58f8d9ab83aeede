"""The single-level model in a file."""

import os
from pathlib import Path
from typing import Any

from pyomo.opt import guess_format

from bilevel import InputError
from bilevel.toolkit import Program, replacing

_HIGHEST_DEGREE = {".lp": 2, ".mps": 2, ".nl": float("inf")}


def write_model(model: Any, program: Program, path: str | os.PathLike[str]) -> None:
    """Writes the Pyomo model of `program`, atomically, in the format that the name's ending gives."""
    ending = Path(path).suffix.lower()
    if ending not in _HIGHEST_DEGREE:
        raise InputError(f"Cannot tell the format of '{path}'. End the name in {', '.join(_HIGHEST_DEGREE)}.")
    if max(program.objective.degree(), program.row_degree) > _HIGHEST_DEGREE[ending]:
        raise InputError(f"The single-level model is more than quadratic, so cannot go in '{path}'. Use an .nl file.")
    with replacing(path) as draft:
        # With names, the NL writer would leave two more files beside the draft.
        model.write(str(draft), format=guess_format(ending), io_options={"symbolic_solver_labels": ending != ".nl"})
        if ending == ".mps":
            _join_sos_sections(draft)


def _join_sos_sections(path: Path) -> None:
    """Pyomo opens a new section for each set, which SCIP refuses."""
    head, header, sets = path.read_text("utf-8").partition("\nSOS\n")
    path.write_text(head + header + sets.replace("\nSOS\n", "\n"), "utf-8")
