"""Finds the best known values and bounds of examples/pricing_suite.toml, and with --write enters them there.

Each market gets `tariff-decomposition` on one core. A value or a bound is replaced only by a better one. The limit
is in CPU seconds, so that a busy machine gives the same figures.
"""

import argparse
import math
import re
import time
import tomllib
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from unittest import mock

from common import use_free_solvers_on_one_core

SUITE = Path(__file__).parents[1] / "examples" / "pricing_suite.toml"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("patterns", nargs="*", default=["*"], help="labels, such as 'hard-*'")
    parser.add_argument("--cpu-seconds", type=float, default=60.0)
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    use_free_solvers_on_one_core()
    import bilevel
    from bilevel.clock import Clock

    for entry in tomllib.loads(SUITE.read_text(encoding="utf-8"))["problems"]:
        if not any(fnmatchcase(entry["label"], pattern) for pattern in arguments.patterns):
            continue
        model = bilevel.load(entry["target"], **entry["parameters"])
        with mock.patch("bilevel.engine.solving.Clock", partial(Clock, timer=time.process_time)):
            result = bilevel.solve(model, "tariff-decomposition", time_limit=arguments.cpu_seconds, workers=1)
        print(entry["label"], result.status, result.objective, result.bound, f"{result.seconds:.1f} s", flush=True)
        if arguments.write and result.gap is not None:
            # Revenue is maximized, so a value is rounded down and a bound up.
            value = max(math.floor(100 * result.objective) / 100, entry.get("best_known", -math.inf))
            bound = min(math.ceil(100 * result.bound) / 100, entry.get("bound", math.inf))
            enter(entry["label"], value, bound)


def enter(label: str, value: float, bound: float) -> None:
    """Rewrites the end of the market's line."""
    line = re.compile(rf'(label = "{label}", .*?\}}).*')
    text = line.sub(rf"\1, best_known = {value:.2f}, bound = {bound:.2f} }},", SUITE.read_text(encoding="utf-8"))
    SUITE.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
