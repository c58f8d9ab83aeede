"""Hunts for false claims: solves small random models, and compares each result with the exact answer.

python benchmarks/hunt.py [STRATEGY] --first-seed 0 --count 20000 --out DIR    run it again to resume
python benchmarks/hunt.py [STRATEGY] --replay DIR/false/NAME.jsonl             solve stored cases again
"""

import argparse
import collections
import faulthandler
import json
import os
import sys
import tempfile
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from hunting.cases import FAMILIES, Case, draw_case, read_cases
from hunting.judging import Outcome, Verdict, examine

from bilevel.atomic import replacing
from bilevel.toolkit import parse_assignments

_FAULTS = (Verdict.FALSE, Verdict.CRASHED)
_SOLVES_PER_REPORT = 100
_SECONDS_UNTIL_HUNG = 120


@dataclass
class Progress:
    """What a hunt has done so far. It is saved before each solve."""

    settings: dict[str, Any]
    next_seed: int
    is_solving: bool = False
    in_a_row: int = 0
    """Solves since the last false claim or crash."""
    with_processes: int = 0
    """Solves in which a second process started."""
    verdicts: dict[str, dict[str, int]] = field(default_factory=dict)
    """Counts, by family and verdict."""
    seconds: dict[str, float] = field(default_factory=dict)
    """CPU time by family, with child processes and the exact answers."""

    def record(self, family: str, outcome: Outcome, seconds: float) -> None:
        counts = self.verdicts.setdefault(family, {})
        counts[outcome.verdict] = counts.get(outcome.verdict, 0) + 1
        self.seconds[family] = self.seconds.get(family, 0.0) + seconds
        if outcome.verdict in _FAULTS:
            self.in_a_row = 0
        elif outcome.verdict != Verdict.DECLINED:
            self.in_a_row += 1
        if outcome.result is not None and outcome.result.details.get("processes", 1) > 1:
            self.with_processes += 1
        self.next_seed += 1
        self.is_solving = False

    def totals(self) -> collections.Counter[str]:
        return sum(map(collections.Counter, self.verdicts.values()), collections.Counter())

    def save(self, path: Path) -> None:
        with replacing(path) as draft:
            draft.write_text(json.dumps(asdict(self), indent=1), encoding="utf-8")

    def __str__(self) -> str:
        return (
            f"next seed {self.next_seed}: {_tally(self.totals())}; {self.in_a_row} in a row; "
            f"{self.with_processes} with a second process; {sum(self.seconds.values()):.0f} s of CPU"
        )


def _tally(counts: dict[str, int]) -> str:
    return ", ".join(f"{counts.get(verdict, 0)} {verdict}" for verdict in Verdict)


def _cpu_seconds() -> float:
    times = os.times()
    return times.user + times.system + times.children_user + times.children_system


def _store(case: Case, outcome: Outcome, folder: Path) -> None:
    """Saves a case that was not simply proven, and prints it if it is a finding."""
    path = folder / outcome.verdict / f"{case.name}.jsonl"
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as draft:
        draft.write_text(replace(case, note=outcome.detail).to_json() + "\n", encoding="utf-8")
    if outcome.verdict in (*_FAULTS, Verdict.CAUGHT):
        print(f"{path}: {outcome.detail}", flush=True)


def hunt(args: argparse.Namespace, arguments: dict[str, Any]) -> int:
    """Runs or resumes a hunt, and returns the number of faults."""
    folder = args.out or Path(tempfile.mkdtemp(prefix="hunt-"))
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "progress.json"
    families = tuple(args.family or FAMILIES)
    settings = {"first_seed": args.first_seed, "families": list(families), "seconds": args.seconds, **arguments}
    progress = Progress(**json.loads(path.read_bytes())) if path.exists() else Progress(settings, args.first_seed)
    if progress.settings != settings:
        sys.exit(f"'{folder}' holds a hunt with other settings: {progress.settings}. Give another --out.")
    for seed in range(progress.next_seed, args.first_seed + args.count):
        start = _cpu_seconds()
        case = draw_case(seed, families, args.seconds).with_arguments(**arguments)
        if progress.is_solving:
            outcome = Outcome(Verdict.CRASHED, "the process died or hung in this solve, or was killed")
        else:
            outcome = _examine_marked(case, progress, path)
        if outcome.result is not None and "interrupt" in outcome.result.stop_reason:
            break
        if outcome.verdict != Verdict.PROVEN:
            _store(case, outcome, folder)
        progress.record(case.name.partition("-")[0], outcome, _cpu_seconds() - start)
        progress.save(path)
        if (progress.next_seed - args.first_seed) % _SOLVES_PER_REPORT == 0:
            print(progress, flush=True)
    for family, counts in sorted(progress.verdicts.items()):
        print(f"{family:14}{_tally(counts)}; {progress.seconds[family] / sum(counts.values()):.2f} s each")
    print(progress)
    return sum(progress.totals()[verdict] for verdict in _FAULTS)


def _examine_marked(case: Case, progress: Progress, path: Path) -> Outcome:
    """Solves with a mark on disk, by which the next run can tell that the process died here."""
    replace(progress, is_solving=True).save(path)
    faulthandler.dump_traceback_later(_SECONDS_UNTIL_HUNG + case.arguments["time_limit"], exit=True)
    try:
        return examine(case)
    finally:
        faulthandler.cancel_dump_traceback_later()
        progress.save(path)


def replay(paths: list[Path], arguments: dict[str, Any]) -> int:
    """Solves stored cases, and returns the number of faults."""
    faults = 0
    for case in (case for path in paths for case in read_cases(path)):
        outcome = examine(case.with_arguments(**arguments))
        faults += outcome.verdict in _FAULTS
        print(f"{case.name}: {outcome.verdict} {outcome.detail}", flush=True)
    return faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("strategy", nargs="?", help="auto by default")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--count", "--models", type=int, default=1000, help="of seeds, each of which is one solve")
    parser.add_argument("--out", type=Path, help="the folder for progress and findings; a temporary one by default")
    parser.add_argument("--replay", type=Path, nargs="+", metavar="FILE")
    parser.add_argument("--family", action="append", choices=list(FAMILIES))
    parser.add_argument("--option", action="append", default=[], metavar="KEY=VALUE", help="an argument of solve")
    parser.add_argument("--solver")
    parser.add_argument("--seconds", type=float, default=1.5, help="the time limit of each solve")
    args = parser.parse_args()
    if args.solver != "gurobi":
        os.environ["BILEVEL_NO_GUROBI"] = "1"
    faulthandler.enable()
    arguments = parse_assignments(args.option, "--option")
    if "pessimistic" in arguments:
        parser.error("each model's true answer is for its own rule on ties, so pessimistic cannot be set")
    arguments |= {key: value for key in ("strategy", "solver") if (value := getattr(args, key))}
    faults = replay(args.replay, arguments) if args.replay else hunt(args, arguments)
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
