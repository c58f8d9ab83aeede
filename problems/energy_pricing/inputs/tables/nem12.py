"""NEM12, the Australian market's format for interval meter data, through `nemreader`."""

import datetime as dt
import re

from .delimited import Delimited
from .frames import Frame
from .grid import Grid

_START = re.compile(r'[\s,]*(?:"?100"?,"?NEM1[23]|200,\w{10},.*\n300,\d{8},)', re.IGNORECASE)
_HEADINGS = ["NMI", "Channel", "Unit", "Start", "End", "Value"]
_MOST_CHARACTERS = 8 * 2**20
"""nemreader makes an object of each reading."""


def is_nem12(file: Delimited) -> bool:
    return bool(_START.match(file.start[:2000]))


def read_nem12(file: Delimited) -> Grid:
    """Returns a table with a row for each reading. Channels whose names begin with E hold imported energy."""
    import pandas as pd
    from nemreader import NEMFile

    with file.text() as text:
        content = text.read(_MOST_CHARACTERS + 1)
    if len(content) > _MOST_CHARACTERS:
        raise file.error(None, f"a NEM12 file may have {_MOST_CHARACTERS // 2**20} MB. Export fewer days or meters")
    lines = [line for line in content.splitlines() if line.strip(", ")]
    if "NEM13" in lines[0].upper():
        raise file.error(None, "it is NEM13, which has no intervals. Ask for the meter's NEM12 file")
    try:
        meters = NEMFile(file.name).parse_nem_file(lines).readings
    except Exception as error:  # nemreader fails in many ways.
        raise file.error(None, f"it is not valid NEM12 ({str(error)[:200]}). Download it again") from error
    rows = [
        (nmi, channel, reading.uom, reading.t_start, reading.t_end, reading.read_value)
        for nmi, channels in meters.items()
        for channel, readings in channels.items()
        for reading in readings
    ]
    frame = pd.DataFrame(rows, columns=_HEADINGS)
    days = sum(start.time() == dt.time() for _, _, _, start, _, _ in rows)
    # nemreader passes over a day that is cut short.
    if not rows or days < sum(line.startswith("300,") for line in lines):
        raise file.error(None, "a 300 record lacks some of its readings, or there is none. Download it again")
    grid = Frame(file.name, frame, ["start"], is_series=True)
    grid.unit = "reading"
    imported = tuple(channel for channel in frame["Channel"].unique() if channel.upper().startswith("E"))
    grid.where = {"Channel": imported} if imported else {}
    return grid
