"""Families of small problems that are shaped like applications.

Where the leader's variable is continuous, a family lists the points among which the optimum must lie: the kinks, jumps
and stationary points of the leader's value.
"""

import itertools
import math
from collections.abc import Iterable
from fractions import Fraction
from random import Random

from .exact import Drawn, enumerated
from .problem import Curve, Level, Problem, Variable
from .rationals import Point, Rational, rational

_BINARY = Variable(0, 1, True)
_NONNEGATIVE = Variable(0, None)
_BESIDE = Fraction(1, 10**12)


def _sum(draw: Random, names: Iterable[str], least: int, most: int) -> str:
    """Returns a linear formula with coefficients from `least` to `most`, but not 0."""
    coefficients = [c for c in range(least, most + 1) if c]
    return " + ".join(f"{draw.choice(coefficients)}*{name}" for name in names)


def _decisions(leader: Level, points: Iterable[Rational], *, jumps: bool = False) -> list[Point] | None:
    """Returns the candidates for a leader's only variable, with its bounds, or None if it is integer.

    At a jump the optimum may be a limit that is not attained, so the points just beside it are candidates too.
    """
    ((name, (lower, upper, integer)),) = leader.variables.items()
    if integer:
        return None
    lower, upper = rational(lower), rational(upper)
    offsets = (-_BESIDE, 0, _BESIDE) if jumps else (0,)
    values = {point + offset for point in (lower, upper, *points) for offset in offsets}
    return [{name: value} for value in values if lower <= value <= upper]


def _splits(total: Rational, first: int, second: int) -> list[Point]:
    """Returns the ends of the segment on which a + b comes closest to `total`, with a <= first and b <= second."""
    total = min(total, first + second)
    return [{"a": a, "b": total - a} for a in (min(total, first), max(0, total - second))]


def penalties(draw: Random) -> Drawn:
    """Depots serve shops at a few units of cost, and pay about a million for each unit of demand that they miss."""
    depots, shops = range(2), range(draw.randint(2, 3))
    shipped = {(d, s): f"ship{d}{s}" for d in depots for s in shops}
    missed = [f"miss{s}" for s in shops]
    fine = draw.choice([10**5, 10**6, 10**6, 5 * 10**6])
    variables = dict.fromkeys([*shipped.values(), *missed], _NONNEGATIVE)
    follower = Level(variables, f"{_sum(draw, shipped.values(), 1, 4)} + {fine}*({' + '.join(missed)})")
    for d in depots:
        supply = f"{draw.randint(0, 4)} + {draw.randint(1, 5)}*grow{d}"
        follower.constraints.append(f"{' + '.join(shipped[d, s] for s in shops)} <= {supply}")
    for s in shops:
        follower.constraints.append(f"{' + '.join(shipped[d, s] for d in depots)} + miss{s} >= {draw.randint(2, 8)}")
    decided = {f"grow{d}": Variable(0, draw.randint(1, 2), True) for d in depots}
    leader = Level(decided, f"{_sum(draw, decided, 1, 6)} + {_sum(draw, variables, -4, 5)}")
    if draw.random() < 0.3:
        leader.constraints.append(f"miss0 <= {draw.randint(0, 3)}")
    return enumerated(Problem(leader, [follower]))


def curvature(draw: Random) -> Drawn:
    """The leader sets the curvature of the follower's cost, x y^2 - b y, and may make it concave."""
    side = draw.choice([-1, 1])
    b, reach = draw.randint(2, 14), draw.randint(2, 6)
    is_integer = draw.random() < 0.5
    # With an integer leader y may take both signs, and a concave cost then has two local minima.
    lower, upper = sorted([side * reach, -side * draw.randint(0, 8) if is_integer else 0])
    follower = Level({"y": Variable(lower, upper)}, f"x*y**2 - {side * b}*y")
    c, d = draw.choice([-2, -1, 1, 2, 3]), draw.choice([-5, -2, 1, 4, 9])
    x = Variable(draw.choice([-3, -1, 0, 1, 1, 2]), draw.randint(3, 9), is_integer)
    leader = Level({"x": x}, f"{c}*x + {side * d}*y")
    cap = draw.randint(1, reach)
    if draw.random() < 0.5:
        leader.constraints.append(f"{side}*y {draw.choice(['<=', '>='])} {cap}")

    def respond(decision: Point) -> list[Point]:
        x = decision["x"]
        candidates = [lower, upper]
        if x > 0 and lower < Fraction(side * b, 2 * x) < upper:
            candidates.append(Fraction(side * b, 2 * x))
        costs = {y: x * y * y - side * b * y for y in candidates}
        return [{"y": y} for y, cost in costs.items() if cost == min(costs.values())]

    points = [Fraction(b, 2 * reach), Fraction(b, 2 * cap), Fraction(math.sqrt(abs(d * b / (2 * c))))]
    return enumerated(Problem(leader, [follower]), _decisions(leader, points), respond)


