"""Runs MibS on the files that PAO writes. PAO's own runner cannot read the output of MibS 1.2, or pass it options."""

import math
import re
import subprocess
import time
from pathlib import Path
from typing import Any

from .messages import PaoJob, Reply, last_line

_ASSIGNMENT = re.compile(r"^\s*(\S+) = ([-+]?[\d.]+(?:e[-+]?\d+)?)\s*$", re.MULTILINE)
_BY_POSITION = re.compile(r"([xy])\[(\d+)\]")
_HEADING = re.compile(r"^(?:Optimal|Best) solution.*\n\s*Cost = .*$", re.MULTILINE)
_ERROR = re.compile(r"ERROR:(.+)")
# MibS prints its best point only when it stops by itself, and looks at its clock seldom.
_SHARE_OF_TIME = 0.8


def solve(solver: Any, problem: Any, job: PaoJob) -> Reply:
    """Has PAO write the instance to the working folder, runs MibS on it, and reads its solution."""
    solver.check_model(problem)
    solver.create_mibs_model(problem, "mibs.mps", "mibs.aux")
    names = _column_names(Path("mibs.mps").read_text())
    command = [job.options["executable"]]
    if job.options["param_file"] is not None:
        command += ["-param", job.options["param_file"]]
    command += ["-Alps_instance", "mibs.mps", "-MibS_auxiliaryInfoFile", "mibs.aux"]
    if math.isfinite(job.deadline):
        command += ["-Alps_timeLimit", f"{max(job.deadline - time.time(), 0.1) * _SHARE_OF_TIME:.2f}"]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    log = done.stdout.decode(errors="replace").replace("\r\n", "\n")
    if job.options["tee"]:
        print(log, end="")
    if done.returncode:
        return Reply(ending=f"exited with code {done.returncode}{last_line(log)}")
    return read_log(log, names, len(problem.U.x))


def read_log(log: str, names: list[str], leader_count: int) -> Reply:
    """Reads MibS's solution. It lists the nonzeros by the MPS file's names, or in old versions as x[0] and y[0]."""
    if (heading := _HEADING.search(log)) is None:
        if error := _ERROR.search(log):
            return Reply(ending=f"gave up: {error[1].strip()[:200]}")
        if "is infeasible" in log:
            return Reply(ending="gave up: it calls the problem infeasible")
        return Reply(ending="printed no solution")
    places = {name: place for place, name in enumerate(names)}
    values = [0.0] * len(names)
    for name, number in _ASSIGNMENT.findall(log, heading.end()):
        if positional := _BY_POSITION.fullmatch(name):
            places[name] = int(positional[2]) + (leader_count if positional[1] == "y" else 0)
        if places.get(name, len(values)) < len(values):
            values[places[name]] = float(number)
    return Reply(values, "finished" if "Search completed" in log else "stopped at a limit")


def _column_names(mps: str) -> list[str]:
    """The columns of an MPS file, without the one that Pyomo adds for a constant objective."""
    section = mps.partition("\nCOLUMNS\n")[2].partition("\nRHS\n")[0]
    names = dict.fromkeys(line.split()[0] for line in section.splitlines() if "'MARKER'" not in line)
    return [name for name in names if name != "ONE_VAR_CONSTANT"]
