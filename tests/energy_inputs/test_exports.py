"""Loads and prices as meter portals, grid operators and exchanges lay them out."""

import ast
import random
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from energy_inputs.layouts import (
    HOUR,
    MINUTE,
    across,
    comma,
    hourly,
    nem12,
    pair,
    registers,
    table,
    times,
    value,
    values,
)

from bilevel import BilevelWarning, InputError
from bilevel.problems.energy_pricing import read_market
from bilevel.problems.energy_pricing.inputs import read_tariff

AUTUMN = {"start": "2024-10-27", "zone": "Europe/Vienna"}
SPRING = {"start": "2024-03-31", "zone": "Europe/Vienna"}
HALF_HOURS = [f"{t:%H:%M}" for _, t in times(49, 30)]
TWO = [values(24), values(24, first=1)]


def marked_range(k, t):
    ends = (f"{own:%d/%m/%Y %H:%M}" + f" ({own:%Z})" * (1 <= k <= 3) for own in (t, t + HOUR))
    return f'"{" - ".join(ends)}","BZN|AT","{value(k)}","{value(k + 5)}"'


LOADS = {
    "ends, newest first, unit in a column": (
        table(
            "MPRN,Read Value,Read Type,Read Date and End Time",
            [f"10000000001,{value(k)},Import (kW),{t + 30 * MINUTE:%d-%m-%Y %H:%M}" for k, t in times(96, 30)][::-1],
        ),
        [values(96, 0.5)],
    ),
    "registers that take turns": (registers("Afname"), [values(24)]),
    "details above, and a 12-hour clock": (
        table(
            "Name,X\nContracted power (kW),4.6\nUOM,Wh\nMeter Number,Date,Start Time,Duration,Consumption",
            (f"00000007,{t:%m/%d/%Y,%I:%M %p},60,{value(k)}" for k, t in times(24)),
        ),
        [values(24, 1e-3)],
    ),
    "zones in rows, UTC beside local time": (
        table(
            "datetime_beginning_utc,datetime_beginning_ept,region,zone,mw,is_verified",
            (f"{t + 5 * HOUR},{t},R,{'AB'[j]},{value(k + j)},True" for k, t in times(24) for j in range(2)),
        ),
        [1e3 * own for own in TWO],
    ),
    "a date and a period's number": (
        table("CUPS;Fecha;Hora;Consumo_kWh", (f"ES01X;{t:%d/%m/%Y};{t.hour + 1};{comma(k)}" for k, t in times(48))),
        [values(48)],
    ),
    "24:00": (
        table("Data;Czas;Wartość kWh", (f"{t:%Y-%m-%d};{t.hour + 1}:00;{comma(k)}" for k, t in times(48))),
        [values(48)],
    ),
    "ends at :59": (table("End time,kWh", (f"{t + 59 * MINUTE},{value(k)}" for k, t in times(24))), [values(24)]),
    "a day a row, from 00:30 to 00:00": (across(",".join(["date", *HALF_HOURS[1:]]), 2, 48), [values(96)]),
    "a flag after each time": (
        across(",".join(["date", *(f"{t},Flag" for t in HALF_HOURS[:48])]), 2, 48, lambda k: f"{value(k)},A"),
        [values(96)],
    ),
    "a year, a month, a day and numbered hours": (
        across(
            "year,month,day," + ",".join(f"h{k + 1}" for k in range(24)), 2, 24, before=lambda d: f"2024,1,{15 + d}"
        ),
        [values(48)],
    ),
    "a day a column": (
        table("Time,15/01/2024,16/01/2024", (f"{t:%H:%M},{value(k)},{value(k + 24)}" for k, t in times(24))),
        [values(48)],
    ),
    "a unit in the corner": (
        across(",".join(["Zone (MW)", "date", *HALF_HOURS[:48]]), 1, 48, before=lambda _: "A,2024-01-15"),
        [values(48, 500)],
    ),
    "a row of units": (hourly("time,homes,shops\n,W,kW", pair), [TWO[0] / 1e3, TWO[1]]),
    "a unit in the title": (hourly("Load and peak, MW\n\ntime,north,south", pair), [1e3 * own for own in TWO]),
    "pages, each with its headings": (
        "".join(
            hourly(f"Data for day {day}\ntime,Usage (kilowatt-hours)", lambda k, d=day: value(k + 24 * d), start=start)
            for day, start in enumerate(["2024-01-15", "2024-01-16"])
        )
        + "End of report\n",
        [values(48)],
    ),
    "a dial beside the energy": (
        hourly("Zeit,Zaehlerstand - 1.8.0,Verbrauch - 1.8.0", lambda k: f"{900 + 2 * k}.5,{value(k)}"),
        [values(24)],
    ),
    "a customer's number before the time": (
        table("Kunde,time,homes,shops", (f"4711,{t},{pair(k)}" for k, t in times(24))),
        TWO,
    ),
    "a 25-hour day, marked only at the change": (
        table(
            '"MTU (CET/CEST)","Area","Actual Load (MW)","Load Forecast (MW)"',
            (marked_range(k, t) for k, t in times(25, **AUTUMN)),
        ),
        [values(25, 1e3)],
    ),
    "an hour twice, with a flag": (
        table(
            "OperDay,HourEnding,NORTH,DSTFlag",
            (f"11/03/2024,{k + (k < 2):02}:00,{value(k)},{'NY'[k == 2]}" for k in range(25)),
        ),
        [values(25)],
    ),
    "a 23-hour day with an empty cell": (
        across(
            "date," + ",".join(f"Hour {k + 1}" for k in range(24)), 1, 24, lambda k: "" if k == 2 else value(k)
        ).replace("2024-01-15", "2024-03-31"),
        [np.delete(values(24), 2)],
    ),
    "a date as eight digits, in 2031": (
        table("date,hour,kWh", (f"{t:%Y%m%d},{t.hour},{value(k)}" for k, t in times(48, start="2031-01-07"))),
        [values(48)],
    ),
    "hours with exponents": (
        table("date,hour,kWh", (f"{t:%Y-%m-%d},{t.hour + 1:.1E},{value(k)}" for k, t in times(48))),
        [values(48)],
    ),
    "times as 730": (
        table("date,time,kW", (f"{t:%Y-%m-%d},{t:%H%M},{value(k)}" for k, t in times(48, 30))),
        [values(48, 0.5)],
    ),
    "an hour after its quarter": (
        table("Date,Interval,Hour,kW", (f"{t:%m/%d/%Y},{k % 4 + 1},{t.hour + 1},{value(k)}" for k, t in times(96, 15))),
        [values(96, 0.25)],
    ),
    "Unix times": (table("timestamp,kWh", (f"{t.timestamp():.0f},{value(k)}" for k, t in times(24))), [values(24)]),
    "a date in a merged cell": (
        table("date,time,kWh", (f"{'' if t.hour else t.date()},{t:%H:%M},{value(k)}" for k, t in times(48))),
        [values(48)],
    ),
    "a date in the title": (
        across("Delivery date,2024-01-15\nZone," + ",".join(f"Hour {k + 1}" for k in range(24)), 2, 24, before=str),
        [values(24), values(24, first=24)],
    ),
    "half-hours that count on through a long day": (
        table("date,Settlement Period,kWh", (f"2024-10-27,{k + 1},{value(k)}" for k in range(50))),
        [values(50)],
    ),
    "no headings": (hourly("").lstrip(), [values(24)]),
    "an offset in a heading": (hourly("Start UTC+03:00,kWh"), [values(24)]),
    "readings that look like times": (
        hourly("time,M1,M2,M3,M4,M5,M6", lambda k: ",".join(f"{value(k + j) / 4:.2f}" for j in range(6))),
        [[float(f"{own:.2f}") for own in values(24, 0.25, j)] for j in range(6)],
    ),
    "start and end dates": (
        table(
            "Startdatum;Startuhrzeit;Enddatum;Enduhrzeit;Verbrauch (in kWh)",
            (f"{t:%d.%m.%Y;%H:%M};{t + HOUR:%d.%m.%Y;%H:%M};{comma(k)}" for k, t in times(48)),
        ),
        [values(48)],
    ),
    "daily sums beside the hours": (
        table("FROM,VALUE,FROM,VALUE", (f"{t},{value(k)}" + ("" if k else f",{t},36") for k, t in times(24))),
        [values(24)],
    ),
    "daily sums before the hours": (
        table("FROM,VALUE,FROM,VALUE", (f"{',' if k else f'{t},36'},{t},{value(k)}" for k, t in times(24))),
        [values(24)],
    ),
    "an empty last day": (hourly("time,kWh", lambda k: value(k) if k < 24 else "", count=48), [values(24)]),
    "energy beside power": (
        hourly("time,kWh,kW", lambda k: f"{value(k)},{2 * value(k)}", count=48, minutes=30),
        [values(48)],
    ),
    "import beside export": (hourly("time,1.8.0 (kWh),2.8.0 (kWh)", pair), [values(24)]),
    "a register that shows ends": (
        hourly(
            "time,Zählerstand,kWh", lambda k: f"{500 + values(k + 1).sum():.2f},{value(k)}", start="2024-01-15 1:00"
        ),
        [values(24)],
    ),
    "a register that shows starts": (
        hourly("time,Zählerstand,kWh", lambda k: f"{500 * (k > 0) + values(k).sum():.2f},{value(k)}"),
        [values(24)],
    ),
    "a very long heading": (hourly(f"time,{'AT0051 ' * 20}Verbrauch (kWh)"), [values(24)]),
    "NEM12": (nem12(E1="Wh", B1="Wh", Q1="kVArh"), [values(96, 1e-3)]),
}


