"""What an expert would write for each application family. Each returns the optimum of a catalogue model."""

import itertools

import highspy
import networkx as nx
import numpy as np
from scipy.optimize import minimize_scalar


def _solver():
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("mip_rel_gap", 1e-4)
    return highs


def _attacker(model):
    """Binaries within the budget, and the source and the sink."""
    highs = _solver()
    attack = {arc: highs.addBinary() for arc in model.attack}
    highs.addConstr(highs.qsum(model.effort[arc] * attack[arc] for arc in attack) <= model.budget.ub)
    return highs, attack, len(model.user.balance), len(model.user.balance) + 1


def flow(model):
    """Wood's MILP: a cut, and the arcs to destroy in it."""
    highs, attack, source, sink = _attacker(model)
    side = [highs.addIntegral(int(node == sink), int(node != source)) for node in range(sink + 1)]
    for arc in model.user.flow:
        paid = attack[arc] + highs.addVariable(obj=model.capacity[arc]) if arc in attack else 0
        highs.addConstr(side[arc[1]] - side[arc[0]] - paid <= 0)
    highs.run()
    return highs.getObjectiveValue()


def path(model):
    """Israeli and Wood's MILP in the nodes' potentials."""
    highs, attack, source, sink = _attacker(model)
    reached = [highs.addVariable(0, 0 if node == source else highspy.kHighsInf) for node in range(sink + 1)]
    for arc in model.user.flow:
        time = model.length[arc] + model.delay[arc] * attack[arc] if arc in attack else 0
        highs.addConstr(reached[arc[1]] - reached[arc[0]] - time <= 0)
    highs.maximize(reached[sink])
    return highs.getObjectiveValue()


def risk(model):
    """Each carrier's flow, potentials and strong duality. No simple path is longer than all roads together."""
    highs, network = _solver(), nx.DiGraph(list(model.length))
    opened = {road: highs.addBinary() for road in model.open}
    longest = sum(sorted(model.length[road] for road in opened)[-len(network) :])
    for origin, destination, trucks in model.trips:
        used = {arc: highs.addBinary(obj=trucks * model.exposure[arc]) for arc in network.edges}
        reached = {node: highs.addVariable(0, 0 if node == origin else longest) for node in network}
        for node in network:
            net = highs.qsum(used[node, other] - used[other, node] for other in network[node])
            highs.addConstr(net == (node == origin) - (node == destination))
        for (a, b), is_open in opened.items():
            highs.addConstr(used[a, b] + used[b, a] <= is_open)
            for tail, head in ((a, b), (b, a)):
                highs.addConstr(reached[head] - reached[tail] <= model.length[a, b] + longest * (1 - is_open))
        highs.addConstr(highs.qsum(model.length[arc] * used[arc] for arc in used) <= reached[destination])
    highs.run()
    return highs.getObjectiveValue()


def congestion(model):
    """The equilibrium of every plan within the budget."""
    plans = (plan for size in range(int(model.budget.ub) + 1) for plan in itertools.combinations(model.open, size))
    return min(_equilibrium_time(model, set(model.open) - set(plan)) for plan in plans)


def _equilibrium_time(model, unbuilt):
    """Gradient projection over the paths in use."""
    arcs = [arc for arc in model.free_time if tuple(sorted(arc)) not in unbuilt]
    free, room = np.array([(model.free_time[arc], model.capacity[arc]) for arc in arcs], dtype=float).T
    network = nx.DiGraph((*arc, {"at": k}) for k, arc in enumerate(arcs))
    volume, in_use = np.zeros(len(arcs)), [{} for _ in model.trips]

    def times():
        return free * (1 + 0.15 * (volume / room) ** 4)

    sweep, regret = 0, 0.0
    while sweep < 2 or regret > 1e-7 * volume @ times():
        regret = 0.0
        for (origin, destination, cars), flows in zip(model.trips, in_use, strict=True):
            now = times().tolist()
            nodes = nx.dijkstra_path(network, origin, destination, lambda _, __, arc, now=now: now[arc["at"]])
            best = frozenset(network[a][b]["at"] for a, b in itertools.pairwise(nodes))
            flows.setdefault(best, 0.0 if sweep else cars)
            volume[list(best)] += 0.0 if sweep else cars
            for other in [way for way, cars in flows.items() if cars > 0 and way != best]:
                left, joined, now = list(other - best), list(best - other), times()
                lead, slopes = now[left].sum() - now[joined].sum(), 0.6 * free * volume**3 / room**4
                moved = np.clip(lead / (slopes[left + joined].sum() + 1e-12), 0, flows[other])
                regret += max(lead, 0) * flows[other]
                flows[other], flows[best] = flows[other] - moved, flows[best] + moved
                volume[left] -= moved
                volume[joined] += moved
        sweep += 1
    return volume @ times()


def _tuned(model, fit):
    """A scan of 200 weights, refined around the best. It proves nothing."""
    inputs, outputs, count = np.array(model.inputs), np.array(model.outputs), len(model.fold)
    folds = [np.arange(len(outputs)) % count == k for k in range(count)]
    normal = [(inputs[~out].T @ inputs[~out], inputs[~out].T @ outputs[~out]) for out in folds]

    def error(weight):
        fits = (fit(*equations, weight) for equations in normal)
        misses = [outputs[out] - inputs[out] @ w for out, w in zip(folds, fits, strict=True)]
        return np.mean(np.concatenate(misses) ** 2)

    weights = np.geomspace(*model.weight.bounds, 200)
    best = int(np.argmin([error(weight) for weight in weights]))
    return minimize_scalar(error, bounds=(weights[max(best - 1, 0)], weights[min(best + 1, 199)])).fun


def ridge(model):
    return _tuned(model, lambda gram, pull, weight: np.linalg.solve(gram + weight * np.eye(len(pull)), pull))


def lasso(model):
    def by_coordinates(gram, pull, weight):
        fit, before = np.zeros(len(pull)), np.ones(len(pull))
        while np.abs(fit - before).max() > 1e-7:
            before = fit.copy()
            for j, row in enumerate(gram):
                rest = pull[j] - row @ fit + row[j] * fit[j]
                fit[j] = (rest - min(max(rest, -weight), weight)) / row[j]
        return fit

    return _tuned(model, by_coordinates)
