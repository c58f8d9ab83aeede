"""Invented numbers in the layouts of public exports. Each case knows the numbers that it wrote."""

import numpy as np
import pandas as pd

MINUTE = pd.Timedelta(minutes=1)
HOUR = 60 * MINUTE


def value(k):
    return round(1 + k * 37 % 101 / 100, 2)


def values(count, factor=1.0, first=0):
    return np.array([factor * value(first + k) for k in range(count)])


def comma(k):
    return str(value(k)).replace(".", ",")


def times(count, minutes=60, start="2024-01-15", zone=None):
    return list(enumerate(pd.date_range(start, periods=count, freq=f"{minutes}min", tz=zone)))


def table(heading, rows):
    return "\n".join([heading, *rows, ""])


def hourly(heading, row=lambda k: value(k), **span):
    """A stamp, then the cells of `row`."""
    return table(heading, (f"{t.isoformat()},{row(k)}" for k, t in times(**{"count": 24, **span})))


def across(heading, days, periods, cell=value, before=lambda day: f"2024-01-{15 + day}"):
    rows = (",".join([before(day), *(str(cell(periods * day + k)) for k in range(periods))]) for day in range(days))
    return table(heading, rows)


def pair(k):
    return f"{value(k)},{value(k + 1)}"
