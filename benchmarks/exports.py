"""Reads a year of quarter-hours for many meters in three layouts, beside `pandas.read_csv` on the same files."""

import argparse
import tempfile
import time
from pathlib import Path

from common import machine, use_free_solvers_on_one_core

use_free_solvers_on_one_core()

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402

from bilevel.problems.energy_pricing import read_market  # noqa: E402

STAMPS = pd.date_range("2023-01-01", "2023-12-31 23:45", freq="15min")


def wide(texts):
    yield "time," + ",".join(f"M{meter}" for meter in range(len(texts)))
    for stamp, row in zip(STAMPS.astype(str), texts.T, strict=True):
        yield f"{stamp},{','.join(row)}"


def by_day(texts):
    yield "meter,date," + ",".join(STAMPS[:96].strftime("%H:%M"))
    dates = STAMPS[::96].strftime("%Y-%m-%d").tolist()
    for meter, own in enumerate(texts):
        for date, row in zip(dates, own.reshape(-1, 96), strict=True):
            yield f"M{meter},{date},{','.join(row)}"


def long(texts):
    yield "meter,time,kWh"
    stamps = STAMPS.astype(str).to_numpy(object)
    for meter, own in enumerate(texts):
        yield "\n".join(f"M{meter}," + stamps + "," + own)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=300, metavar="N")
    watt_hours = np.random.default_rng(0).integers(1, 1000, (parser.parse_args().meters, len(STAMPS)))
    texts = np.array([f"{k / 1000:.3f}" for k in range(1000)], object)[watt_hours]
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "load.csv")
        for layout in (wide, by_day, long):
            with path.open("w") as file:
                file.writelines(f"{line}\n" for line in layout(texts))
            started = time.process_time()
            pd.read_csv(path)
            parsed = time.process_time()
            load = read_market(load=path).load
            ours, theirs = time.process_time() - parsed, parsed - started
            assert np.allclose(load.to_numpy().T, watt_hours / 1000)
            print(
                f"{layout.__name__:8}{path.stat().st_size / 1e6:5.0f} MB  read_market {ours:.1f} s  "
                f"read_csv {theirs:.1f} s  ratio {ours / theirs:.1f}"
            )


if __name__ == "__main__":
    main()
