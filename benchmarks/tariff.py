"""Energy pricing: the speed of its three strategies, and how the whole command scales.

    python benchmarks/tariff.py [--part NAME ...] [--kkt-limit 60] [--classes 5 10 25 50] [--seeds 3]

paper    Both scenarios by tariff-decomposition and kkt, and ten seeds of iterative-cuts.
devices  `auto` on the paper's market with devices, and on generated ones of 10 classes, 48 periods and 20 devices.
scale    `bilevel solve energy-pricing --out` in a new process, on generated files of 5 profiles and 96 periods.
year     The same command on three classes over a quarter and a year of hours, and over a year in calendar blocks.
classes  The same command on 125 and 500 classes over 24 hours.
hard     The paper's market under rules that make energy limits bind or revenue lose its concavity.

The exit code is 1 if a target is missed.
"""

import argparse
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import machine, use_free_solvers_on_one_core
from tariff_markets import CALENDAR, generated, papers_with, written

OPTIMA = {1: 75_935.74, 2: 74_744.30}
FLAT = 72_132.66
GAP = 1e-4
DEVICE_CASES = {
    "no devices": (papers_with(0), 36_015.1),
    "2 shiftable": (papers_with(2), 38_716.8),
    "2 shiftable, peak limit": (papers_with(2) | {"peak_limit": 46_000}, 38_668.2),
    "2 shiftable, 2 batteries": (papers_with(4), 39_404.4),
}
"""With the optima of a separate implementation, on a grid of prices."""
HARD = (
    {"energy_allowance": 0},
    {"scenario": 2, "energy_allowance": 0, "net_cost_allowance": 0.005},
    {"price_band": 0.9},
    {"scenario": 2, "price_band": 1.5, "net_cost_allowance": 0.5},
    {"supply_cost": 0.08},
    {"blocks": "23-6,7-16+21-22,17-20", "price_floor": 0.08, "price_ceiling": 0.15},
)


def target(text, met):
    print(f"  {'met' if met else 'MISSED'}: {text}", flush=True)
    return met


def solved(parameters, strategy, **settings):
    import bilevel

    with tempfile.TemporaryDirectory() as folder:
        model = bilevel.load("energy-pricing", **written(parameters, Path(folder)))
    return bilevel.solve(model, strategy, **settings)


def describe(result):
    objective, gap = (math.nan if x is None else x for x in (result.objective, result.gap))
    return f"{result.status:8} {objective:12,.2f}  gap {gap:8.2e}  {result.seconds:6.2f} s"


def paper(arguments):
    met = []
    for scenario, optimum in OPTIMA.items():
        ours = solved({"scenario": scenario}, "tariff-decomposition")
        print(f"scenario {scenario}  tariff-decomposition  {describe(ours)}")
        close = ours.status == "optimal" and math.isclose(ours.objective, optimum, rel_tol=GAP)
        met.append(target(f"optimal at {optimum:,.2f} in 2 s", close and ours.seconds <= 2))

        general = solved({"scenario": scenario}, "kkt", time_limit=arguments.kkt_limit)
        print(f"scenario {scenario}  kkt                   {describe(general)}")
        near = (e["seconds"] for e in general.history if (e["objective"] or 0) >= optimum * (1 - GAP))
        reached = min(near, default=math.inf)
        met.append(target(f"kkt is within 0.01% in 20 s ({reached:.2f} s)", reached <= 20))
        ratio = general.seconds / ours.seconds
        more = "" if general.status == "optimal" else "more than "
        print(f"  the gap closes {more}{ratio:.0f} times sooner than by kkt")
        met.append(target("kkt alone leaves a gap of 0.1% at most", general.gap is not None and general.gap <= 1e-3))

    runs = [solved({}, "iterative-cuts", seed=seed) for seed in range(10)]
    revenues, seconds = [run.objective or math.nan for run in runs], [run.seconds for run in runs]
    print(
        f"scenario 1  iterative-cuts, seeds 0 to 9: {min(revenues):,.2f} to {max(revenues):,.2f}, "
        f"{statistics.fmean(seconds):.2f} s on average and {max(seconds):.2f} s at most"
    )
    met.append(
        target("each is above the flat tariff in 0.6 s", all(r > FLAT for r in revenues) and max(seconds) <= 0.6)
    )
    return all(met)


