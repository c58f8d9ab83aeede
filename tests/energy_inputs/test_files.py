"""However a table was saved, it gives the same numbers or a message that names the cause."""

import datetime as dt
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from energy_inputs.layouts import nem12, workbook

from bilevel import BilevelWarning, InputError

CLEAN = "hour,homes,works\n1,0.8,1802.5\n2,1.25,2000\n3,0.75,950\n"
GERMAN = "hour;homes;works\n1;0,8;1.802,5\n2;1,25;2.000\n3;0,75;950\n"
LOADS = {"homes": [0.8, 1.25, 0.75], "works": [1802.5, 2000, 950]}
ROWS = [["hour", "homes", "works"], [1, 0.8, 1802.5], [2, 1.25, 2000], [3, 0.75, 950]]


def loads(market):
    return {c.name: c.load.tolist() for c in market.classes}


def old_workbook(rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            sheet.write(
                i, j, cell, xlwt.easyxf(num_format_str="m/d/yy h:mm" if isinstance(cell, dt.date) else "General")
            )
    book.save(content := io.BytesIO())
    return content.getvalue()


VARIANTS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "code page in the title only": ("Нагрузка\n" + CLEAN).encode("cp1251"),
    "decimal commas": GERMAN,
    "decimal commas under a title with a comma": "Load, 2024\nExported, 1\n" + GERMAN,
    "no-break spaces": GERMAN.replace(".", "\xa0").encode("cp1252"),
    "Swiss": CLEAN.replace(",", ";").replace("1802", "1’802").replace("2000", "2'000"),
    "quoted thousands": CLEAN.replace("1802.5", '"1,802.5"').replace("2000", '"2,000"'),
    "quoted decimal commas": 'hour,homes,works\n1,"0,8","1802,5"\n2,"1,25",2000\n3,"0,75",950\n',
    "exponents": CLEAN.replace("2000", "2.000E+03").replace("0.8", "8e-1"),
    "full-width digits": CLEAN.replace("0.8", "０．８"),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " ,  "),
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n,,\n  \n"),
    "margins": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "title": "Typical day\n\n" + CLEAN,
    "details above": "Date,2024-03-01\nCustomers,16000\nPeriod,March\n" + CLEAN,
    "group headings": ",Residential,Industry\n" + CLEAN,
    "heading over two rows": CLEAN.replace("hour,", "hour,Residential,Industry\n,"),
    "units": CLEAN.replace("works\n", "works\nh,kWh,[kWh]\n"),
    "totals and a footnote": CLEAN + "Total,2.8,4752.5\nAverage,0.93,1584\nSource: meters\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "total and notes": "hour,homes,works,Total,Checked by\n1,0.8,1802.5,1,\n2,1.25,2000,2,AB\n3,0.75,950,3,\n",
    "peak below": CLEAN + "Total,2.8,4752.5\nAverage,0.93,1584\nPeak,1.25,2000\n",
    "parts of the date": CLEAN.replace("\n", "\n2024,3,1,", 3).replace("hour", "Year,Month,Day,Hour"),
    **{
        heading: CLEAN.replace("\n", ",7\n").replace("works,7", f"works,{heading}")
        for heading in ("Total load", "Total kWh", "System total", "All classes")
    },
    "periods last": "homes,works,HOUR\n0.8,1802.5,1\n1.25,2000,2\n0.75,950,3\n",
    "unknown heading": CLEAN.replace("hour", "Tunti"),
    "no heading for the periods": CLEAN.replace("hour", ""),
    "rows out of order": "hour,homes,works\n3,0.75,950\n1,0.8,1802.5\n2,1.25,2000\n",
    "pandas' index": pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_csv(),
    "long": "class,hour,kWh\nhomes,1,0.8\nworks,1,1802.5\nHomes,2,1.25\nworks,3,950\nworks,2,2000\nhomes,3,0.75\n",
    "workbook": workbook(Sheet=ROWS),
    ".xls": old_workbook(ROWS),
    ".gz": gzip.compress(CLEAN.encode("utf-16")),
    "workbook with notes": workbook(Notes=[["Read me"], ["Version", 2]], Data=[["Title"], [], *ROWS]),
    "workbook with a titled sheet": workbook(Other=ROWS[:3], Load=ROWS),
    "workbook of text": workbook(Sheet=[line.split(";") for line in GERMAN.splitlines()]),
    "frame": pd.DataFrame(ROWS[1:], columns=ROWS[0]),
    "frame indexed by hour": pd.DataFrame(ROWS[1:], columns=ROWS[0]).set_index("hour"),
    "frame without periods": pd.DataFrame(LOADS),
    "frame with a shuffled index": pd.DataFrame(LOADS, index=[1, 2, 3]).iloc[[2, 0, 1]],
    "sorted frame": pd.DataFrame(ROWS[1:], columns=ROWS[0]).sort_values("homes"),
    "nullable frame": pd.DataFrame(ROWS[1:], columns=ROWS[0]).convert_dtypes(),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_gives_the_clean_numbers(market, variant):
    found = market(VARIANTS[variant])
    assert (found.periods, loads(found)) == ((1, 2, 3), LOADS)


