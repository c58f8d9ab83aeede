"""Where a file leaves something open, each setting that the message advises works, and the first reads it right."""

import warnings

import numpy as np
import pytest
from energy_inputs.advice import settings_in
from energy_inputs.layouts import comma, hourly, nem12, pair, registers, table, times, value, values, workbook

from bilevel import BilevelWarning, InputError

PRICE = "time,Price (EUR/MWh)"
SHEET = [["hour", "homes"], *([k, value(k)] for k in range(24))]
SPRING = {"start": "2024-03-31", "count": 24}


def rows(heading, *names):
    return table(
        f"time,{heading},value", (f"{t},{n},{value(k + j)}" for k, t in times(24) for j, n in enumerate(names))
    )


def running_total(heading):
    return hourly(heading, lambda k: round(5000 + values(k).sum(), 2), count=25)


OPEN = {
    "import and export by turns": ("load_where", {"load": registers("Afname", "Injectie")}),
    "codes beside their meaning": ("load_where", {"load": rows("type,type-name", "D,Demand", "DF,Demand forecast")}),
    "OBIS codes": ("load_where", {"load": rows("code", "1.8.0", "2.8.0")}),
    "channels": ("load_where", {"load": rows("Channel", "1", "2")}),
    "NEM12's channels": ("load_where", {"load": nem12(E1="kWh", E2="kWh")}),
    "two plain loads": ("load_columns", {"load": hourly("time,Consumption,Net", pair)}),
    "tariff registers": ("load_columns", {"load": hourly("time,Verbrauch HT,Verbrauch NT", pair)}),
    "unknown words": ("load_columns", {"load": hourly("time,Preuzeto (kWh),Predano (kWh)", pair)}),
    "two demands": ("load_columns", {"load": hourly("time,Ontario Demand,Provincial Load", pair)}),
    "columns that take turns": (
        "load_columns",
        {"load": hourly("time,Uttag,Inmat", lambda k: f"{value(k)},{k // 18}.0{k // 18}")},
    ),
    "columns that nearly agree": (
        "load_columns",
        {"load": hourly("time,ND,TSD", lambda k: f"{value(k)},{value(k) + 0.02}")},
    ),
    "no headings": ("load_columns", {"load": hourly("", pair).lstrip()}),
    "a flag": ("load_columns", {"load": hourly("time,homes,edited", lambda k: f"{value(k)},{k % 2}")}),
    "a code": ("load_columns", {"load": hourly("time,homes,location", lambda k: f"{value(k)},48213")}),
    "export alone": ("load_columns", {"load": hourly("time,Export (kWh)")}),
    "export in a column of text": ("load_columns", {"load": rows("Richtung", "Einspeisung")}),
    "a column without a heading": ("load_layout", {"load": hourly("time,kWh", pair)}),
    "an idle class": ("load_layout", {"load": hourly("time,homes,shops", lambda k: f"{value(k)},0")}),
    "a running total": ("load_layout", {"load": running_total("time,kWh")}),
    "a register alone": ("load_layout", {"load": running_total("time,Zählerstand")}),
    "another table below": ("load_layout", {"load": hourly("time,kWh") + "tariff,bill\nday,12.5\n"}),
    "numbers without headings": ("load_layout", {"load": table("1,1", (f"{k + 1},{value(k)}" for k in range(1, 24)))}),
    "an unknown unit": ("load_unit", {"load": hourly("time,value,Unit", lambda k: f"{value(k)},units")}),
    "two units": ("load_unit", {"load": hourly("In kWh\nIn MWh\ntime,value")}),
    "a code page": ("encoding", {"load": hourly("time,Заводы").encode("cp1251")}),
    "a decimal mark": ("decimal", {"load": table("hour;homes", (f"{k};{value(k):.3f}" for k in range(24)))}),
    "nodes": ("cost_where", {"supply_cost": rows("node", "A", "B").replace("value", "price (p/kWh)")}),
    "two prices": ("cost_column", {"supply_cost": hourly("time,Price,Spot price", lambda k: f"{value(k) / 100},0.5")}),
    "UTC": ("timezone", {"supply_cost": hourly(PRICE, count=72, start="2024-01-14", zone="UTC")}),
    "a fixed offset": ("load_layout", {"load": hourly("time,kWh", **SPRING), "timezone": "Europe/Vienna"}),
    "a fixed offset, against a heading": ("load_layout", {"load": hourly("time (CET),kWh", **SPRING)}),
    "two sheets": ("load_layout", {"load": workbook(Summer=SHEET, Winter=SHEET[:3])}),
    "periods of any name": ("load_layout", {"load": table("when,kWh", (f"{k * k},{value(k)}" for k in range(24)))}),
    "a class twice": (
        "load_layout",
        {"load": table("hour,homes,homes", (f"{k},{value(k)},{value(k)}" for k in range(24)))},
    ),
    "power of no length": ("load_unit", {"load": table("period,kW", (f"p{k},{value(k)}" for k in range(24)))}),
    "a forecast alone": ("load_layout", {"load": rows("class", "Forecast")}),
    "today's price": ("price_unit", {"supply_cost": hourly(PRICE, lambda k: 60 * value(k)), "current_price": 5}),
    "a missing reading": ("days", {"load": hourly("time,kWh", lambda k: "" if k == 30 else value(k), count=48)}),
    "too few prices": ("days", {"load": hourly("time,kWh", count=48), "supply_cost": hourly(PRICE)}),
    "two resolutions": (
        "days",
        {"load": hourly("time,kWh") + hourly("", count=96, minutes=15, start="2024-01-16"), "days": "typical"},
    ),
    "prices that end": ("cost_stamps", {"supply_cost": hourly(PRICE, start="2024-01-15 01:00", count=30)}),
    "day or month first": (
        "days",
        {
            "load": table("time;kWh", (f"{t:%d/%m/%Y %H:%M};{comma(k)}" for k, t in times(24, start="2024-01-02"))),
            "supply_cost": hourly(PRICE, count=24 * 32, start="2024-01-01"),
        },
    ),
}