def devices(arguments):
    met, solved_values = [], {}
    cases = {name: (market, best, {}) for name, (market, best) in DEVICE_CASES.items()}
    cases["2 shiftable, pessimistic"] = papers_with(2), None, {"pessimistic": True}
    for name, (market, best, settings) in cases.items():
        result = solved(market, "auto", time_limit=60, **settings)
        print(f"{name:28}{describe(result)}")
        solved_values[name] = objective = result.objective or math.nan
        if best is None:
            loss = 1 - objective / solved_values["2 shiftable"]
            met.append(target(f"strict incentives cost under 0.1% ({loss:.4%})", loss <= 1e-3))
        else:
            close = result.status == "optimal" and math.isclose(objective, best, rel_tol=2e-4)
            met.append(target(f"optimal at {best:,.1f} in 10 s", close and result.seconds <= 10))
    for seed in range(arguments.seeds):
        result = solved(generated(10, 48, devices=20, seed=seed), "auto", time_limit=60, gap=5e-3)
        print(f"{f'10 x 48, 20 devices, seed {seed}':28}{describe(result)}")
        met.append(target("a gap of 0.5% in 60 s", result.status == "optimal"))
    return all(met)


def whole_command(market):
    """The result, the wall-clock and CPU seconds, and the peak memory in GB."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        settings = [f"--set={key}={value}" for key, value in written(market, folder).items()]
        command = [sys.executable, "-m", "bilevel", "solve", "energy-pricing", *settings, "--time-limit=600"]
        started, quiet = time.perf_counter(), subprocess.DEVNULL
        with subprocess.Popen([*command, "--out", folder], stdout=quiet, stderr=quiet) as process:
            usage = os.wait4(process.pid, 0)[2]
        seconds = time.perf_counter() - started
        memory = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
        return json.loads((folder / "result.json").read_bytes()), seconds, usage.ru_utime + usage.ru_stime, memory


def growth(label, sizes, market_of):
    """Runs the whole command at each size, and compares the largest with the smallest."""
    met, costs = [], {}
    for size in sorted(sizes):
        result, seconds, cpu, memory = whole_command(market_of(size))
        gap, costs[size] = math.inf if result["gap"] is None else result["gap"], (cpu, memory)
        print(
            f"{label.format(size)}  {result['status']:8} gap {gap:8.2e}  "
            f"solve {result['seconds']:6.1f} s  command {seconds:6.1f} s ({cpu:.1f} s of CPU)  {memory:.2f} GB"
        )
        met.append(target("a gap of 0.1% in 60 s and 2 GB", gap <= 1e-3 and seconds <= 60 and memory <= 2))
    if len(costs) > 1:
        size = max(costs) / min(costs)
        slower, larger = (most / least for most, least in zip(costs[max(costs)], costs[min(costs)], strict=True))
        text = f"about linear: {size:.1f} times the size takes {slower:.1f} times the CPU and {larger:.1f} the memory"
        met.append(target(text, max(slower, larger) <= 1.5 * size))
    return all(met)


def scale(arguments):
    return growth("{:3} x 5 x 96", arguments.classes, lambda n: generated(n, 96, profiles=5, wholesale=False))


def year(_):
    hourly = growth("3 classes, {:3} days", (91, 365), lambda days: generated(3, 24, days=days))
    blocked = growth("in blocks, {:3} days", (365,), lambda days: generated(3, 24, days=days) | {"blocks": CALENDAR})
    return hourly and blocked


def classes(_):
    return growth("{:3} classes x 24", (125, 500), lambda n: generated(n, 24))


def hard(_):
    for parameters in HARD:
        result = solved(parameters, "tariff-decomposition", time_limit=30)
        settings = " ".join(f"{key}={value}" for key, value in parameters.items())
        print(f"{describe(result)}  {result.details['rounds']:3} rounds  {settings}", flush=True)
    return True


def main():
    parts = {part.__name__: part for part in (paper, devices, scale, year, classes, hard)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--part", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--kkt-limit", type=float, default=60, metavar="S")
    parser.add_argument("--classes", type=int, nargs="+", default=[5, 10, 25, 50], metavar="N")
    parser.add_argument("--seeds", type=int, default=3, metavar="N")
    arguments = parser.parse_args()
    use_free_solvers_on_one_core()
    print(machine())
    met = [parts[name](arguments) for name in arguments.part]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
