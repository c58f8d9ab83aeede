"""Solves the gallery's problems, draws their pictures, and writes their CPU seconds into docs/gallery.md.

python benchmarks/gallery.py [NAME]...
"""

import argparse
import io
import re
import runpy
import time
from pathlib import Path

from common import use_free_solvers_on_one_core

use_free_solvers_on_one_core()

import numpy as np  # noqa: E402
import pyomo.environ as pyo  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from PIL import Image  # noqa: E402

import bilevel  # noqa: E402
from bilevel.problems.energy_pricing import Tariff  # noqa: E402

ROOT = Path(__file__).parent.parent
PAGE, PICTURES = ROOT / "docs" / "gallery.md", ROOT / "docs" / "gallery"
LEADER, FOLLOWER, NEUTRAL = "#D55E00", "#0072B2", "#C4C9D1"
COLOURS_IN_A_FILE = 128


def solved(name, **parameters):
    """Returns a catalogue problem at its proven optimum, the result, and a sentence with the time."""
    model = bilevel.load(name, **parameters)
    started = time.process_time()
    result = bilevel.solve(model, workers=1, time_limit=120)
    seconds = time.process_time() - started
    if result.status != "optimal":
        raise RuntimeError(f"{name} was not proven:\n{result}")
    return model, result, f"proven optimal by `{result.strategy}` in {seconds:.1f} CPU seconds"


def recipe(name):
    """Returns the names that a script of examples/recipes defines."""
    return runpy.run_path(str(ROOT / "examples" / "recipes" / f"{name}.py"))


def timed_recipe(work):
    """Returns the work's value, and a sentence with the time."""
    started = time.process_time()
    value = work()
    return value, f"{time.process_time() - started:.1f} CPU seconds for the whole loop"


def legend(ax):
    """Puts a legend above the axes, with each label once."""
    handles, labels = ax.get_legend_handles_labels()
    unique = dict(zip(labels, handles, strict=True))
    ax.legend(unique.values(), unique, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)