@pytest.mark.parametrize("name", OPEN)
def test_every_setting_that_a_refusal_advises_works(read, name):
    parameter, given = OPEN[name]
    with pytest.raises(InputError) as refusal:
        read(**given)
    fixes = settings_in(refusal.value)
    assert list(fixes[0]) == [parameter]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BilevelWarning)
        first, *_ = (read(**given | fix) for fix in fixes)
    assert first.load.shape[1] == 1
    assert first.load.iloc[:24, 0].to_numpy() == pytest.approx(values(24))


DOUBTS = {
    "ends": hourly("time,kWh", start="2024-01-15 01:00"),
    "ends without dates": table("time,kWh", (f"{(k + 1) % 24}:00,{value(k)}" for k in range(24))),
    "a code page": hourly("time,Büros").encode("cp1252"),
    "a sum": hourly("time,homes,shops,farms", lambda k: f"{pair(k)},{value(k) + value(k + 1):.2f}"),
}


@pytest.mark.parametrize("name", DOUBTS)
def test_every_setting_that_a_warning_advises_silences_it(read, name):
    with pytest.warns(BilevelWarning) as doubts:
        read(DOUBTS[name])
    fixes = settings_in(doubts[0].message)
    assert fixes and all(np.allclose(read(DOUBTS[name], **fix).load.iloc[:, 0], values(24)) for fix in fixes)


def test_advice_keeps_the_fields_that_were_given(read):
    given = {"load": hourly("time,a (MWh)", pair) + "tariff,bill\nday,12.5\n", "load_layout": {"units": "kWh"}}
    for _ in range(2):
        with pytest.raises(InputError) as refusal:
            read(**given)
        given |= settings_in(refusal.value)[0]
    assert read(**given).load.iloc[:, 0].to_numpy() == pytest.approx(values(24))