def flat(draw: Random) -> Drawn:
    """The follower tracks a target under a fourth or sixth power, inside its bounds or in a corner of them."""
    first, second, offset = draw.randint(1, 6), draw.choice([0, 0, 2, 3, 5]), draw.randint(0, 3)
    variables = {"a": Variable(0, first)}
    if second:
        variables["b"] = Variable(0, second)
    miss = f"({' + '.join(variables)} - x - {offset})"
    follower = Level(variables, draw.choice([f"{miss}**4", f"3*{miss}**6", f"{miss}**4 + 2*{miss}**6"]))
    gain = f"{draw.choice([1, 1, 1000, 10**6])}*({_sum(draw, variables, -3, 5)}) + {_sum(draw, 'x', -4, 2)}"
    leader = Level({"x": Variable(0, draw.randint(2, 7), draw.random() < 0.4)}, gain, maximize=True)
    decisions = _decisions(leader, [total - offset for total in (first, second, first + second)])
    return enumerated(Problem(leader, [follower]), decisions, lambda at: _splits(at["x"] + offset, first, second))


def powered(draw: Random) -> Drawn:
    """The follower's cost holds a root, a fractional power or a log of y - x - k, whose domain no constraint states."""
    offset, weight, slope = draw.randint(0, 3), draw.randint(1, 4), draw.randint(1, 4)
    surplus = f"(y - x - {offset})"
    cost, lead = draw.choice(
        [
            (f"{weight}*{surplus}**{draw.choice([1.5, 2.5])} + {slope}*y", 0),
            (f"{weight}*{surplus}**1.5 - {slope}*y", Fraction(2 * slope, 3 * weight) ** 2),
            (f"{slope}*y - {weight}*{surplus}**0.5", Fraction(weight, 2 * slope) ** 2),
            (f"{slope}*y - {weight}*log({surplus})", Fraction(weight, slope)),
        ]
    )
    most = draw.randint(3, 8)
    upper = most + offset + draw.randint(1, 6)
    leader = Level({"x": Variable(0, most)}, _sum(draw, "xy", -5, 5))
    problem = Problem(leader, [Level({"y": Variable(0, upper)}, cost)])
    decisions = _decisions(leader, [upper - offset - lead])
    return enumerated(problem, decisions, lambda at: [{"y": min(upper, at["x"] + offset + lead)}])


def curves(draw: Random) -> Drawn:
    """A haulier needs a whole number of lorries, which is a rising piecewise-linear function of its load."""
    points, full_loads = [(0, 0)], []
    for rate in draw.sample([1, 2, 3, 5], draw.randint(2, 3)):
        load, lorries = points[-1]
        count = draw.randint(1, 2)
        full_loads += [load + rate * (k + 1) for k in range(count)]
        points.append((load + rate * count, lorries + count))
    load, lorries = points[-1]
    variables = {"load": Variable(0, load), "lorries": Variable(0, lorries + 1, draw.random() < 0.8)}
    follower = Level(variables, _sum(draw, variables, 1, 4), ["load >= order"])
    follower.curves.append(Curve("lorries", "load", points, draw.choice(["INC", "CC", "DCC", "MC", "SOS2"])))
    order = Variable(1, draw.randint(2, load), draw.random() < 0.6)
    leader = Level({"order": order}, _sum(draw, ["order", *variables], -4, 4))
    return enumerated(Problem(leader, [follower]), _decisions(leader, full_loads, jumps=True))


