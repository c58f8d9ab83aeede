"""The worker process, from inside: the only place where a strategy runs PAO."""

import os
import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel import BilevelError
from bilevel.process import Connection

from ..core.matrices import BINARY, INTEGER, REAL, Matrices
from ..core.two_levels import FOLLOWER, LEADER
from . import mibs
from .compat import import_pao, import_scipy_quickly
from .messages import PaoJob, Reply
from .sub_solver import NoPoint, SubSolver


def serve(connection: Connection) -> None:
    """The process's entry point. It answers each job with the points found on the way, and then a last reply."""
    os.chdir(connection.folder)
    # A user's script called pao.py must not hide the package.
    sys.path.sort(key=lambda folder: os.path.isfile(os.path.join(folder, "pao.py")))
    import_scipy_quickly()

    def send(reply: Reply) -> None:
        sys.stdout.flush()
        connection.send(reply)

    for job in connection:
        try:
            send(solve(job, lambda values: send(Reply(values))))
        except BilevelError as error:
            send(Reply(ending="could not start", error=error))


def solve(job: PaoJob, report: Callable[[list[float]], None]) -> Reply:
    """Runs one job, and returns its last reply. `report` is given each point that is found on the way."""
    pao = import_pao()
    started = time.perf_counter()
    try:
        problem = _multilevel_problem(pao, job.matrices)
        solver = pao.Solver(f"pao.mpr.{job.method}")
        reply = mibs.solve(solver, problem, job) if job.method == "MIBS" else _run(solver, problem, job, report)
    except BilevelError:
        raise
    except NoPoint as failure:
        reply = Reply(ending=str(failure))
    except Exception as error:
        traceback.print_exc()
        reply = Reply(ending=f"failed with {type(error).__name__}: {' '.join(str(error).split())[:200]}")
    return replace(reply, seconds=time.perf_counter() - started)


def _run(solver: Any, problem: Any, job: PaoJob, report: Callable[[list[float]], None]) -> Reply:
    sub_solver = SubSolver(job, report)
    keyword = "nlp_solver" if job.method == "REG" else "mip_solver"
    results = solver.solve(problem, **job.options, **{keyword: sub_solver})
    values = [float(value) for level in problem.levels() for value in level.x.values]
    # PCCG leaves its termination condition unset when it converges.
    if getattr(results.solver.termination_condition, "name", "") == "maxIterations" and job.method == "PCCG":
        return Reply(values, f"used its maxit={job.options['maxit']} iterations")
    return Reply(values, "finished" if sub_solver.completed else "stopped at a limit")


def _multilevel_problem(pao: Any, matrices: Matrices) -> Any:
    """Builds PAO's `LinearMultilevelProblem`."""

    def sizes(level: int) -> dict[str, int]:
        kinds = {"nxR": REAL, "nxZ": INTEGER, "nxB": BINARY}
        return {name: matrices.count(level, kind) for name, kind in kinds.items()}

    problem = pao.mpr.LinearMultilevelProblem()
    upper = problem.add_upper(**sizes(LEADER))
    levels = upper, upper.add_lower(**sizes(FOLLOWER))
    orders = matrices.order(LEADER), matrices.order(FOLLOWER)
    position = {k: place for order in orders for place, k in enumerate(order)}
    for level, own, rows, costs in zip(levels, orders, matrices.rows, matrices.costs, strict=True):
        level.x.lower_bounds = np.zeros(len(own))
        level.x.upper_bounds = np.array([matrices.columns[k].upper for k in own])
        level.equalities = matrices.equalities
        level.b = [row.limit for row in rows]
        blocks: tuple[dict[tuple[int, int], float], ...] = {}, {}
        for i, row in enumerate(rows):
            for k, entry in row.entries.items():
                blocks[matrices.columns[k].level][i, position[k]] = entry
        for other, order, block in zip(levels, orders, blocks, strict=True):
            level.A[other] = (len(rows), len(order)), block
            level.c[other] = [costs.get(k, 0.0) for k in order]
    upper.d = matrices.constant
    return problem
