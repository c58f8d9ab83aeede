"""Whatever is done to an input file, the outcome is a sound model or a BilevelError."""

import io
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bilevel
from bilevel.problems.energy_pricing.inputs import read_blocks, read_market, read_tariff

pytestmark = pytest.mark.filterwarnings("ignore::bilevel.BilevelWarning", "error::RuntimeWarning")
# Reading is cheap, and few mutations reach any one check.
many = settings(max_examples=2 * settings().max_examples)

TABLES = {
    "load": "time,homes,works\n2024-03-01 00:00,0.8,1802.5\n2024-03-01 08:00,1.25,2000\n2024-03-01 16:00,0,950\n",
    "classes": (
        "class,group,customers,utility_weight,elasticity,current_price,energy_allowance\n"
        "homes,1,900,4,,0.12,27%\nworks,2,100,,0.15,,\n"
    ),
    "profiles": "class,profile,share,scale\nhomes,usual,0.75,1\nhomes,large,0.25,1.5\n",
    "supply_cost": "time,supply_cost\n00:00,0.02\n08:00,-0.01\n16:00,0.03\n",
    "price_line": "class,time,slope,intercept\nhomes,0h,-0.1,0.2\nhomes,8h,-0.1,0.3\nhomes,16h,0,0.1\nworks,,0,0.1\n",
    "prices": "time,homes,works\n00:00,0.1,0.09\n08:00,0.12,0.1\n16:00,0.1,0.11\n",
}
CELLS = st.sampled_from(
    [
        *("", "0", "-0", "1", "-1", "0.01", "0.999", "1e-9", "1e-320", "1e6", "1e12", "1e60", "1e999", "9" * 400),
        *(
            "nan",
            "inf",
            "50%",
            "1,234",
            '"1,234"',
            '"',
            "(1)",
            "-",
            "#REF!",
            "=1+1",
            "kWh",
            "é",
            "١٢",
            "\0",
            "a" * 5000,
        ),
        *("class", "hour", "t", "date", "Total", "share", "homes", "HOMES", "works", "price", "notes", "Unnamed: 0"),
        *("24:00", "25:61", "45352.5", "31/02/2024", "13/01/2024 1:00", "01/13/2024", "9999-12-31 24:00-99:99"),
    ]
) | st.text(max_size=6)
PLACES = st.integers(0, 10_000)


@st.composite
def with_cells_changed(draw, text):
    rows = [line.split(",") for line in text.splitlines()]
    for _ in range(draw(st.integers(1, 3))):
        i = draw(PLACES) % len(rows)
        j = draw(PLACES) % (len(rows[i]) or 1)
        match draw(st.sampled_from(["cell"] * 4 + ["column", "insert", "repeat", "drop row", "drop column", "turn"])):
            case "cell":
                rows[i][j : j + 1] = [draw(CELLS)]
            case "column":
                cell = draw(CELLS)
                rows[1:] = [[*row[:j], cell, *row[j + 1 :]] for row in rows[1:]]
            case "insert":
                rows.insert(i, draw(st.lists(CELLS, max_size=4)))
            case "repeat":
                rows.append(list(rows[i]))
            case "drop row":
                rows[i] = []
            case "drop column":
                rows = [row[:j] + row[j + 1 :] for row in rows]
            case "turn":
                rows = [list(column) for column in zip(*filter(None, rows), strict=False)] or [[]]
    separator = draw(st.sampled_from(",,;\t"))
    encoding = draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"]))
    return "\n".join(map(separator.join, rows)).encode(encoding, "replace")


@st.composite
def with_bytes_changed(draw, content):
    for _ in range(draw(st.integers(1, 3))):
        start = draw(PLACES) % (len(content) + 1)
        added = draw(st.binary(max_size=3) | CELLS.map(lambda text: text.encode(errors="replace")))
        content = content[:start] + added + content[start + draw(st.sampled_from([0, 1, 1, 5, 10_000])) :]
    return content


