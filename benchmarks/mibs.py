"""Branch-and-cut on a folder of MPS + aux instances, against MibS when `mibs` is on PATH.

    python benchmarks/mibs.py FOLDER [--reference CSV] [--time-limit 20] [--only PATTERN ...] [--without-mibs]

Times are CPU seconds for reading and solving; Python's start and imports are left out. An instance left open counts
as the time limit, and one that either solver cannot read is left out of the means. The reference has the columns
name, mibs_objective and mibs_bound; FOLDER/reference.csv is the default. Each subfolder is a family, with a line of
its own. The exit code is 1 if a result contradicts the reference, or if MibS is faster.
"""

import fnmatch
import math
import os
import re
import shutil
import subprocess
import sys
import time
from typing import NamedTuple

from common import folder_parser, geometric_mean, machine, reference_rows, use_free_solvers_on_one_core

# MibS prints six digits.
ROUNDING = 1e-5
SHIFT = 1.0
# MibS looks at its CPU clock only between nodes. It is stopped after this many limits of wall time.
PATIENCE = 10


class Run(NamedTuple):
    """The objective and the bound are of the problem as a minimisation."""

    status: str
    seconds: float = math.nan
    objective: float = math.inf
    bound: float = -math.inf

    def is_closed(self, limit):
        return self.status in ("optimal", "infeasible") and self.seconds <= limit

    def contradicts(self, other):
        pairs = ((self.objective, other.bound), (other.objective, self.bound))
        return any(value < bound - ROUNDING * max(abs(value), 1) for value, bound in pairs if math.isfinite(value))

    def __str__(self):
        return f"{self.status:10} {self.objective:11.6g} {self.seconds:7.2f}"


def run_ours(file, strategy, limit):
    import bilevel

    started = time.process_time()
    try:
        result = bilevel.solve(bilevel.read(file), strategy, time_limit=limit, gap=1e-6)
    except bilevel.BilevelError as error:
        print(error, file=sys.stderr)
        return Run("error")
    sign = 1 if result.sense == "minimize" else -1
    objective = math.inf if result.objective is None else sign * result.objective
    no_bound = math.inf if result.status == "infeasible" else -math.inf
    bound = no_bound if result.bound is None else sign * result.bound
    return Run(str(result.status), time.process_time() - started, objective, bound)


def run_mibs(program, file, limit):
    from bilevel import BilevelError
    from bilevel.files.paths import aux_beside

    try:
        aux = aux_beside(file)
    except BilevelError:
        return Run("error")
    command = [program, "-Alps_instance", file, "-MibS_auxiliaryInfoFile", aux, "-Alps_timeLimit", str(limit)]
    command += ["-Alps_clockType", "0"]  # CPU time
    if re.search(rb"\bL[CR]\s+[^\d\s]", aux.read_bytes()):
        command += ["-MibS_inputFormat", "nameBased"]
    before = os.times()
    try:
        log = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=PATIENCE * limit).stdout
    except subprocess.TimeoutExpired:
        return Run("time limit", limit)
    after = os.times()
    seconds = after.children_user + after.children_system - before.children_user - before.children_system
    found = re.search(r"^Cost = (\S+)", log, re.MULTILINE)
    objective = float(found[1]) if found else math.inf
    if "Reached time limit" in log:
        return Run("time limit", seconds, objective)
    if "Search completed" in log or "Problem is infeasible" in log:
        return Run("optimal" if found else "infeasible", seconds, objective, objective)
    return Run("error")


def published_run(row):
    return Run("", objective=float(row["mibs_objective"] or "inf"), bound=float(row["mibs_bound"] or "-inf"))


def mean_seconds(runs, limit):
    return geometric_mean((run.seconds if run.is_closed(limit) else limit for run in runs), SHIFT)


def summarise(family, pairs, limit, mibs):
    """Prints a line, and returns how many times as long MibS takes."""
    both = [pair for pair in pairs if all(run.status != "error" for run in pair)]
    closed = [sum(pair[side].is_closed(limit) for pair in pairs) for side in (0, 1)]
    means = [mean_seconds([pair[side] for pair in both], limit) for side in (0, 1)]
    points = sum(math.isfinite(ours.objective) for ours, _ in pairs)
    print(f"{family:26} {len(pairs):4} {points:6} {closed[0]:6} {means[0]:7.3f}", end="")
    print(f"   {closed[1]:6} {means[1]:7.3f} {means[1] / means[0]:6.1f}" if mibs else "")
    return means[1] / means[0]


def warm_up(strategy):
    import bilevel

    bilevel.solve(bilevel.load("knapsack-interdiction"), strategy, time_limit=5)


def main():
    parser = folder_parser(__doc__, time_limit=20, strategy="branch-and-cut")
    parser.add_argument("--only", nargs="+", metavar="PATTERN", default=["*"])
    parser.add_argument("--without-mibs", action="store_true")
    arguments = parser.parse_args()
    paths = sorted(arguments.folder.rglob("*"))
    instances = [
        (match[1], path)
        for path in paths
        if (match := re.fullmatch(r"(.+)\.mps(\.gz)?", path.name, re.IGNORECASE))
        and any(fnmatch.fnmatch(match[1], pattern) for pattern in arguments.only)
    ]
    if not instances:
        parser.error(f"no instance in {arguments.folder}")
    references = {name: published_run(row) for name, row in reference_rows(parser, arguments).items()}
    mibs, limit = None if arguments.without_mibs else shutil.which("mibs"), arguments.time_limit

    use_free_solvers_on_one_core()
    warm_up(arguments.strategy)
    print(machine())
    columns = f"{'objective':>11} {'CPU s':>7}"
    print(f"{'instance':26} {'status':10} {columns}" + (f"   {'MibS':10} {columns}" if mibs else ""))
    pairs, wrong = [], 0
    for name, file in instances:
        ours = run_ours(file, arguments.strategy, limit)
        theirs = run_mibs(mibs, file, limit) if mibs else Run("skipped")
        pairs.append((ours, theirs))
        is_wrong = name in references and ours.contradicts(references[name])
        wrong += is_wrong
        # MibS ignores OBJSENSE and objective constants, so a difference from this run alone is not counted.
        remark = "CONTRADICTS THE REFERENCE" if is_wrong else "differs from MibS" if ours.contradicts(theirs) else ""
        print(f"{name:26} {ours}   {theirs if mibs else ''} {remark}".rstrip(), flush=True)

    families = {}
    for (_, file), pair in zip(instances, pairs, strict=True):
        families.setdefault(file.parent.name, []).append(pair)
    print(f"\n{'family':26} {'size':>4} {'points':>6} {'closed':>6} {'mean s':>7}", end="")
    print(f"   {'MibS':>6} {'mean s':>7} {'ratio':>6}" if mibs else "")
    for family, members in families.items() if len(families) > 1 else ():
        summarise(family, members, limit, mibs)
    ratio = summarise("all", pairs, limit, mibs)
    print(f"Means are geometric, shifted by {SHIFT:g} s. {wrong} contradict the reference.")
    if missed := sum(theirs.is_closed(limit) and not ours.is_closed(limit) for ours, theirs in pairs):
        print(f"{missed} are closed by MibS alone.")
    return int(wrong > 0 or (mibs is not None and ratio < 1))


if __name__ == "__main__":
    sys.exit(main())