@pytest.mark.parametrize("name", LOADS)
def test_a_layout_gives_its_load(read, saved, tmp_path, name):
    text, wanted = LOADS[name]
    market = read(text)
    assert pytest.approx(np.array(wanted)) == market.load.to_numpy().T
    assert market.starts is None or f"{market.starts[0]:%H:%M}" == "00:00"

    layout = market.layouts["load_layout"]
    again = read(text, load_layout=layout.save(tmp_path / "layout.toml"))
    assert again.load.equals(market.load) and again.layouts["load_layout"] == layout

    prices = market.load / market.load.max()
    assert read_tariff(saved("prices.csv", prices.to_csv()), market.draft) == pytest.approx(prices.to_numpy().T)


@pytest.mark.filterwarnings("ignore::bilevel.BilevelWarning")
@pytest.mark.parametrize(
    "heading",
    ["Meter ID", "Total", "Load forecast", "Prognoza", "Status", "imputed", "Spot price", "RRP", "Gas (m3)", "kVArh"],
)
def test_what_is_no_load_is_no_class(read, heading):
    market = read(hourly(f"time,homes,shops,{heading}", lambda k: f"{pair(k)},{k % 5 + 2}"))
    assert list(market.load) == ["homes", "shops"]
    assert heading in dict(market.summary)["passed over"]