def test_the_temperature_is_no_class(market):
    with pytest.warns(BilevelWarning, match="'Temperature .°C.' is not read as a load"):
        assert loads(market(CLEAN.replace("\n", ",7\n").replace("works,7", "works,Temperature (°C)"))) == LOADS


def test_a_sum_under_another_heading_is_pointed_out(market):
    with pytest.warns(BilevelWarning, match="'feeder' is the sum of the other classes"):
        market("hour,a,b,feeder\n1,1,2,3\n2,2,2.5,4.5\n3,3,2,5\n4,2,2,4\n")


def test_classes_may_be_called_day_and_periods_peak(market):
    found = market("period,day,night\nbase,1,2\nshoulder,2,2\npeak,3,1\n")
    assert (found.periods[-1], list(loads(found))) == ("peak", ["day", "night"])


REFUSALS = [
    (CLEAN.replace("1.25", "-1.25"), "load.csv, line 3: the load of 'homes' is '-1.25', but cannot be negative"),
    (CLEAN.replace("1.25", "(1.25)"), "line 3: .* cannot be negative"),
    ("Title\n\n" + CLEAN.replace("1.25", ""), "line 5: the load of 'homes' is missing. Fill in"),
    (CLEAN.replace(",950", ""), "line 4: the load of 'works' is missing"),
    (CLEAN + "4\n", "line 5: the load of 'homes' is missing"),
    *((CLEAN.replace("1.25", bad), "line 3: .* not a number") for bad in ("NaN", "inf", "#REF!", "1 2", "1_0", "10²")),
    (CLEAN.replace("1.25", "1e999"), "line 3: .* too large"),
    (CLEAN.replace("1.25", "12%"), "line 3: .* cannot be a percentage"),
    (CLEAN.replace("1.25", "1,25"), "line 3: '2000' is in column 4, which has no heading"),
    (GERMAN.replace("1,25", "1.25"), "line 3: .* other numbers have a decimal comma"),
    (CLEAN.replace("\n3,", "\n2,"), "line 4: period '2' is a duplicate of line 3"),
    (CLEAN.replace("\n3,", "\n,"), "line 4: the period is missing"),
    (CLEAN.replace("\n3,", "\nthree,"), "line 4: period 'three' is not a number"),
    (CLEAN + CLEAN, "line 6: period '1' is a duplicate of line 2"),
    (CLEAN.replace("works", "Homes"), "line 1: class 'Homes' has two columns"),
    (CLEAN.replace("works", "works (MWh)"), "'homes' has no unit, beside loads in MWh"),
    (CLEAN.replace("\n2,", '\n2,"'), "line 3 opens a quotation mark"),
    ("hour,homes,works\n1,0,1\n2,0,2\n", "'homes' is zero in every period"),
    ("hour,homes,works\n1,n/a,1\n2,n/a,2\n", "line 2: the load of 'homes' is 'n/a'"),
    ("hour,homes,works\n1,5 kWh,1\n2,6 kWh,2\n", "line 2: the load of 'homes' is '5 kWh'"),
    ("homes,works\n5,1\n7,2\n4,2\n", "no column holds the periods"),
    ("hour,1,2,3\nhomes,1,2,3\nworks,4,5,6\n", "the periods run across"),
    ("class,1,2,3\nhomes,1,2,3\nworks,4,5,6\n", "a row to each period"),
    (CLEAN.partition("\n")[2], "no row of headings"),
    ("hour,homes\n", "no rows below the headings"),
    (b"", "it is empty"),
    (b"<html><table>", "a web page"),
    (b'[{"hour": 1}]', "JSON"),
    (gzip.compress(CLEAN.encode())[:-12], "it is damaged"),
    (nem12(E1="kWh").replace("900", "300,20240117,1,2\n900"), "lacks some of its readings"),
    ("hour," + ",".join(f"c{k}" for k in range(900)) + "\n1,2" * 3000, "far fewer than its 901 cells"),
    ("class,hour,load" + "".join(f"\nc{k},{k},1" for k in range(1200)), "most classes have no row"),
    (CLEAN.replace("2000", "20\0"), "line 3 holds a NUL"),
    (b"\xd0\xcf\x11\xe0" + bytes(100), "it is damaged"),
    (workbook(Sheet=ROWS)[:-40], "it is damaged"),
    (workbook(Summer=ROWS, Winter=ROWS), "Several sheets .* the title 'load'"),
    (workbook(Day=[[], *ROWS, [4, True, 1]]), "sheet 'Day', row 6: the load of 'homes' is 'True'"),
    (pd.DataFrame({"homes": [1, None]}, index=["day", "night"]), "DataFrame for 'load', position 1: .* missing"),
    (pd.DataFrame({"homes": [1, None, 2]}), "position 1: .* missing"),
    (pd.DataFrame(), "it is empty"),
    (LOADS, "Wrap it in pandas.DataFrame"),
    (2024, "must be the path of a file"),
    ("nowhere.csv", "There is no file 'nowhere.csv'"),
    (".", "is a folder"),
]


