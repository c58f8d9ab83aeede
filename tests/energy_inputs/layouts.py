"""Invented numbers in the layouts of public exports. Each case knows the numbers that it wrote."""

import io

import numpy as np
import openpyxl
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


def registers(*names):
    return table(
        "Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Register;Volume;Eenheid",
        (
            f'{t:%d-%m-%Y;%H:%M};{t + HOUR:%d-%m-%Y;%H:%M};="541448860000000001";'
            f"{name} {'Dag' if 7 <= t.hour < 22 else 'Nacht'};{comma(k + j)};kWh"
            for k, t in times(24)
            for j, name in enumerate(names)
        ),
    )


def nem12(**units):
    """Two days of half-hours for each channel."""
    rows = []
    for j, (channel, unit) in enumerate(units.items()):
        rows.append(f"200,4000000001,{''.join(units)},1,{channel},N1,100001,{unit},30,")
        for day in range(2):
            readings = ",".join(map(str, values(48, first=48 * day + j)))
            rows.append(f"300,202401{15 + day},{readings},A,,,20240117000000,")
    return table("100,NEM12,202401170000,MDP,RETAILER", [*rows, "900"])


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()
