"""CPU seconds of a sweep with and without warm starts, of a follower solved by Kruskal, and of the log and callback."""

from common import machine, use_free_solvers_on_one_core

use_free_solvers_on_one_core()

import argparse  # noqa: E402
import contextlib  # noqa: E402
import io  # noqa: E402
import itertools  # noqa: E402
import random  # noqa: E402
import statistics  # noqa: E402
import time  # noqa: E402

import networkx as nx  # noqa: E402
import pyomo.environ as pyo  # noqa: E402

import bilevel  # noqa: E402


def cpu_seconds(work):
    started = time.process_time()
    value = work()
    return value, time.process_time() - started


def knapsack_interdiction(items=25):
    """The leader bans items within `model.budget`, so that the best packing is worth least."""
    draw = random.Random(items)
    effort, weight, profit = ([draw.randint(1, 100) for _ in range(items)] for _ in range(3))
    model = pyo.ConcreteModel()
    model.budget = pyo.Param(initialize=0, mutable=True)
    model.ban = ban = pyo.Var(range(items), domain=pyo.Binary)
    model.spent = pyo.Constraint(expr=sum(effort[i] * ban[i] for i in ban) <= model.budget)
    model.packer = packer = bilevel.Follower()
    packer.take = take = pyo.Var(range(items), domain=pyo.Binary)
    packer.room = pyo.Constraint(expr=sum(weight[i] * take[i] for i in take) <= sum(weight) // 3)
    packer.allowed = pyo.Constraint(range(items), rule=lambda _, i: take[i] <= 1 - ban[i])
    packer.profit = pyo.Objective(expr=sum(profit[i] * take[i] for i in take), sense=pyo.maximize)
    model.profit = pyo.Objective(expr=packer.profit.expr)
    return model


def sweep(_):
    print("| Sweep over 12 budgets | CPU seconds | Seconds to the first incumbent, median |\n|---|---|---|")
    optima = []
    for warmstart in (False, None):
        model = knapsack_interdiction()

        def run(model=model, warmstart=warmstart):
            results = []
            for budget in range(100, 400, 25):
                model.budget = budget
                results.append(bilevel.solve(model, workers=1, warmstart=warmstart))
            return results

        results, seconds = cpu_seconds(run)
        firsts = [next(e["seconds"] for e in each.history if e["event"] == "incumbent") for each in results]
        optima.append([(each.status, round(each.objective)) for each in results])
        print(f"| warmstart={warmstart} | {seconds:.2f} | {statistics.median(firsts):.3f} |")
    assert optima[0] == optima[1]


def tree_interdiction(nodes=14, budget=3):
    """The leader cuts links of a random graph, so that its minimum spanning tree is longest."""
    graph = nx.gnm_random_graph(nodes, 4 * nodes, seed=nodes)
    draw = random.Random(nodes)
    links = list(graph.edges)
    nx.set_edge_attributes(graph, {link: draw.randint(1, 100) for link in links}, "weight")
    model = pyo.ConcreteModel()
    model.cut = pyo.Var(links, domain=pyo.Binary)
    model.budget = pyo.Constraint(expr=sum(model.cut.values()) <= budget)
    model.tree = tree = bilevel.Follower()
    tree.use = pyo.Var(links, domain=pyo.Binary)
    # Node 0 sends one unit to each other node. A negative flow runs against its link's direction.
    tree.flow = pyo.Var(links, bounds=(-nodes, nodes))
    tree.rows = pyo.ConstraintList()
    tree.rows.add(sum(tree.use.values()) == nodes - 1)
    for node in range(1, nodes):
        tree.rows.add(sum(flow * ((j == node) - (i == node)) for (i, j), flow in tree.flow.items()) == 1)
    for link in links:
        tree.rows.add(tree.flow[link] <= nodes * tree.use[link])
        tree.rows.add(-tree.flow[link] <= nodes * tree.use[link])
        tree.rows.add(tree.use[link] <= 1 - model.cut[link])
    tree.length = pyo.Objective(expr=sum(graph.edges[link]["weight"] * tree.use[link] for link in links))
    model.length = pyo.Objective(expr=tree.length.expr, sense=pyo.maximize)
    return model, graph


def longest_tree(graph, budget):
    """The optimum, by branching on the links of the present tree."""
    tree = nx.minimum_spanning_tree(graph)
    lengths = [tree.size("weight")]
    if budget:
        lengths += (longest_tree(nx.restricted_view(graph, (), [link]).copy(), budget - 1) for link in tree.edges)
    return max(lengths)


def solve_by_kruskal(model, graph):
    cut = [link for link, variable in model.cut.items() if variable.value]
    tree = nx.minimum_spanning_tree(nx.restricted_view(graph, (), cut))
    flows = dict.fromkeys(model.cut, 0)
    served = dict.fromkeys(tree, 1)
    for parent, child in reversed(list(nx.bfs_edges(tree, 0))):
        flows[min(parent, child), max(parent, child)] = served[child] if parent < child else -served[child]
        served[parent] += served[child]
    model.tree.flow.set_values(flows, skip_validation=True)
    model.tree.use.set_values({link: int(flow != 0) for link, flow in flows.items()}, skip_validation=True)


def kruskal(time_limit):
    print("| Follower solved by | Status | Best | CPU seconds to it | CPU seconds in all |\n|---|---|---|---|---|")
    for has_function in (False, True):
        model, graph = tree_interdiction()
        if has_function:
            model.tree.solve_with(lambda model=model, graph=graph: solve_by_kruskal(model, graph))
        started = time.process_time()
        found_at = {}

        def watch(entry, started=started, found_at=found_at):
            found_at.setdefault(entry["objective"], time.process_time() - started)

        result = bilevel.solve(model, workers=1, time_limit=time_limit, callback=watch)
        who = "Kruskal" if has_function else "its MIP"
        seconds = f"{found_at[result.objective]:.1f} | {time.process_time() - started:.1f}"
        print(f"| {who} | {result.status} | {result.objective} | {seconds} |")
    print(f"The optimum is {longest_tree(graph, 3):g}.")


class Chatty(bilevel.Strategy):
    """Makes history entries and nothing else, so that whatever they cost shows."""

    ENTRIES = 20_000

    def run(self, problem, search):
        _, seconds = cpu_seconds(lambda: [search.record("step") for _ in range(self.ENTRIES)])
        search.note("microseconds", 1e6 * seconds / self.ENTRIES)


def overhead(_):
    print("| Setting | Microseconds for a history entry | CPU ms for a small solve |\n|---|---|---|")
    settings = {"off": {}, "verbose": {"verbose": True}, "callback": {"callback": lambda entry: None}}
    entries, solves = ({name: [] for name in settings} for _ in range(2))
    for turn, (name, arguments) in itertools.product(range(9), settings.items()):
        model = bilevel.load("textbook")
        with contextlib.redirect_stdout(io.StringIO()):
            solves[name].append(cpu_seconds(lambda m=model, a=arguments: bilevel.solve(m, workers=1, **a))[1])
            if turn < 2:
                entries[name].append(bilevel.solve(model, Chatty(), **arguments).details["microseconds"])
    for name in settings:
        print(f"| {name} | {min(entries[name]):.1f} | {1000 * statistics.median(solves[name]):.0f} |")


if __name__ == "__main__":
    parts = {"sweep": sweep, "kruskal": kruskal, "overhead": overhead}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="by default all")
    parser.add_argument("--time-limit", type=float, default=60.0, help="for each solve of `kruskal`")
    arguments = parser.parse_args()
    print(machine())
    bilevel.solve(bilevel.load("textbook"), workers=1)  # Imports are not measured.
    for name in [arguments.part] if arguments.part else parts:
        parts[name](arguments.time_limit)