@pytest.mark.parametrize("heading", ["Holiday lets", "All electric", "Flat rate", "Tariff 2.0TD", "M3", "Solar homes"])
def test_a_class_may_have_a_suspect_name(read, heading):
    assert list(read(hourly(f"time,homes,{heading}", pair)).load) == ["homes", heading]


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        ("(MW)", 500),
        ("[Wh]", 1e-3),
        ("in kW", 0.5),
        ("(W)", 5e-4),
        ("K Wh", 1),
        ("MWh", 1e3),
        ("(megawatts)", 500),
        ("(MWh/h)", 500),
    ],
)
def test_units_of_load(read, unit, factor):
    market = read(hourly(f"time,Load {unit}", count=48, minutes=30))
    assert market.load.iloc[:, 0].to_numpy() == pytest.approx(values(48, factor))


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        *((f"Price ({unit})", 1e-3) for unit in ("EUR/MWh", "$/MWHr", "£ per MWh", "EUR/MWhe", "mills/kWh", "GBP/MWh")),
        *((f"Price ({unit})", 1e-2) for unit in ("p/kWh", "GBp/kWh", "öre/kWh", "cEUR/kWh", "¢/kWh")),
        ("price_eur_mwh", 1e-3),
    ],
)
def test_units_of_price(read, heading, factor):
    assert read(supply_cost=hourly(f"time,{heading}")).supply_cost == pytest.approx(values(24, factor))


