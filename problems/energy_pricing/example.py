"""An invented retailer with four weeks of hourly data, to try the commands on."""

import datetime as dt
import math
import os
import random
from pathlib import Path

from bilevel import InputError
from bilevel.toolkit import replacing

from .outputs.tables import Rows, write_csv

_FIRST_HOUR = dt.datetime(2025, 1, 6)
_DAYS = 28
_HOMES = 20_000
_SHOPS = 1_000
_SETTINGS = """\
# Each line is a parameter of energy-pricing. Files are looked for beside this one.
load=load.csv
class_totals=true
classes=classes.csv
supply_cost=wholesale.csv
devices=devices.csv
current_price=0.25
one_tariff=true
net_cost_allowance=0.01
peak_limit=24000
blocks=peak=17:00-21:00,night=23:00-06:00,day=rest
"""


def write_example(folder: Path) -> list[Path]:
    """Writes the tables and market.txt, which holds the settings. Returns their paths. None may exist yet."""
    tables = _tables()
    paths = [folder / name for name in (*tables, "market.txt")]
    if existing := [path for path in paths if os.path.lexists(path)]:
        raise InputError(f"'{existing[0]}' exists, and may hold your own data. Choose another folder, or delete it.")
    for name, rows in tables.items():
        write_csv(folder / name, rows)
    with replacing(paths[-1]) as draft:
        draft.write_text(_SETTINGS, encoding="utf-8")
    return paths


def _tables() -> dict[str, Rows]:
    draw = random.Random(0)
    load: Rows = [["time", "homes (kWh)", "shops (kWh)"]]
    wholesale: Rows = [["time", "price (EUR/MWh)"]]
    for day in range(_DAYS):
        cold, calm = draw.uniform(0.93, 1.07), draw.uniform(0.7, 1.3)
        for hour in range(24):
            start = _FIRST_HOUR + dt.timedelta(days=day, hours=hour)
            working = 1.0 if start.weekday() < 5 else 0.5
            home = cold * (0.3 + 0.25 * _bump(hour, 7.5, 2) + 0.6 * _bump(hour, 18, 2.8))
            shop = 1.5 + 4 * working * _bump(hour, 13, 4.5)
            price = calm * (70 + working * (50 * _bump(hour, 8, 2.5) + 90 * _bump(hour, 18, 2.5))) + draw.uniform(-6, 6)
            load.append([f"{start:%Y-%m-%d %H:%M}", round(_HOMES * home), round(_SHOPS * shop)])
            wholesale.append([f"{start:%Y-%m-%d %H:%M}", round(price, 2)])
    return {
        "load.csv": load,
        "wholesale.csv": wholesale,
        "classes.csv": [["class", "customers", "elasticity"], ["homes", _HOMES, 0.15], ["shops", _SHOPS, 0.1]],
        "devices.csv": [
            ["class", "name", "kind", "share", "energy", "power", "window", "cost"],
            ["homes", "car", "shiftable", 0.12, 10, 3.7, "17:00-07:00", 0.005],
        ],
    }


def _bump(hour: int, centre: float, width: float) -> float:
    return math.exp(-(((hour - centre) / width) ** 2))