def tariffs(draw: Random) -> Drawn:
    """Each of several buyers has a rival's offer, and the offers lie a cent apart, or are equal."""
    base = draw.choice([5, 40, 300])
    offers = [round(base + draw.choice([0, 0.01, 0.01, -0.01, 0.02, 1]), 2) for _ in range(draw.randint(1, 3))]
    followers = []
    for k, offer in enumerate(offers):
        need = draw.choice([3, 50, 2000])
        variables = {f"ours{k}": Variable(0, draw.choice([need, need // 2])), f"theirs{k}": _NONNEGATIVE}
        follower = Level(variables, f"price*ours{k} + {offer}*theirs{k}", [f"ours{k} + theirs{k} == {need}"])
        if draw.random() < 0.5:
            # A large bill for something else, beside which a cent is little.
            variables[f"rent{k}"] = _NONNEGATIVE
            follower.objective += f" + {draw.choice([100, 10**4])}*rent{k}"
            follower.constraints.append(f"rent{k} >= {draw.choice([10, 500])}")
        followers.append(follower)
    sold = " + ".join(f"ours{k}" for k in range(len(offers)))
    # Where the leader may not undercut an offer, a buyer that overlooks a cent would bring it a whole sale.
    least = draw.choice([-2, 0, 1, 2])
    if draw.random() < 0.5:
        leader = Level(
            {"price": Variable(round(base + least / 100, 2), 2 * base)},
            f"(price - {base // 2})*({sold})",
            maximize=True,
        )
        return enumerated(Problem(leader, followers), _decisions(leader, map(rational, offers), jumps=True))
    price = f"({base} + 0.01*cents)"
    for follower in followers:
        follower.objective = follower.objective.replace("price", price)
    leader = Level({"cents": Variable(least, 3, True)}, f"({price} - {base // 2})*({sold})", maximize=True)
    return enumerated(Problem(leader, followers))


def oligopoly(draw: Random) -> Drawn:
    """Firms play a Cournot game under a tax, which the leader weighs against the damage that their output does."""
    ceiling, damage = draw.randint(12, 30), draw.randint(0, 4)
    costs = sorted(draw.randint(1, 10) for _ in range(draw.randint(2, 3)))
    total = " + ".join(f"q{k}" for k in range(len(costs)))
    followers = [
        Level({f"q{k}": _NONNEGATIVE}, f"({ceiling - cost} - tax - ({total}))*q{k}", maximize=True)
        for k, cost in enumerate(costs)
    ]
    leader = Level({"tax": Variable(0, draw.randint(5, 25))}, f"(tax - {damage})*({total})", maximize=True)
    counts = range(1, len(costs) + 1)

    def respond(decision: Point) -> list[Point]:
        margins = [ceiling - cost - decision["tax"] for cost in costs]
        output = max(0, *(Fraction(sum(margins[:n]), n + 1) for n in counts))
        return [{f"q{k}": max(0, margin - output) for k, margin in enumerate(margins)}]

    exits = [ceiling + sum(costs[:n]) - (n + 1) * costs[n - 1] for n in counts]
    peaks = [(ceiling + damage - Fraction(sum(costs[:n]), n)) / 2 for n in counts]
    return enumerated(Problem(leader, followers), _decisions(leader, exits + peaks), respond)


def chain(draw: Random) -> Drawn:
    """A producer follows a subsidy, and a retailer sells what it makes through two outlets that pay alike."""
    gain, capacity, first, second = draw.randint(1, 3), draw.randint(4, 12), draw.randint(1, 6), draw.randint(1, 6)
    producer = Level({"made": Variable(0, capacity)}, f"made**2 - {2 * gain}*subsidy*made")
    retailer = Level({"a": Variable(0, first), "b": Variable(0, second)}, "a + b", ["a + b <= made"], maximize=True)
    subsidy = Variable(0, draw.randint(3, 8), draw.random() < 0.4)
    leader = Level({"subsidy": subsidy}, _sum(draw, ["subsidy", "made", "a", "b"], -5, 4))

    def respond(decision: Point) -> list[Point]:
        made = min(capacity, gain * decision["subsidy"])
        return [{"made": made, **split} for split in _splits(made, first, second)]

    kinks = [Fraction(made, gain) for made in (capacity, first, second, first + second)]
    return enumerated(Problem(leader, [producer, retailer]), _decisions(leader, kinks), respond)


def _network(draw: Random, sent: str) -> tuple[list[str], list[str]]:
    """Returns the flows of an acyclic network, and the balances that send `sent` from its first node to its last."""
    last = draw.randint(3, 4)
    shortcuts = [(i, j) for i, j in itertools.combinations(range(last + 1), 2) if j > i + 1]
    arcs = [*itertools.pairwise(range(last + 1)), *draw.sample(shortcuts, 3)]
    balances = []
    for node in range(last + draw.randint(0, 1)):
        terms = [f"{1 if i == node else -1}*flow{i}{j}" for i, j in arcs if node in (i, j)]
        supply = {0: sent, last: f"-{sent}"}.get(node, "0")
        balances.append(f"{' + '.join(terms)} == {supply}")
    return [f"flow{i}{j}" for i, j in arcs], balances


def interdiction(draw: Random) -> Drawn:
    """The leader lengthens arcs of a shortest path, or cuts arcs of a maximum flow."""
    is_path = draw.random() < 0.5
    flows, balances = _network(draw, "1" if is_path else "sent")
    hits = {flow: flow.replace("flow", "hit") for flow in draw.sample(flows, 4)}
    follower = Level(dict.fromkeys(flows, _NONNEGATIVE), "sent", balances, maximize=not is_path)
    if is_path:
        delays = _sum(draw, [f"{hit}*{flow}" for flow, hit in hits.items()], 1, 9)
        follower.objective = f"{_sum(draw, flows, 1, 5)} + {draw.choice([1, 1, 0.5, 1000])}*({delays})"
    else:
        follower.variables["sent"] = _NONNEGATIVE
        for flow in flows:
            share = f"(1 - {draw.choice([1, 1, 1, 0.5])}*{hits[flow]})" if flow in hits else "1"
            follower.constraints.append(f"{flow} <= {draw.randint(1, 9)}*{share}")
    budget = f"{_sum(draw, hits.values(), 1, 2)} <= {draw.randint(1, 3)}"
    leader = Level(dict.fromkeys(hits.values(), _BINARY), follower.objective, [budget], maximize=is_path)
    if draw.random() < 0.3:
        # No longer zero-sum, so ties matter.
        leader.objective += f" + {_sum(draw, draw.sample(flows, 2), -2, 2)}"
    return enumerated(Problem(leader, [follower]))


def design(draw: Random) -> Drawn:
    """The leader opens roads and minds the risk of the traffic, which takes the shortest ways that are open."""
    demand = draw.choice([1, 1, 4])
    flows, balances = _network(draw, str(demand))
    gates = {flow: flow.replace("flow", "open") for flow in draw.sample(flows, 4)}
    follower = Level(dict.fromkeys(flows, _NONNEGATIVE), _sum(draw, flows, 1, 4), balances)
    follower.constraints += [
        f"{flow} <= {draw.choice([demand, demand, 3, 100])}*{gate}" for flow, gate in gates.items()
    ]
    leader = Level(dict.fromkeys(gates.values(), _BINARY), _sum(draw, flows, 1, 9))
    leader.objective += f" + {_sum(draw, gates.values(), -2, 4)}"
    first, second, *_ = gates.values()
    if draw.random() < 0.4:
        leader.constraints.append(draw.choice([f"{first} + {second} >= 1", f"{first}*{second} == 0"]))
    if draw.random() < 0.2:
        follower.constraints.append(f"{draw.choice(flows)} <= {demand}*{first}*{second}")
    return enumerated(Problem(leader, [follower]))


def on_off(draw: Random) -> Drawn:
    """A store may not buy and sell in one period, and the leader's switches shut or tax its trades by products."""
    buys, sells = ["buy0", "buy1"], ["sell0", "sell1"]
    variables = {name: Variable(0, draw.randint(1, 5)) for name in buys + sells}
    follower = Level(variables, f"{_sum(draw, buys, -2, 4)} + {_sum(draw, sells, -5, 1)}")
    kept, stock = draw.choice([1, 0.5, 0.8]), draw.randint(0, 2)
    follower.constraints.append(f"sell0 - {kept}*buy0 <= {stock}")
    follower.constraints.append(f"{kept}*(buy0 + buy1) - sell0 - sell1 {draw.choice(['==', '>='])} 0")
    if draw.random() < 0.6:
        follower.constraints += ["buy0*sell0 == 0", "buy1*sell1 == 0"]
    shut, taxed = draw.sample(list(variables), 2)
    follower.constraints.append(draw.choice([f"ban*{shut} == 0", f"(1 - ban)*{shut} <= 0", f"ban*{shut} <= 1"]))
    follower.objective += f" + {draw.randint(1, 4)}*levy*{taxed}"
    leader = Level({"ban": _BINARY, "levy": _BINARY}, _sum(draw, ["ban", "levy", f"levy*{taxed}", *variables], -4, 4))
    if draw.random() < 0.4:
        leader.constraints.append(f"{draw.choice(sells)} <= {draw.randint(0, 1)} + 2*levy")
    return enumerated(Problem(leader, [follower]))


def permits(draw: Random) -> Drawn:
    """The leader sets a continuous cap on a firm whose two lines each have a set-up cost."""
    margins = sorted(draw.sample(range(1, 7), 2), reverse=True)
    sizes = [draw.randint(2, 7) for _ in margins]
    # The tenths keep two sets of lines from earning the same over a whole range of caps.
    charges = [draw.randint(0, 6) + tenths for tenths in (0.1, 0.3)]
    variables = {"on0": _BINARY, "on1": _BINARY, "made0": _NONNEGATIVE, "made1": _NONNEGATIVE}
    profit = " + ".join(f"{margins[k]}*made{k} - {charges[k]}*on{k}" for k in range(2))
    rows = ["made0 + made1 <= cap", *(f"made{k} <= {sizes[k]}*on{k}" for k in range(2))]
    leader = Level({"cap": Variable(0, draw.randint(4, 14))}, _sum(draw, ["cap", *variables], -5, 5))
    # With each set of lines the profit is concave in the cap. Its pieces, as (slope, intercept):
    pieces = [(0, 0)]
    for running in ([0], [1], [0, 1]):
        value, used = -sum(rational(charges[k]) for k in running), 0
        for k in running:
            pieces.append((margins[k], value - margins[k] * used))
            value += margins[k] * sizes[k]
            used += sizes[k]
        pieces.append((0, value))
    crossings = [Fraction(d - b, a - c) for (a, b), (c, d) in itertools.combinations(pieces, 2) if a != c]
    problem = Problem(leader, [Level(variables, profit, rows, maximize=True)])
    return enumerated(problem, _decisions(leader, crossings, jumps=True))


def bidding(draw: Random) -> Drawn:
    """A producer offers into a merit order, and is paid the shadow price of demand. Ties go its way."""
    rivals = [(offer, draw.randint(2, 9)) for offer in draw.sample(range(10, 90, 5), draw.randint(2, 4))]
    capacity, cost = draw.randint(2, 9), draw.randint(5, 40)
    demand = draw.randint(2, sum(size for _, size in rivals) - 1)
    variables = {f"rival{k}": Variable(0, size) for k, (_, size) in enumerate(rivals)} | {"own": Variable(0, capacity)}
    bill = " + ".join(f"{offer}*rival{k}" for k, (offer, _) in enumerate(rivals))
    market = Level(variables, f"{bill} + bid*own", [f"{' + '.join(variables)} == {demand}"], prices={"price": 0})
    leader = Level({"bid": Variable(0, 100)}, f"(price - {cost})*own", maximize=True)
    profits = [0]
    for price, size in rivals:
        residual = demand - sum(amount for offer, amount in rivals if offer < price)
        if 0 <= residual <= capacity + size:
            profits.append((price - cost) * min(capacity, residual))
    return Drawn(Problem(leader, [market]), lambda pessimistic: None if pessimistic else -max(profits))


def budget(draw: Random) -> Drawn:
    """The leader sets the capacity of a follower's knapsack. This takes seconds, so `auto` starts a second process."""
    weights = [draw.randint(20, 99) for _ in range(draw.randint(16, 22))]
    profits = [weight + draw.randint(5, 15) for weight in weights]
    gains = [draw.randint(1, 120) for _ in weights]
    items = [f"item{k}" for k in range(len(weights))]
    most = sum(weights) // 2

    def total(coefficients: list[int]) -> str:
        return " + ".join(f"{c}*{item}" for c, item in zip(coefficients, items, strict=True))

    follower = Level(dict.fromkeys(items, _BINARY), total(profits), [f"{total(weights)} <= room"], maximize=True)
    leader = Level({"room": Variable(0, most, True)}, f"{total(gains)} - room", maximize=True)

    def optimum(pessimistic: bool) -> int:
        # Dynamic programming over the capacity. The follower's profit comes first, and the leader's gain breaks ties.
        sign = -1 if pessimistic else 1
        best = [(0, 0)] * (most + 1)
        for weight, profit, gain in zip(weights, profits, gains, strict=True):
            for room in range(most, weight - 1, -1):
                rest_profit, rest_gain = best[room - weight]
                best[room] = max(best[room], (rest_profit + profit, rest_gain + sign * gain))
        return min(room - sign * gain for room, (_, gain) in enumerate(best))

    return Drawn(Problem(leader, [follower]), optimum)