PRICE = "time,Price (EUR/MWh)"
ALIGNED = {
    "finer": ({"supply_cost": hourly(PRICE, count=96, minutes=15)}, values(96).reshape(24, 4).mean(axis=1)),
    "coarser": ({"load": hourly("time,kWh", count=48, minutes=30), "supply_cost": hourly(PRICE)}, values(24).repeat(2)),
    "more days": ({"supply_cost": hourly(PRICE, count=72, start="2024-01-14")}, values(24, first=24)),
    "another day": ({"supply_cost": hourly(PRICE, start="2024-06-20")}, values(24)),
    "ends": ({"supply_cost": hourly(PRICE, start="2024-01-15 01:00"), "cost_stamps": "end"}, values(24)),
    "a zone in a column": (
        {
            "supply_cost": hourly(
                f"{PRICE},Timezone", lambda k: f"{value(k)},Europe/London", count=72, start="2024-01-14"
            ),
            "timezone": "Europe/Berlin",
        },
        values(24, first=23),
    ),
    "short years first": (
        {"supply_cost": table(PRICE, (f"{t:%y/%m/%d %H:%M},{value(k)}" for k, t in times(72, start="2024-01-14")))},
        values(24, first=24),
    ),
    "UTC": (
        {"supply_cost": hourly(PRICE, count=72, start="2024-01-14", zone="UTC"), "timezone": "America/New_York"},
        values(24, first=29),
    ),
    "a 25-hour day": (
        {
            "load": hourly("time,kWh", count=25, **AUTUMN),
            "supply_cost": hourly(PRICE, count=72, start="2024-10-26", zone="UTC"),
        },
        values(25, first=22),
    ),
    "a 23-hour day": (
        {
            "load": hourly("time,kWh", count=23, **SPRING),
            "supply_cost": hourly(PRICE, count=72, start="2024-03-30", zone="UTC"),
        },
        values(23, first=23),
    ),
}


@pytest.mark.parametrize("name", ALIGNED)
def test_prices_meet_the_load(read, name):
    given, wanted = ALIGNED[name]
    assert read(**given).supply_cost == pytest.approx(wanted / 1e3)


def test_rows_come_in_any_order(read):
    heading, *rows = hourly("time,kWh", count=49, **AUTUMN).splitlines()
    random.Random(0).shuffle(rows)
    assert read(table(heading, rows)).load["kWh"].to_numpy() == pytest.approx(values(49))


def test_cst_beside_chinese_headings_is_chinas(read):
    prices = hourly(PRICE, count=72, start="2024-01-14", zone="UTC")
    for load in (hourly("时间 (CST),负荷"), table("时间,负荷", (f"{t} CST,{value(k)}" for k, t in times(24)))):
        assert read(load, supply_cost=prices).supply_cost == pytest.approx(values(24, 1e-3, 16))


def test_norway_is_no_number(read):
    market = read(hourly("time,SE,NO,FI,DK", lambda k: ",".join(str(round(1e4 * value(k + j))) for j in range(4))))
    assert list(market.load) == ["SE", "NO", "FI", "DK"]


def test_rows_that_are_listed_are_classes(read):
    names = ["Office", "Production"]
    text = table("time,site,kWh", (f"{t},{names[j]},{value(k + j)}" for k, t in times(24) for j in range(2)))
    assert pytest.approx(np.array(TWO)) == read(text, load_where={"site": names}).load.to_numpy().T


def test_a_running_total_is_refused(read):
    with pytest.raises(InputError, match="running total"):
        read(hourly("time,kWh", lambda k: round(5000 + values(k).sum(), 2)))


def test_stamps_that_look_like_ends_are_pointed_out(read):
    with pytest.warns(BilevelWarning, match="stamps=end"):
        read(hourly("time,kWh", count=118, start="2024-01-15 03:00"), days=["2024-01-17"])