def check(name, content, **given):
    with tempfile.TemporaryDirectory() as folder:
        paths = {key: Path(folder, f"{key}.csv") for key in TABLES}
        for key, path in paths.items():
            path.write_bytes(content if key == name else TABLES[key].encode())
        prices = paths.pop("prices")
        try:
            # With the other tables, a changed name or period would hide every later fault of the load.
            market = read_market(load=paths["load"], **given) if name == "load" else read_market(**paths)
            assert name != "prices" or (read_tariff(prices, market) >= 0).all()
        except bilevel.BilevelError as error:
            assert folder in str(error) or "load_layout" in str(error)
            assert len(str(error)) < 1500
            return False
    assert len(set(market.periods)) == len(market.periods) == len(market.supply_cost)
    assert sum(c.share for c in market.classes) == pytest.approx(1)
    for c in market.classes:
        assert c.profile_shares.sum() == pytest.approx(1)
        assert (c.load >= 0).all()
        assert np.isfinite([*c.reach.ravel(), *np.ravel(c.price_line), c.net_cost_today, *market.supply_cost]).all()
    return True


@pytest.mark.parametrize("name", TABLES)
def test_the_unchanged_tables_are_read(name):
    assert check(name, TABLES[name].encode())


@pytest.mark.parametrize("name", TABLES)
@many
@given(data=st.data())
def test_mutated_text(name, data):
    cells = with_cells_changed(TABLES[name])
    check(
        name, data.draw(st.one_of(cells, cells.flatmap(with_bytes_changed), with_bytes_changed(TABLES[name].encode())))
    )


NAMES = st.sampled_from(["time", "homes", "works", "column 1", "column 9", "load", "(title)", ""])
FIELDS = {
    **dict.fromkeys(
        ["first_row", "last_row", "first_column", "last_column", "date_row", "minutes", "heading_rows"],
        st.integers(0, 6),
    ),
    **dict.fromkeys(
        ["date_columns", "time_columns", "label_columns", "columns", "exclude"], st.lists(NAMES, max_size=3)
    ),
    **dict.fromkeys(["end_column", "offset_column", "repeat_column", "class_column"], NAMES),
    "separator": st.sampled_from(" :;,"),
    "across": st.booleans(),
    "date_format": st.sampled_from(["dmy", "excel", "unix"]),
    "time_format": st.sampled_from(["clock", "clock to 24:00", "number", "hhmm", "hours", "days"]),
    "stamps": st.sampled_from(["start", "end"]),
    "timezone": st.sampled_from(["UTC", "Europe/Oslo"]),
    "readings": st.just("cumulative"),
    "units": st.lists(st.sampled_from(["kW", "MWh", ""]), max_size=2),
}
FIELD = st.sampled_from(sorted(FIELDS)).flatmap(lambda name: st.tuples(st.just(name), FIELDS[name]))


@many
@given(st.lists(FIELD, min_size=1, max_size=4).map(dict))
def test_any_layout(layout):
    check("load", TABLES["load"].encode(), load_layout=layout)


def workbook_members():
    book = openpyxl.Workbook()
    for row in (["hour", "homes"], [1, 0.8], [2, 1.25]):
        book.active.append(row)
    book.save(content := io.BytesIO())
    with zipfile.ZipFile(content) as archive:
        return {name: archive.read(name) for name in archive.namelist() if not name.startswith("docProps")}


MEMBERS = workbook_members()


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member)
    return content.getvalue()


@many
@given(data=st.data())
def test_mutated_workbooks(data):
    name = data.draw(st.sampled_from(["xl/worksheets/sheet1.xml"] * 8 + sorted(MEMBERS)))
    inside = with_bytes_changed(MEMBERS[name]).map(lambda member: zipped(MEMBERS | {name: member}))
    check("load", data.draw(inside | with_bytes_changed(zipped(MEMBERS))))


def test_a_row_number_beyond_any_sheet_is_refused():
    name = "xl/worksheets/sheet1.xml"
    assert check("load", zipped(MEMBERS))
    assert not check("load", zipped(MEMBERS | {name: MEMBERS[name].replace(b'<row r="3"', b'<row r="999999999999"')}))


@many
@given(st.text("0129:-+,; amh", max_size=14), st.sampled_from([(1, 2, 9, 10), ("00:00", "09:00", "21:00")]))
def test_any_text_for_blocks(text, periods):
    try:
        members = [t for block in read_blocks(text, periods) for t in block]
    except bilevel.InputError as error:
        assert "'blocks'" in str(error)
    else:
        assert len(members) == len(set(members) & set(periods))
