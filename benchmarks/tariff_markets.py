"""Markets for tariff.py. Each function returns parameters of `energy-pricing`, with tables as lists of rows."""

import csv
import datetime as dt
import math
import random

CALENDAR = {"winter peak": "nov-feb mon-fri 16:00-19:00", "night": "23:00-07:00", "other": "rest"}
_DEVICE_COLUMNS = ["class", "kind", "share", "energy", "power", "window", "cost", "efficiency"]
_WHOLESALE = [40, 36, 34, 33, 35, 42, 55, 68, 70, 62, 52, 44, 38, 36, 40, 50, 66, 85, 95, 88, 72, 58, 50, 44]
"""For each hour, in $/MWh."""
_DEVICES = [
    ["large_residential", "shiftable", 0.3, 10, 3.5, "18-7", 0.001, ""],
    ["shift_industrial", "shiftable", 0.5, 1200, 200, "7-22", 0.002, ""],
    ["large_residential", "battery", 0.1, 10, 3, "", 0.01, 0.95],
    ["office_commercial", "battery", 0.5, 2000, 500, "", 0.01, 0.95],
]


def papers_with(devices):
    """The paper's market with a wholesale curve, and the first so many of a car, a batch process and two batteries."""
    market = {"supply_cost": [["hour", "supply_cost"], *([t, cost / 1000] for t, cost in enumerate(_WHOLESALE, 1))]}
    return market | ({"devices": [_DEVICE_COLUMNS, *_DEVICES[:devices]]} if devices else {})


def generated(classes, per_day, *, days=1, profiles=1, devices=0, wholesale=True, seed=0):
    """Each class has a base load and two daily peaks, which are higher in winter and lower at weekends."""
    draw = random.Random(seed)
    starts = [dt.datetime(2025, 1, 1) + dt.timedelta(days=k / per_day) for k in range(days * per_day)]
    times = [f"{start:%Y-%m-%d %H:%M}" if days > 1 else f"{start:%H:%M}" for start in starts]
    hours = [start.hour + start.minute / 60 for start in starts]
    seasons = [_season(start) if days > 1 else 1.0 for start in starts]
    loads, class_rows, profile_rows = {}, [], []
    for i in range(classes):
        name, size = f"class_{i + 1}", 10 ** draw.uniform(-1, 2)
        peaks = [(draw.uniform(6, 13), draw.uniform(0.2, 1)), (draw.uniform(15, 21), draw.uniform(0.2, 1.5))]
        shape = (sum(h * math.exp(-(((hour - at) / 2.5) ** 2)) for at, h in peaks) for hour in hours)
        loads[name] = [size * (0.4 + x * s) * draw.uniform(0.95, 1.05) for x, s in zip(shape, seasons, strict=True)]
        class_rows.append([name, 1 + i % 3, math.ceil(draw.uniform(2e3, 2e4) / size), -draw.uniform(0.1, 0.3)])
        weights = [draw.uniform(1, 3) for _ in range(profiles)]
        scales = [1.0, *(draw.uniform(0.6, 1.4) for _ in range(profiles - 1))]
        profile_rows += [[name, f"profile_{m + 1}", weights[m] / sum(weights), scales[m]] for m in range(profiles)]
    market = {
        "load": [["time", *loads], *zip(times, *loads.values(), strict=True)],
        "classes": [["class", "group", "customers", "elasticity"], *class_rows],
    }
    if profiles > 1:
        market["profiles"] = [["class", "profile", "share", "scale"], *profile_rows]
    if wholesale:
        costs = (_WHOLESALE[int(h)] / 1000 * s * draw.uniform(0.95, 1.05) for h, s in zip(hours, seasons, strict=True))
        market["supply_cost"] = [["time", "supply_cost"], *zip(times, costs, strict=True)]
    if devices:
        owners = [list(loads)[k % classes] for k in range(devices)]
        kinds = (_battery if (k + k // classes) % 2 else _shiftable for k in range(devices))
        rows = (kind(draw, i, sum(loads[i]) / days, 24 / per_day) for kind, i in zip(kinds, owners, strict=True))
        market["devices"] = [_DEVICE_COLUMNS, *rows]
    return market


def written(market, folder):
    """The parameters, with each table in a file."""
    tables = {name: folder / f"{name}.csv" for name, rows in market.items() if isinstance(rows, list)}
    for name, path in tables.items():
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(market[name])
    return market | tables


def _season(start):
    return (1 + 0.25 * math.cos(2 * math.pi * start.timetuple().tm_yday / 365)) * (0.8 if start.weekday() > 4 else 1)


def _shiftable(draw, owner, daily, hours):
    energy, opens = daily * draw.uniform(0.1, 0.4), draw.choice([7, 8, 17, 18, 19])
    window = f"{opens:02}:00-{(opens + draw.randint(10, 14)) % 24:02}:00"
    power, cost = energy * hours / draw.uniform(2.5, 6), hours * draw.uniform(0.0005, 0.002)
    return [owner, "shiftable", draw.uniform(0.1, 0.5), energy, power, window, cost, ""]


def _battery(draw, owner, daily, hours):
    energy = daily * draw.uniform(0.1, 0.3)
    power = energy * hours / draw.uniform(2, 4)
    return [owner, "battery", draw.uniform(0.05, 0.4), energy, power, "", 0.01, draw.uniform(0.9, 0.97)]
