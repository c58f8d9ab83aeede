"""A layout that the user writes, overrides or saves."""

import pytest
from energy_inputs.layouts import across, comma, hourly, pair, table, times, value, values

from bilevel import InputError

HALF_HOURS = ",".join(f"{t:%H:%M}" for _, t in times(48, 30))
ODD = table("x y\nZZ QQ RR", (f"{t:%y%m%d} {k} {comma(k)}" for k, t in times(24))).replace("\n24", "\n2024")
OVERRIDES = {
    "a table that no guess reads": (
        ODD,
        {
            "separator": " ",
            "heading_rows": 2,
            "date_columns": "ZZ",
            "time_columns": "QQ",
            "minutes": 60,
            "columns": "RR",
        },
    ),
    "the unit, against a heading": (hourly("time,MWh"), {"units": "kWh"}),
    "a multiple of a unit": (hourly("time,homes (GJ)", lambda k: value(k) / 277.78), {"units": "277.78 kWh"}),
    "starts, against a heading": (hourly("End time,kWh"), {"stamps": "start"}),
    "another column of times": (
        table("time,true time,kWh", (f"{t.replace(year=2020)},{t},{value(k)}" for k, t in times(24))),
        {"date_columns": "true time"},
    ),
    "a column by its number": (hourly("time,a,a", lambda k: pair(k - 1)), {"columns": "column 3"}),
    "the first row": (hourly("time,kWh", lambda k: value(k - 1), count=25, start="2024-01-14 23:00"), {"first_row": 3}),
    "the decimal mark": (table("time;Wh", (f"{t};{value(k):.3f}" for k, t in times(24))), {"decimal": ","}),
    "the year first": (
        table("time,kWh", (f"{t:%y.%m.%d %H:%M},{value(k)}" for k, t in times(24))),
        {"date_format": "ymd"},
    ),
    "rows": (
        table("time,type,kWh", (f"{t},{'BA'[j]},{value(k + 1 - j)}" for k, t in times(24) for j in range(2))),
        {"where": {"type": "A"}},
    ),
}


@pytest.mark.parametrize("name", OVERRIDES)
def test_a_field_overrides_the_guess(read, name):
    text, layout = OVERRIDES[name]
    market = read(text, load_layout=layout)
    assert market.load.to_numpy().ravel() == pytest.approx(values(24))
    assert list(market.starts) == [t for _, t in times(24)]


def test_a_saved_layout_settles_the_next_download(read, tmp_path):
    def download(start, count, minutes=60):
        rows = (f"{t:%m/%d/%Y %H:%M},{pair(k)}" for k, t in times(count, minutes, start))
        return table("time,Consumption,Net", rows)

    first = read(download("2024-01-15 01:00", 48), load_columns=["Net"], stamps="end", load_unit="kW")
    path = first.layouts["load_layout"].save(tmp_path / "meter.toml")
    market = read(download("2024-02-03 00:30", 48, 30), load_layout=path)
    assert (str(market.starts[0]), path in market.draft.files) == ("2024-02-03 00:00:00", True)
    assert market.load["Net"].to_numpy() == pytest.approx(values(48, 0.5, 1))
    assert list(read(download("2024-02-03 01:00", 24), load_layout=path, load_columns="Consumption").load) == [
        "Consumption"
    ]
    with pytest.raises(InputError, match="names 'Net', which heads no column"):
        read(hourly("time,Consumption"), load_layout=path)


def test_a_date_that_shows_no_order_saves_none(read):
    market = read(table("time,kWh", (f"{t:%m/%d/%Y %H:%M},{value(k)}" for k, t in times(24, start="2024-01-01"))))
    assert "date_format" not in market.layouts["load_layout"].to_dict()


@pytest.mark.parametrize("unit", ["€/MWh", "Rp./kWh", "kEUR/MWh", "per MWh", "pence", "円/kWh", "TL/MWh", "øre/kWh"])
def test_the_layout_of_prices_is_saved_with_its_unit(read, tmp_path, unit):
    given = {
        "supply_cost": across(f"Price ({unit})\ndate,{HALF_HOURS}", 1, 48),
        "current_price": 1,
        "price_unit": "$/kWh",
    }
    market = read(**given)
    path = market.layouts["cost_layout"].save(tmp_path / "prices.toml")
    assert read(**given, cost_layout=path).supply_cost.tolist() == market.supply_cost.tolist()


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({"colums": "kWh"}, "Did you mean 'columns'"),
        ({"stamps": "middle"}, "'stamps' must be one of 'start', 'end'"),
        ({"first_row": -1}, "'first_row' must be a whole number"),
        ({"first_row": 99}, "no rows below the headings"),
        ({"timezone": "Mars"}, "'timezone' must be an IANA name"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"units": ["kWh", "kW"]}, "2 units for 1 columns"),
        ({"units": "apples"}, "must be Wh, kWh"),
        ({"across": True}, "no heading is a time"),
        ({"sheet": "Load"}, "no sheet 'Load'"),
        ({"date_format": "excel"}, r"line 2: .* is not a timestamp \(excel\)"),
        ({"exclude": "kWh"}, "excludes every class"),
        (3, "must be the path of a layout file"),
        ("{stamps: end}", "a dict in quotation marks"),
        ("format_version = 2\n", "format_version is '2'"),
        ("stamps = end\n", "not a layout file in TOML .*line 1"),
    ],
    ids=lambda own: own if isinstance(own, str) and "\n" not in own else "",
)
def test_a_faulty_layout_is_refused(read, layout, message):
    with pytest.raises(InputError, match=message):
        read(load_layout=layout)