@pytest.mark.parametrize(("content", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_a_faulty_load_is_refused_with_its_place(market, content, message):
    with pytest.raises(InputError, match=message):
        market(content)


@pytest.mark.parametrize("number", ["1.234", "1,234"])
def test_an_ambiguous_number_needs_the_decimal_mark(market, number):
    text = f"hour;homes\n1;{number}\n2;2\n"
    with pytest.raises(InputError, match=r"line 2: .* may be 1\.234 or 1234\. Name the decimal mark"):
        market(text)
    assert {loads(market(text, decimal=mark))["homes"][0] for mark in ".,"} == {1.234, 1234}
    assert loads(market(text, decimal=number[1]))["homes"][0] == 1.234


def test_a_comma_separator_implies_a_decimal_point(market):
    assert loads(market("hour,homes\n1,1.234\n2,2\n")) == {"homes": [1.234, 2]}
    assert loads(market('hour,homes\n1,"1,234"\n2,950\n')) == {"homes": [1234, 950]}
    with pytest.raises(InputError, match="may be"):
        market('hour,homes\n1,"1,125"\n2,"1,250"\n')


def test_the_decimal_mark_does_not_override_what_a_file_shows(market):
    assert loads(market(CLEAN, decimal=",")) == loads(market(GERMAN, decimal=".")) == LOADS


def test_a_western_code_page_is_read_with_a_warning(market):
    content = CLEAN.replace("works", "Büros").encode("cp1252")
    with pytest.warns(BilevelWarning, match="line 1: .* read as cp1252"):
        assert market(content).classes[1].name == "Büros"
    assert market(content, encoding="cp1252").classes[1].name == "Büros"


@pytest.mark.parametrize(("name", "encoding"), [("Заводы", "cp1251"), ("Małe", "cp1250"), ("工場", "cp932")])
def test_another_code_page_must_be_named(market, name, encoding):
    content = CLEAN.replace("works", name).encode(encoding)
    with pytest.raises(InputError, match=r"line 1: the file is not UTF-8.*encoding="):
        market(content)
    in_utf_8 = f"class,share\nhomes,0.9\n{name},0.1\n"
    assert market(content, classes=in_utf_8, encoding=encoding).classes[1].name == name


@pytest.mark.parametrize(
    ("name", "encoding"), [("Нагрузка", "cp1251"), ("Zużycie", "cp1250"), ("需要", "cp932"), ("负荷", "gb18030")]
)
def test_a_known_word_shows_the_code_page(market, name, encoding):
    with pytest.warns(BilevelWarning, match=f"read as {encoding}"):
        assert market(f"hour,{name}\n1,2\n2,3\n".encode(encoding)).classes[0].name == name


def test_an_old_workbook_keeps_its_stamps(market):
    found = market(old_workbook([["time", "homes"], *([dt.datetime(2031, 3, 1, 8 * k), k + 0.5] for k in range(3))]))
    assert found.periods == ("2031-03-01 00:00", "2031-03-01 08:00", "2031-03-01 16:00")


@pytest.mark.parametrize("names", [["g", "h", "t"], ["101", "102", "103"], ["from", "units", "average"]])
def test_no_class_is_mistaken_for_something_else(market, names):
    found = market(f"Title,of the table\nhour,{','.join(names)}\n1,1,2,3\n2,2,5,6\n")
    assert loads(found) == dict(zip(names, [[1, 2], [2, 5], [3, 6]], strict=True))
    long = "class,hour,load\n" + "".join(f"{name},1,5\n" for name in names)
    assert list(loads(market(long))) == names


def test_a_column_of_row_numbers_is_pointed_out(market):
    with pytest.warns(BilevelWarning, match="'id' counts the rows"):
        market("hour,id,homes\n" + "".join(f"{t},{t},5\n" for t in range(1, 25)))
    assert market(pd.DataFrame({"index": range(24), "homes": 5.0})).periods == tuple(range(24))


def test_a_workbook_keeps_its_times_and_percentages(market, saved):
    times = [dt.time(8), dt.time(15, 59, 59, 999_000), dt.timedelta(hours=24)]
    book = openpyxl.load_workbook(
        io.BytesIO(
            workbook(
                load=[ROWS[0], *([time, *row[1:]] for time, row in zip(times, ROWS[1:], strict=True))],
                classes=[["Class", "Energy allowance (%)"], ["homes", 0.27], ["works", 15]],
            )
        )
    )
    book["classes"]["B2"].number_format = "0%"
    book.save(path := saved("market.xlsx", b""))
    found = market(path, classes=path)
    assert found.periods == ("08:00", "16:00", "24:00")
    assert [c.energy_allowance for c in found.classes] == [0.27, 0.15]


def test_the_size_limits(market, saved):
    with pytest.raises(InputError, match="larger than 16 MB"):
        market(classes=b"1" * (16 * 2**20 + 1))
    with (huge := saved("huge.csv", b"")).open("wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(InputError, match="larger than 1,024 MB"):
        market(huge)
    with pytest.raises(InputError, match="10,000 columns"):
        market("hour," + "a," * 10_000 + "\n")
    with pytest.raises(InputError, match="150,000,000 cells"):
        market(pd.DataFrame(np.broadcast_to(1.0, (200_000, 751)), copy=False))
    with pytest.raises(InputError, match="10,001 periods"):
        market(pd.DataFrame({"homes": [1.0] * 10_001}))
    with pytest.raises(InputError, match="1,001 classes"):
        market(pd.DataFrame(2.0, index=["day"], columns=[f"c{k}" for k in range(1001)]))
    profiles = pd.DataFrame({"class": "homes", "profile": range(500), "share": 1 / 500, "scale": 1})
    with pytest.raises(InputError, match="500 classes or profiles over 401 periods"):
        market(pd.DataFrame({"homes": [1.0] * 401}), profiles=profiles)
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(65 * 2**20))
    with pytest.raises(InputError, match="unpacks to more than 64 MB"):
        market(content.getvalue())
