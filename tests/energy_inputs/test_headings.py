"""Which headings name classes, and which state units."""

import ast
import re

import pandas as pd
import pytest

from bilevel import BilevelWarning, InputError
from bilevel.problems.energy_pricing import read_market

NUMBERS = list(range(1, 13))
CLOCKS = [f"{k // 2:02}:{k % 2 * 30:02}" for k in range(12)]
STAMPS = [f"2024-01-15 {clock}" for clock in CLOCKS]


def column(k):
    return [10 + (7 + 4 * k) * (row + 3) % 31 for row in range(12)]


def frame(periods, *headings):
    return pd.DataFrame({"period": periods} | {heading: column(k) for k, heading in enumerate(headings)})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("periods", [NUMBERS, CLOCKS])
@pytest.mark.parametrize(
    "name",
    [
        "Production",
        "Capacity",
        "Generation Z",
        "Cost conscious",
        "W",
        "Zone W",
        "Holiday",
        "Scheduled charging",
        "Homes (10 kW)",
    ],
)
def test_a_plain_table_keeps_its_classes(periods, name):
    load = read_market(load=frame(periods, "homes", name)).load
    assert load.to_dict("list") == {"homes": column(0), name: column(1)}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["Production", "Forecast", "Low cost", "System", "London W"])
@pytest.mark.parametrize(
    ("parameter", "terms"),
    [
        ("classes", {"group": 1}),
        ("profiles", {"profile": "all", "share": 1, "scale": 1}),
        ("devices", {"kind": "battery", "share": 0.5, "energy": 2, "power": 1}),
    ],
)
def test_a_column_that_another_table_names_is_a_class(name, parameter, terms):
    named = pd.DataFrame({"class": ["homes", name] if parameter == "classes" else [name], **terms})
    load = read_market(load=frame(STAMPS, "homes", name), **{parameter: named}).load
    assert load.to_dict("list") == {"homes": column(0), name: column(1)}


@pytest.mark.parametrize("name", ["Spot", "Fixed rate", "Code", "Quality"])
def test_a_plain_table_keeps_a_class_with_a_doubtful_name_and_says_so(name):
    with pytest.warns(BilevelWarning, match=f"'{name}' is read as a class"):
        load = read_market(load=frame(NUMBERS, "homes", name)).load
    assert load.to_dict("list") == {"homes": column(0), name: column(1)}


@pytest.mark.parametrize("heading", ["Residential price", "Homes temperature", "Forecast"])
def test_a_plain_table_drops_what_is_plainly_no_class(heading):
    with pytest.warns(BilevelWarning, match="not read as a load"):
        assert list(read_market(load=frame(NUMBERS, "homes", heading)).load) == ["homes"]


@pytest.mark.parametrize(("periods", "heading"), [(STAMPS, "Production"), (STAMPS, "Spot"), (NUMBERS, "Voltage")])
def test_a_doubtful_column_is_refused_with_both_readings(periods, heading):
    load = frame(periods, "homes", heading)
    with pytest.raises(InputError) as refusal:
        read_market(load=load)
    fixes = map(ast.literal_eval, re.findall(r'load_columns=(.*?)"', str(refusal.value)))
    assert [list(read_market(load=load, load_columns=fix).load) for fix in fixes] == [["homes", heading], ["homes"]]


@pytest.mark.parametrize(
    ("periods", "headings"),
    [
        (CLOCKS, ["Consumption (kWh)", "Wibble"]),
        (STAMPS, ["Netzlast [MWh] Originalauflösungen", "Wibble [MWh] Originalauflösungen"]),
        (STAMPS, ["DE_load_actual", "DE_wibble"]),
        (STAMPS, ["Total Load (MW)", "Wibble", "Wobble"]),
        (STAMPS, ["RT_Demand", "RT_LMP", "RT_EC"]),
    ],
)
def test_an_unknown_column_beside_the_load_of_an_export_is_refused(periods, headings):
    with pytest.raises(InputError, match="load_columns") as refusal:
        read_market(load=frame(periods, *headings))
    assert headings[0] in str(refusal.value) and headings[-1] in str(refusal.value)


@pytest.mark.parametrize(
    ("headings", "factor"),
    [(["homes W"], 0.0005), (["homes W", "shops kW"], 0.0005), (["W", "N", "S"], 1), (["zone_W", "zone_E"], 1)],
)
def test_a_last_w_is_watts_or_the_west(headings, factor):
    assert read_market(load=frame(STAMPS, *headings)).load.iloc[0, 0] == pytest.approx(factor * column(0)[0])


@pytest.mark.parametrize(
    ("heading", "factor"),
    [("kEUR/MWh", 1), ("price_kEUR_per_MWh", 1), ("TEUR/GWh", 1e-3), ("price cents", 0.01), ("Price CT (w/o VAT)", 1)],
)
def test_multiples_of_money_are_converted(heading, factor):
    market = read_market(
        load=frame(CLOCKS, "homes"), supply_cost=frame(CLOCKS, heading), current_price=10, price_unit="EUR/kWh"
    )
    assert market.supply_cost[0] == pytest.approx(factor * column(0)[0])


@pytest.mark.parametrize("unit", ["kWh x 1000", "'000 kWh", "10^3 kWh", "0.1 kWh", "MJ", "kWh/day", "kWhs"])
def test_an_unknown_unit_of_load_is_refused_until_it_is_named(unit):
    load = frame(CLOCKS, f"homes ({unit})")
    with pytest.raises(InputError, match="load_unit"):
        read_market(load=load)
    assert read_market(load=load, load_unit="MWh").load.iloc[0, 0] == pytest.approx(1000 * column(0)[0])


@pytest.mark.parametrize("unit", ["M€/GWh", "mEUR/kWh", "EUR/100kWh", "$/MMBtu", "bani/kWh", "0.01 EUR/kWh", "kEUR"])
def test_an_unknown_unit_of_price_is_refused_until_it_is_named(unit):
    given = {"load": frame(CLOCKS, "homes"), "supply_cost": frame(CLOCKS, f"price ({unit})")}
    with pytest.raises(InputError, match="cost_unit"):
        read_market(**given)
    assert read_market(**given, cost_unit="EUR/MWh").supply_cost[0] == pytest.approx(column(0)[0] / 1000)


def test_an_empty_column_of_prices_is_no_choice():
    prices = frame(STAMPS, "Day-ahead Price (EUR/MWh)").assign(**{"Intraday Price (EUR/MWh)": ""})
    assert read_market(load=frame(STAMPS, "homes"), supply_cost=prices).supply_cost[0] == pytest.approx(0.031)


def test_an_unknown_unit_outside_the_heading_is_refused(saved):
    with pytest.raises(InputError, match="load_unit"):
        read_market(load=saved("load.csv", "All values in GJ\n" + frame(STAMPS, "North").to_csv(index=False)))
    with pytest.raises(InputError, match="cost_unit"):
        read_market(load=frame(STAMPS, "homes"), supply_cost=frame(STAMPS, "price").assign(unit="EUR/GJ"))
