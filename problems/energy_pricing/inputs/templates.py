"""The paper's market as files to edit."""

import os
from pathlib import Path
from typing import Any

from bilevel import InputError

from .assembly import read_market
from .terms.parameters import DATA


def write_templates(folder: str | os.PathLike[str]) -> list[Path]:
    """Writes scenario 2 as five CSV files, each named after the parameter that takes it, and returns their paths.

    None may exist yet. Beside them goes an example of `devices`, which is no part of the scenario.
    """
    from ..outputs.tables import write_csv

    market = read_market(scenario=2)
    classes, periods, heading = market.classes, market.periods, market.period_heading
    tables: dict[str, list[list[Any]]] = {
        "load": [
            [heading, *(c.name for c in classes)],
            *([t, *(float(c.load[k]) for c in classes)] for k, t in enumerate(periods)),
        ],
        "classes": [
            ["class", "group", "share", "utility_weight", "elasticity", "current_price", "energy_allowance"],
            *([c.name, c.group, round(c.share, 12), c.utility_weight, "", "", ""] for c in classes),
        ],
        "profiles": [
            ["class", "profile", "share", "scale"],
            *(
                [c.name, name, round(float(share), 12), float(scale)]
                for c in classes
                for name, share, scale in zip(c.profiles, c.profile_shares, c.profile_scales, strict=True)
            ),
        ],
        "supply_cost": [[heading, "supply_cost"], *([t, 0] for t in periods)],
        "price_line": [
            ["class", heading, "slope", "intercept"],
            *(
                [c.name, t, float(slope), float(intercept)]
                for c in classes
                for t, slope, intercept in zip(periods, *c.price_line, strict=True)
            ),
        ],
    }
    paths = [Path(folder, f"{name}.csv") for name in tables]
    if existing := [path for path in paths if os.path.lexists(path)]:
        raise InputError(f"'{existing[0]}' exists, and may hold your own data. Choose another folder, or delete it.")
    if not os.path.lexists(example := Path(folder, "devices.csv")):
        write_csv(example, [line.split(",") for line in (DATA / example.name).read_text("utf-8").splitlines()])
    return [write_csv(path, rows) for path, rows in zip(paths, tables.values(), strict=True)]
