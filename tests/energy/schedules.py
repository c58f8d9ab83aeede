"""Devices once more, from their table alone: as linear programs for SciPy, and as lists of their vertices."""

from dataclasses import replace
from itertools import combinations, pairwise, product

import numpy as np
from energy import oracle
from scipy.optimize import linprog, minimize


def program(device, periods):
    """Balances, needs, upper bounds, the device's own costs, and the matrix that gives the metered load."""
    eye = np.eye(periods)
    if device.kind == "battery":
        balances = np.hstack([-device.efficiency * eye, eye / device.efficiency, eye - np.roll(eye, 1, axis=0)])
        upper, costs = (np.repeat(x, periods) for x in ([device.power] * 2 + [device.energy], [0, device.cost, 0]))
        return balances, np.zeros(periods), upper, costs, np.hstack([eye, -eye, 0 * eye])
    day, delay, period = np.array([(d, k, t) for d, own in enumerate(device.windows) for k, t in enumerate(own)]).T
    days = np.eye(len(device.windows))
    needs, upper = np.full(len(days), device.energy), np.full(len(day), device.power)
    return days[:, day], needs, upper, device.cost * delay, eye[:, period]


def least_cost(device, prices):
    balances, needs, upper, costs, meter = program(device, len(prices))
    return linprog(costs + prices @ meter, A_eq=balances, b_eq=needs, bounds=np.c_[0 * upper, upper]).fun


def vertices(device, periods):
    """A row for each: the metered load, and then the device's own cost."""
    balances, needs, upper, costs, meter = program(device, periods)
    found = []
    for basis in map(list, combinations(range(len(upper)), len(needs))):
        if abs(np.linalg.det(balances[:, basis])) > 1e-9:
            x = np.insert(
                list(product((0.0, 1.0), repeat=len(upper) - len(basis))), basis - np.arange(len(basis)), 0, 1
            )
            x *= upper
            x[:, basis] = np.linalg.solve(balances[:, basis], (needs - x @ balances.T).T).T
            found += list(x[np.all((x > -1e-12) & (x < upper + 1e-12), axis=1)] @ np.c_[meter.T, costs])
    return np.array(found)[np.unique(np.round(found, 10) + 0.0, axis=0, return_index=True)[1]]


def best_answers(case, prices, tie=1e-7):
    """For each device, the vertices that are best for it."""
    for device, own in zip(case.market.devices, _prices_seen(case, prices), strict=True):
        options = vertices(device, len(own))
        costs = options @ [*own, 1]
        yield options[costs <= costs.min() + tie * own.max() * device.energy]


def outcome(case, prices, schedules):
    """The revenue before the peak's cost, the total load, and each rule's relative slack.

    Energy limits count as rules, so this holds only for tariffs at which none binds.
    """
    market, rules = case.market, case.rules
    revenue, total, slacks, groups = 0.0, 0.0, [], {}
    for c, own in zip(market.classes, prices, strict=True):
        uses = oracle.answers(replace(case, rules=rules | {"energy_allowance": np.inf}), c, own)
        slacks.append(1 + rules["energy_allowance"] - np.sum(uses, axis=1) / c.baseline.sum(axis=1))
        load = c.profile_shares @ uses
        line = (c.price_line[0] * load + c.price_line[1]) / c.current_price
        cost, today = oracle.net_cost(c, own, uses), oracle.net_cost(c, c.current_price, c.baseline)
        for device, schedule in zip(market.devices, schedules, strict=True):
            if device.owner == c.name:
                load = load + device.share * schedule[:-1]
                cost += device.share * (schedule @ [*own, 1])
                today += device.share * _cost_at_a_flat_price(device, c.current_price)
        revenue += market.customers * c.share * (own - market.supply_cost) @ load
        total = total + market.customers * c.share * load
        slacks += [*(rules["price_band"] * line + s * (own / c.current_price - line) for s in (-1, 1))]
        slacks.append([1 + rules["net_cost_allowance"] - cost / today])
        groups.setdefault(c.group, []).append((c.share, own / market.classes[0].current_price))
    means = [sum(s * p for s, p in groups[g]) / sum(s for s, _ in groups[g]) for g in sorted(groups)]
    slacks += [rules["equity_ratio"] * following - this for this, following in pairwise(means)]
    if "peak_limit" in rules:
        slacks.append(1 - total / rules["peak_limit"])
    return revenue, total, np.concatenate(slacks)


def enumerated(case, margin=0.0):
    """The most that is earned with every device at a vertex, which beats its others by the margin; -inf if nothing is.

    Each choice of vertices leaves a smooth problem in the prices and the peak, which SLSQP solves.
    """
    market, flat, periods = case.market, case.flat, len(case.market.periods)
    leads = np.arange(periods)
    for block in case.blocks:
        leads[np.array(block) - 1] = block[0] - 1
    leads = np.unique(leads, return_inverse=True)[1]
    options = [vertices(device, periods) for device in market.devices]
    size, best = market.load_today.max(), -np.inf
    for choice in product(*(range(len(own)) for own in options)):
        chosen = [own[k] for own, k in zip(options, choice, strict=True)]
        rivals = [np.delete(own, k, axis=0) - own[k] for own, k in zip(options, choice, strict=True)]
        known = {}

        def terms(x, chosen=chosen, rivals=rivals, known=known):
            """What is minimised, and then the slacks."""
            if (key := x.tobytes()) not in known:
                prices = flat * x[1:].reshape(len(flat), -1)[:, leads]
                revenue, total, slacks = outcome(case, prices, chosen)
                seen = zip(rivals, _prices_seen(case, prices), market.devices, strict=True)
                lead = [others @ [*own, 1] / (flat.max() * device.energy) - margin for others, own, device in seen]
                loss = case.rules.get("peak_cost", 0.0) * x[0] - revenue / size
                known[key] = np.concatenate([[loss / flat.max()], x[0] - total / size, slacks, *lead])
            return known[key]

        start = np.ones(1 + len(flat) * (leads.max() + 1))
        rows, bounds = {"type": "ineq", "fun": lambda x: terms(x)[1:]}, [(1e-3, 20)] * len(start)
        found = minimize(
            lambda x: terms(x)[0], start, bounds=bounds, constraints=rows, options={"maxiter": 25}, tol=1e-9
        )
        if terms(found.x)[1:].min() > -1e-8:
            best = max(best, -terms(found.x)[0] * flat.max() * size)
    return best


def _prices_seen(case, prices):
    by_name = {c.name: own for c, own in zip(case.market.classes, prices, strict=True)}
    return [by_name[device.owner] for device in case.market.devices]


def _cost_at_a_flat_price(device, price):
    """A battery rests, and a shiftable load runs as early as it can."""
    return sum(
        (price + device.cost * k) * min(max(device.energy - k * device.power, 0), device.power)
        for window in device.windows
        for k in range(len(window))
    )