@pytest.mark.parametrize(("unit", "price", "cost"), [("EUR/MWh", 100, 30), ("ct/kWh", 28, 8)])
def test_a_price_in_the_unit_of_the_files_keeps_their_numbers(read, unit, price, cost):
    given = read(
        hourly(f"time,homes ({unit[-3:]})"),
        supply_cost=hourly(f"time,Price ({unit})", lambda k: cost * value(k)),
        current_price=price,
    )
    assert given.market.classes[0].load == pytest.approx(values(24))
    assert given.market.supply_cost == pytest.approx(values(24, cost))
    assert unit[-3:] in dict(given.summary)["units"]


def test_days_are_picked_or_averaged(read):
    given = {"load": hourly("time,kWh", count=168), "supply_cost": hourly(PRICE, lambda k: value(k + 9), count=168)}
    load, cost = values(168).reshape(7, 24), values(168, 1e-3, 9).reshape(7, 24)
    assert read(**given, days=["2024-01-16", "2024-01-19"]).supply_cost == pytest.approx(cost[[1, 4]].ravel())
    typical = read(**given, days="typical mon-fri")
    assert typical.load["kWh"].to_numpy() == pytest.approx(load[:5].mean(axis=0))
    assert 5 * typical.load["kWh"] @ typical.supply_cost == pytest.approx((load * cost)[:5].sum())


@pytest.mark.parametrize("energy", [None, 7])
def test_merging_keeps_the_cost_of_supply(read, energy):
    car = {"class": "kWh", "kind": "shiftable", "share": 0.5, "energy": energy, "power": 3, "window": "16:00-08:00"}
    given = {"supply_cost": hourly(PRICE), "devices": pd.DataFrame([car]) if energy else None}
    whole, merged = read(**given).market, read(**given, periods=6).market
    assert merged.load_today @ merged.supply_cost == pytest.approx(whole.load_today @ whole.supply_cost)


def test_a_large_file_is_read_like_a_small_one(read, monkeypatch):
    monkeypatch.setattr("bilevel.problems.energy_pricing.inputs.tables.delimited._CHUNK", 9_000)
    heading, stamps = "meter;time;kWh", [f"{t:%d.%m.%Y %H:%M}" for _, t in times(3_000, 15)]
    rows = [f"{4711 + j};{stamp};{comma(k + j)}" for j in range(3) for k, stamp in enumerate(stamps)]
    market = read(table(heading, [*rows[:6_000], "", heading, *rows[6_000:]]))
    assert list(market.load) == ["4711", "4712", "4713"]
    assert pytest.approx(np.array([values(3_000, first=j) for j in range(3)])) == market.load.to_numpy().T
    rows[7_000] = rows[7_000].replace(",", "x")
    with pytest.raises(InputError, match="line 7002: the load of '4713'"):
        read(table(heading, rows))


def test_inspect_shows_what_was_understood(saved, tmp_path):
    from typer.testing import CliRunner

    from bilevel.problems.energy_pricing.commands import app

    load = saved("load.csv", hourly("time,Load (kW),Status", lambda k: f"{value(k)},1", count=48, minutes=30))
    settings = ["--set", f"load={load}", "--set", f"supply_cost={saved('prices.csv', hourly(PRICE))}"]
    with warnings.catch_warnings():
        warnings.simplefilter("error", BilevelWarning)
        run = CliRunner().invoke(app, ["inspect", *settings, "--out", str(tmp_path)])
    said = " ".join(run.output.split())
    for part in ("48 of 30 minutes", "'Status' (a status)", "converted from kW", f"{values(48, 0.5).sum():.4g} kWh"):
        assert part in said
    printed = ast.literal_eval(re.search(r"load_layout (\{.*?\}) cost_layout", said)[1])
    for layout in (printed, tmp_path / "load_layout.toml"):
        assert read_market(load=load, load_layout=layout).load.iloc[:, 0].to_numpy() == pytest.approx(values(48, 0.5))
    assert (tmp_path / "inputs.png").read_bytes().startswith(b"\x89PNG")
