"""Hunts for false claims on small random models, each written in several ways.

python benchmarks/hunt.py kkt --models 20000 [--first-seed 0] [--family linear]... [--solver gurobi]
"""

import argparse
import collections
import itertools
import os
import sys
import time

from hunting.families import FAMILIES
from hunting.judging import Finding, examine

from bilevel.toolkit import parse_assignments


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("strategy")
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--family", action="append", choices=list(FAMILIES))
    parser.add_argument("--option", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--solver")
    parser.add_argument("--seconds", type=float, default=1.0, help="for each model")
    args = parser.parse_args()
    if args.solver != "gurobi":
        os.environ["BILEVEL_NO_GUROBI"] = "1"
    options = parse_assignments(args.option, "--option")
    counts: collections.Counter[str] = collections.Counter()
    in_a_row = 0
    for seed in itertools.count(args.first_seed):
        for family in args.family or FAMILIES:
            try:
                findings = examine(family, seed, args.strategy, args.solver, args.seconds, **options)
            except Exception as error:
                findings = [Finding(0, "crashed", repr(error))]
            for writing, verdict, detail in findings:
                counts[verdict] += 1
                in_a_row = 0 if verdict == "false" else in_a_row + (verdict not in ("declined", "crashed"))
                if detail:
                    print(f"{verdict}: {family}, seed {seed}, writing {writing}: {detail}", flush=True)
        solved = counts.total() - counts["declined"]
        is_done = solved >= args.models or (not solved and counts["declined"] > args.models)
        if is_done or seed % 25 == 24:
            tally = ", ".join(
                f"{counts[verdict]} {verdict}" for verdict in ("proven", "open", "caught", "false", "crashed")
            )
            print(f"seed {seed}: {tally}; {in_a_row} in a row; {time.process_time():.0f} s of CPU", flush=True)
        if is_done:
            break
    return int(counts["false"] + counts["crashed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
