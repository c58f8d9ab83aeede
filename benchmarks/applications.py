"""`auto` with one worker, on the catalogue's application families, against a method made for each.

python benchmarks/applications.py [--family flow]... [--seeds 3] [--time-limit 60]

Times are CPU seconds, without imports or the building of the Pyomo model.
"""

import argparse
import time

from common import geometric_mean, machine, use_free_solvers_on_one_core

FAMILIES = {
    "flow": ("network-interdiction", {"target": "flow", "rows": 12, "columns": 12, "budget": 12}),
    "path": ("network-interdiction", {"target": "path", "rows": 9, "columns": 9, "budget": 12}),
    "risk": ("network-design", {"goal": "risk", "rows": 4, "columns": 5, "trips": 10}),
    "congestion": ("network-design", {"goal": "congestion", "rows": 3, "columns": 4, "trips": 8}),
    "lasso": ("hyperparameter-tuning", {"penalty": "lasso", "features": 12, "samples": 60}),
    "ridge": ("hyperparameter-tuning", {"penalty": "ridge", "features": 12, "samples": 60}),
}


def cpu_timed(work, *arguments, **keywords):
    started = time.process_time()
    return work(*arguments, **keywords), time.process_time() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--family", choices=FAMILIES, action="append")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    use_free_solvers_on_one_core()
    import hand_made

    import bilevel

    print(machine())
    bilevel.solve(bilevel.load("textbook"), workers=1)
    disagreements = 0
    for family in arguments.family or FAMILIES:
        (name, parameters), runs = FAMILIES[family], []
        for seed in range(arguments.seeds):
            model = bilevel.load(name, seed=seed, **parameters)
            value, theirs = cpu_timed(getattr(hand_made, family), model)
            result, ours = cpu_timed(bilevel.solve, model, time_limit=arguments.time_limit, workers=1)
            differ = result.status == "optimal" and abs(result.objective - value) > 3e-4 * abs(value)
            disagreements += differ
            runs.append((theirs, ours))
            print(
                f"{family:11}{seed:2}  hand-made {theirs:5.2f} s  auto {ours:5.2f} s {result.status} {result.strategy}",
                f"optima differ: hand-made {value:.7g}, certified {result.objective:.7g}" if differ else "",
                flush=True,
            )
        theirs, ours = map(geometric_mean, zip(*runs, strict=True))
        print(f"{family}: hand-made {theirs:.2f} s, auto {ours:.2f} s, ratio {ours / theirs:.1f}\n")
    return int(disagreements > 0)


if __name__ == "__main__":
    raise SystemExit(main())
