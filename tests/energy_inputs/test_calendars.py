"""Blocks and windows on a calendar, against pandas' own fields."""

import pandas as pd
import pytest

from bilevel import BilevelWarning, InputError
from bilevel.problems.energy_pricing.inputs import read_blocks, read_market

YEAR = pd.date_range("2024-01-01", "2024-12-31 23:00", freq="h")
WEEKS = YEAR[24 * 52 : 24 * 66]
HOUR, WORKDAY, WINTER = WEEKS.hour, WEEKS.day_of_week < 5, WEEKS.month == 2
NIGHT = (HOUR >= 23) | (HOUR < 7)


def labels(index):
    return list(index.strftime("%Y-%m-%d %H:%M"))


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("nov-feb mon-fri 16:00-19:00", WINTER & WORKDAY & (HOUR >= 16) & (HOUR < 19)),
        ("4 pm to 7 pm Weekdays November – February", WINTER & WORKDAY & (HOUR >= 16) & (HOUR < 19)),
        ("weekends", ~WORKDAY),
        ("fri-mon", ~WEEKS.day_of_week.isin([1, 2, 3])),
        ("sat,sun 23:00-07:00", ~WORKDAY & NIGHT),
        ("mon-fri 07:00-09:00+17:00-18:00", WORKDAY & HOUR.isin([7, 8, 17])),
        ("23:00-07:00 + weekends", NIGHT | ~WORKDAY),
        ("weekends + mon-fri 23:00-07:00", NIGHT | ~WORKDAY),
        ("mon-fri 23:00-07:00 + sat-sun", NIGHT | ~WORKDAY),
        (["mar", "sun 12:00"], ~WINTER | ((WEEKS.day_of_week == 6) & (HOUR == 12))),
        ("2024-02-28..2024-03-01", WEEKS.day.isin([28, 29, 1])),
    ],
)
def test_a_calendar_block_and_the_rest(text, wanted):
    assert read_blocks({"other": "rest", "it": text}, labels(WEEKS)) == [labels(WEEKS[~wanted]), labels(WEEKS[wanted])]


@pytest.mark.parametrize(
    "text",
    ["peak=mon-fri 16:00-19:00; other=rest", "{peak: mon-fri 16:00-19:00, other: rest}", "weekdays 16:00-19:00,rest"],
)
def test_named_blocks_as_text(text):
    assert list(map(len, read_blocks(text, labels(WEEKS)))) == [30, 14 * 24 - 30]


def test_a_block_outside_the_load_is_pointed_out():
    with pytest.warns(BilevelWarning, match="'summer' has no period"):
        assert len(read_blocks({"summer": "jun-aug", "other": "rest"}, labels(WEEKS))) == 1


@pytest.mark.parametrize(
    ("blocks", "periods", "message"),
    [
        ({"a": "sat-sun", "b": "23:00-07:00"}, labels(WEEKS), "'a' and 'b'. Keep it in one"),
        ("rest,rest", labels(WEEKS), "the rest to two blocks"),
        ("sat + mon-fri 22:00-07:00", labels(WEEKS), "two ways"),
        ("winter", labels(WEEKS), "'winter', which is no period"),
        ("mon-fri", ["00:00", "12:00"], "no certain dates"),
        ("mon-fri", [1, 2], "need a load with timestamps"),
    ],
)
def test_faulty_calendars(blocks, periods, message):
    with pytest.raises(InputError, match=message):
        read_blocks(blocks, periods)


def device(index=None, periods=None, **cells):
    row = {"class": "homes", "kind": "shiftable", "share": 0.3, "energy": 10, "power": 3.5} | cells
    index = pd.Index(range(1, 25), name="hour") if index is None else index
    load = pd.DataFrame({"homes": 1.0}, index)
    return read_market(load=load, devices=pd.DataFrame([row]), periods=periods).devices[0]


def spans(*pairs):
    return tuple(tuple(k for pair in own for k in range(*pair)) for own in pairs)


@pytest.mark.filterwarnings("ignore:.*may be missing")
@pytest.mark.parametrize(
    ("index", "window", "windows"),
    [
        (None, "18-7", spans([(17, 24), (0, 7)])),
        (None, None, spans([(0, 24)])),
        (pd.Index(range(1, 49), name="hour"), "18-7", spans([(17, 31)], [(41, 48), (0, 7)])),
        (pd.Index(range(1, 49), name="period"), "45-2", spans([(44, 48), (0, 2)])),
        (YEAR[:24].strftime("%H:%M"), "22:00-02:00", spans([(22, 24), (0, 2)])),
        (YEAR[:24], "22:00-02:00", spans([(22, 24), (0, 2)])),
        (YEAR[:48], "18:00-07:00", spans([(18, 31)], [(42, 48), (0, 7)])),
        (YEAR[:48], None, spans([(0, 24)], [(24, 48)])),
        (YEAR[6:54], "00:00-08:00", spans([(18, 26)], [(42, 48), (0, 2)])),
        (YEAR[:36], "18:00-07:00", spans([(0, 7)], [(18, 31)])),
        (YEAR[96:168], "mon-fri 22:00-02:00", spans([(22, 26)])),
        (YEAR[:24].append(YEAR[240:264]), "22:00-02:00", spans([(22, 26)], [(46, 48), (0, 2)])),
    ],
    ids=range(12),
)
def test_a_window_comes_once_a_day(index, window, windows):
    assert device(index, window=window).windows == windows


def test_a_window_cut_too_short_is_left_out():
    with pytest.warns(BilevelWarning, match="from '2024-01-01 00:00' is cut too short"):
        assert device(YEAR[:36], window="22:00-02:00").windows == spans([(22, 26)])


def test_devices_use_the_periods_of_the_load():
    car = device(periods=12, window="19-6", cost=0.001)
    assert (car.windows, car.energy, car.power, car.cost) == (spans([(9, 12), (0, 3)]), 10, 7, 0.002)
    battery = device(periods=12, kind="Battery", cost=0.01, efficiency="95%")
    assert (battery.name, battery.power, battery.cost, battery.efficiency) == ("homes battery", 7, 0.01, 0.95)
    with pytest.warns(BilevelWarning, match="cuts through merged periods"):
        device(periods=12, window="18-7")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("homes,shiftable,0.3,10,3.5,1-2,,", "too short: 2 periods at a power of 3.5 hold 7"),
        ("hmoes,shiftable,0.3,1,1,,,", "'hmoes' is an unknown class"),
        ("homes,car,0.3,1,1,,,", "Write shiftable or battery"),
        ("homes,battery,30,1,1,,,", "more than the whole class"),
        ("homes,battery,0.3,1,1,,,95", "cannot be above 1"),
        ("homes,battery,0.3,1,1,1-2,,", "a battery has no window"),
        ("homes,battery,0.3,-1,1,,,", "the energy .* cannot be negative"),
        ("homes,battery,0.3,1,,,,", "the power is missing"),
        ("homes,shiftable,0.3,1,1,,,0.9", "has no efficiency"),
        ("homes,shiftable,0.3,1,1,2-9,,", "'2-9', which is no period"),
        ("homes,shiftable,0.3,1,1,18-Jul,,", "a spreadsheet has made a date"),
    ],
)
def test_a_faulty_device_is_named_by_its_row(market, row, message):
    with pytest.raises(InputError, match=f"devices.csv, line 3: .*{message}"):
        market(devices=f"class,kind,share,energy,power,window,cost,efficiency\nworks,battery,0,1,1,,,\n{row}\n")