def ends(arc, columns):
    """Returns the x and the y of an arc's two ends, in a grid whose nodes are numbered along the rows."""
    return [node % columns for node in arc], [-(node // columns) for node in arc]


def draw_grid(ax, rows, columns, traffic, label):
    """Draws the roads, and over them the traffic of each arc as a line's width."""
    for row in range(rows):
        ax.plot(range(columns), [-row] * columns, "o-", color=NEUTRAL, lw=1, ms=4, zorder=0)
    for column in range(columns):
        ax.plot([column] * 2, [0, 1 - rows], color=NEUTRAL, lw=1, zorder=0)
    most = max(traffic.values())
    for arc, amount in traffic.items():
        if amount > 1e-3 * most:
            ax.plot(*ends(arc, columns), color=FOLLOWER, lw=1 + 6 * amount / most, solid_capstyle="round", label=label)
    ax.set_axis_off()


def mark_roads(ax, arcs, columns, label):
    for arc in arcs:
        x, y = map(np.mean, ends(arc, columns))
        ax.plot(x, y, "X", color=LEADER, ms=11, mec="white", label=label)


def road_traffic(flows):
    """Adds up (weight, flow variable) pairs by road, over both directions."""
    traffic = {}
    for weight, flow in flows:
        for arc, variable in flow.items():
            road = min(arc), max(arc)
            traffic[road] = traffic.get(road, 0) + weight * variable.value
    return traffic


def energy_pricing(ax):
    model, result, sentence = solved("energy-pricing")
    prices = Tariff.of(model, result).prices
    for name in prices:
        ax.step(range(1, len(prices) + 1), prices[name], where="mid", label=name.replace("_", " "))
    ax.axhline(0.1, color="black", ls=":", label="today")
    ax.set(xlabel="hour", ylabel="price, $ per kWh")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return sentence


def toll_setting(ax):
    model, _, sentence = solved("toll-setting", toll_share=0.3, commodities=12)
    draw_grid(ax, 4, 5, road_traffic((1, trip.flow) for trip in model.commodity.values()), "trips")
    used = {arc for trip in model.commodity.values() for arc, flow in trip.flow.items() if flow.value > 0.5}
    paid = {}
    for arc in sorted(used & set(model.toll)):
        paid.setdefault((min(arc), max(arc)), []).append(f"{model.toll[arc].value:.1f}")
    for road, tolls in paid.items():
        x, y = map(np.mean, ends(road, 5))
        box = {"boxstyle": "round", "color": LEADER}
        ax.text(x, y, " / ".join(tolls), color="white", ha="center", va="center", bbox=box)
    ax.scatter([], [], marker="s", color=LEADER, label="toll paid, for each direction in use")
    legend(ax)
    return sentence


def strategic_bidding(ax):
    model, _, sentence = solved("strategic-bidding", periods=6)
    markets = list(model.market.values())
    periods = range(1, len(markets) + 1)
    ax.bar(periods, [market.dual(market.balance).value for market in markets], color=FOLLOWER, label="market price")
    for bid in model.bid.values():
        ax.axhline(bid.value, color=LEADER, lw=2, label="the generator's bids")
    ax.set(xlabel="period", ylabel="price")
    legend(ax)
    return sentence


def network_interdiction(ax):
    rows, columns = 5, 9
    model, _, sentence = solved("network-interdiction", rows=rows, columns=columns, budget=4)
    flow = {arc: model.user.flow[arc].value for arc in model.attack}
    net_flow = {arc: flow[arc] - flow[arc[::-1]] for arc in flow}
    draw_grid(ax, rows, columns, net_flow, "maximum flow, from left to right")
    mark_roads(ax, [arc for arc, attack in model.attack.items() if attack.value > 0.5], columns, "destroyed")
    legend(ax)
    return sentence


def knapsack_interdiction(ax):
    model, _, sentence = solved("knapsack-interdiction", size=30)
    weights = linear_coefficients(model.packer.capacity.body, model.packer.pack)
    profits = linear_coefficients(model.packer.profit.expr, model.packer.pack)
    is_removed = np.array([variable.value > 0.5 for variable in model.remove.values()])
    is_packed = np.array([variable.value > 0.5 for variable in model.packer.pack.values()])
    groups = [
        (is_removed, "X", LEADER, "removed"),
        (is_packed, "o", FOLLOWER, "packed"),
        (~is_removed & ~is_packed, "o", NEUTRAL, "left"),
    ]
    for chosen, marker, colour, label in groups:
        ax.plot(weights[chosen], profits[chosen], marker, color=colour, ms=8, label=label)
    ax.set(xlabel="an item's weight", ylabel="its profit")
    legend(ax)
    return sentence


def linear_coefficients(expression, variables):
    return np.array(pyo.differentiate(expression, wrt_list=list(variables.values())))


def network_design(ax):
    model, _, sentence = solved("network-design")
    flows = [(trucks, model.carrier[k].flow) for k, (_, _, trucks) in enumerate(model.trips)]
    draw_grid(ax, 4, 5, road_traffic(flows), "trucks")
    mark_roads(ax, [road for road, is_open in model.open.items() if is_open.value < 0.5], 5, "closed")
    legend(ax)
    return sentence


def hyperparameter_tuning(ax):
    model, result, sentence = solved("hyperparameter-tuning", features=12, samples=36)
    weights = np.geomspace(0.01, 36, 40)
    errors, _ = bilevel.Evaluator(model)(weights[:, None])
    ax.semilogx(weights, errors, color=FOLLOWER, label="at the folds' best fits")
    ax.plot(result.values["weight"], result.objective, "*", color=LEADER, ms=14, label="optimum")
    ax.set(xlabel="weight of the lasso penalty", ylabel="validation error")
    legend(ax)
    return sentence


def defender_attacker_defender(ax):
    script = recipe("defender_attacker_defender")
    (protected, _, _), sentence = timed_recipe(script["solve"])
    plants = script["PLANTS"]
    worst = script["attacker_problem"](2)
    worst.protected.store_values({plant: int(plant in protected) for plant in plants})
    bilevel.solve(worst, workers=1)
    for plant in plants:
        is_lost = worst.hit[plant].value > 0.5 and plant not in protected
        name = f"{plant}\n(protected)" if plant in protected else plant
        colour, label = (LEADER, "capacity destroyed") if is_lost else (NEUTRAL, "capacity")
        ax.bar(name, script["CAPACITY"][plant], color=colour, label=label)
        ax.bar(name, worst.operator.output[plant].value, width=0.5, color=FOLLOWER, label="output")
    legend(ax)
    return sentence


def two_stage_robust(ax):
    script = recipe("two_stage_robust")
    (capacities, _, _), sentence = timed_recipe(script["solve"])
    nature = script["natures_problem"](1.5)
    nature.capacity.store_values(capacities)
    bilevel.solve(nature, workers=1)
    towns = [f"town {town}" for town in script["TOWNS"]]
    surges = [script["SURGE"][town] * nature.surge[town].value for town in script["TOWNS"]]
    ax.bar([f"depot {depot}" for depot in capacities], list(capacities.values()), color=FOLLOWER, label="capacity")
    ax.bar(towns, script["DEMAND"], color=NEUTRAL, label="usual demand")
    ax.bar(towns, surges, bottom=script["DEMAND"], color=LEADER, label="worst surge")
    legend(ax)
    return sentence


def several_leaders(ax):
    script = recipe("several_leaders")
    game = script["build"]()
    _, sentence = timed_recipe(lambda: script["diagonalize"](game))
    equilibrium = [output.value for output in game.output.values()]
    game = script["build"]()
    path = [(0, 0)]
    for firm in ["north", "south"] * 3:
        script["solve_for"](game, firm, may_move=True)
        path.append([output.value for output in game.output.values()])
    ax.plot(*np.transpose(path), "o-", color=FOLLOWER, ms=4, label="the leaders move in turn")
    ax.plot(*equilibrium, "*", color=LEADER, ms=14, label="equilibrium")
    ax.set(xlabel="north's output", ylabel="south's output")
    legend(ax)
    return sentence


def from_matrices(ax):
    lower_rows = ([[-25], [1], [2], [-2]], [[20], [2], [-1], [-10]], [30, 10, 15, -15])
    model = recipe("from_matrices")["from_matrices"](
        ([-1], [-10], [1]), None, lower_rows, x_bounds=(0, 10), y_bounds=(0, np.inf), x_integer=True, y_integer=True
    )
    started = time.process_time()
    result = bilevel.solve(model, workers=1)
    seconds = time.process_time() - started
    ax.figure.set_size_inches(7, 4.4)
    bilevel.plot_problem(model, result, ax)
    return f"{result.status} by `{result.strategy}` in {seconds:.2f} CPU seconds"


ENTRIES = {
    entry.__name__: entry
    for entry in (
        energy_pricing,
        toll_setting,
        strategic_bidding,
        network_interdiction,
        knapsack_interdiction,
        network_design,
        hyperparameter_tuning,
        defender_attacker_defender,
        two_stage_robust,
        several_leaders,
        from_matrices,
    )
}


def save_small(figure, path):
    """Writes a PNG with a small palette, which takes a third of the space."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    image = Image.open(buffer).convert("RGB")
    image.quantize(COLOURS_IN_A_FILE, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def write_time(name, sentence):
    """Replaces the first line on time after the entry's picture."""
    pattern = rf"(\(gallery/{name}\.png\).*?^Time: )[^\n]*"
    text, count = re.subn(pattern, rf"\g<1>{sentence}.", PAGE.read_text(encoding="utf-8"), count=1, flags=re.S | re.M)
    if not count:
        raise RuntimeError(f"{PAGE.name} has no entry for {name}.")
    PAGE.write_text(text, encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"all by default: {', '.join(ENTRIES)}")
    names = parser.parse_args().names or list(ENTRIES)
    if unknown := set(names) - set(ENTRIES):
        parser.error(f"there is no entry {min(unknown)}")
    PICTURES.mkdir(exist_ok=True)
    for name in ("textbook", "toll-setting", "knapsack-interdiction"):
        solved(name)  # The first solves pay for the imports.
    for name in names:
        figure = Figure(figsize=(7, 2.9), layout="constrained")
        ax = figure.add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
        sentence = ENTRIES[name](ax)
        save_small(figure, PICTURES / f"{name}.png")
        write_time(name, sentence)
        print(f"{name}: {sentence}", flush=True)


if __name__ == "__main__":
    main()
