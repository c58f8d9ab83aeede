"""This version against another one, on short solves, where fixed costs show most.

    python benchmarks/releases.py OTHER_PYTHON [--runs 9]

OTHER_PYTHON is the interpreter of an environment that holds the other version. The two take turns, so that both meet
the same load. The exit code is 1 if a solve takes a fifth longer here, beyond the 50 ms that the audit may add.
"""

import argparse
import statistics
import subprocess
import sys
from functools import partial

from common import machine, timed, use_free_solvers_on_one_core

SLOWER, AUDIT_SECONDS = 1.2, 0.05


def solving(problem, strategy, **parameters):
    import bilevel

    return partial(bilevel.solve, bilevel.load(problem, **parameters), strategy)


def by_kkt(family, size):
    import kkt_families

    import bilevel

    return partial(bilevel.solve, kkt_families.bilevel_model(getattr(kkt_families, family)(size, 0)), "kkt")


def many_followers():
    from many_followers import reformulate_and_certify, shoppers

    return partial(reformulate_and_certify, shoppers(500))


WORK = {
    "tariff-decomposition, scenario 1": partial(solving, "energy-pricing", "tariff-decomposition"),
    "tariff-decomposition, scenario 2": partial(solving, "energy-pricing", "tariff-decomposition", scenario=2),
    "iterative-cuts": partial(solving, "energy-pricing", "iterative-cuts"),
    "kkt, linear, 50": partial(by_kkt, "linear", 50),
    "kkt, quadratic, 50": partial(by_kkt, "quadratic", 50),
    "kkt, pricing, 12": partial(by_kkt, "pricing", 12),
    "branch-and-cut, knapsack interdiction": partial(solving, "knapsack-interdiction", "branch-and-cut"),
    "500 followers": many_followers,
}


def serve():
    """Answers each name with the seconds that its work takes."""
    for line in sys.stdin:
        print(timed(WORK[line.strip()]())[1], flush=True)


def ask(worker, name):
    print(name, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other_python")
    parser.add_argument("--runs", type=int, default=9)
    arguments = parser.parse_args()
    use_free_solvers_on_one_core()
    print(machine())
    start = partial(subprocess.Popen, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    missed = 0
    with (
        start([sys.executable, __file__, "--serve"]) as here,
        start([arguments.other_python, __file__, "--serve"]) as other,
    ):
        for name in WORK:
            runs = [(ask(here, name), ask(other, name)) for _ in range(arguments.runs)]
            ours, theirs = map(statistics.median, zip(*runs, strict=True))
            missed += (is_slow := ours > SLOWER * theirs + AUDIT_SECONDS)
            print(f"{name:40}{ours:7.3f} s against {theirs:6.3f} s {ours / theirs:5.2f} times", "MISSED" * is_slow)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(serve() if sys.argv[1:] == ["--serve"] else main())
