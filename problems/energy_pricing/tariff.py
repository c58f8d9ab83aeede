"""A tariff as users see it: its accounts, with tables and files."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bilevel

from .accounting.accounts import Accounts, change
from .accounting.valuation import POLICY, market_of, valued
from .market import Market
from .outputs.tables import TABLES, tables_of, write_csv

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["POLICY", "Tariff", "market_of", "today_in"]


class Tariff(Accounts):
    """Made by `Tariff.of(model, result)` or by `evaluate`."""

    @classmethod
    def of(cls, model: Any, result: bilevel.Result) -> Tariff:
        """The tariff in a certified result of this model."""
        if result.objective is None or result.certificate is None:
            raise bilevel.InputError(f"This result is {result.status}, so it holds no tariff.")
        tariff = valued(cls, model, result.values, result.objective)
        return replace(tariff, certificate=result.certificate, result=result)

    @property
    def prices(self) -> pd.DataFrame:
        """A row for each period and a column for each class, like the load table."""
        return self._frame("prices")

    @property
    def block_prices(self) -> pd.DataFrame:
        """A row for each block and a column for each class."""
        return self._frame("block_prices")

    @property
    def consumption(self) -> pd.DataFrame:
        """The average customer's, without devices, shaped like `prices`."""
        return self._frame("consumption")

    @property
    def bills(self) -> pd.DataFrame:
        """The average customer's bill, energy and net cost in each class, before and after, devices included."""
        return self._frame("bills")

    @property
    def device_load(self) -> pd.DataFrame:
        """A row for each period and a column for each device: the metered load of one."""
        return self._frame("device_load")

    @property
    def device_bills(self) -> pd.DataFrame:
        """The bill, energy and net cost of one of each device, before and after."""
        return self._frame("device_bills")

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Writes the tables as CSV files, and report.html. It refuses to overwrite an input file."""
        from .outputs.report import write_report

        paths = {name: Path(folder, f"{name}.csv") for name in tables_of(self.market)}
        for path in paths.values():
            if path.exists() and any(file.exists() and file.samefile(path) for file in self.market.files):
                raise bilevel.InputError(f"'{path}' is an input, and would be overwritten. Choose another folder.")
        tables = [write_csv(path, TABLES[name](self)) for name, path in paths.items()]
        return [*tables, write_report(Path(folder, "report.html"), self)]

    def _frame(self, name: str) -> pd.DataFrame:
        import pandas as pd

        rows = TABLES[name](self)
        return pd.DataFrame(
            [row[1:] for row in rows[1:]], pd.Index([row[0] for row in rows[1:]], name=rows[0][0]), rows[0][1:]
        )

    def __str__(self) -> str:
        today, lines = self.today, {}
        if goal := self.goal:
            lines["objective"] = f"{_against(goal.value, goal.today)}: {goal.name}, minimised"
        lines["revenue"] = _against(self.revenue, today.revenue)
        if self.earnings and not self.is_standard:
            lines["revenue"] += f": {self.earnings.name}, as changed in the model"
        lines["peak load"] = _against(self.peak_load, today.peak_load)
        if worst := self.worst_case:
            lines["at worst"] = (
                f"revenue {worst.revenue:,.2f}, peak load {worst.peak_load:,.2f}, if indifferent devices choose so"
            )
        lines["prices"] = f"{self.price.min():.4g} to {self.price.max():.4g}"
        lines["certificate"] = "not checked" if self.certificate is None else str(self.certificate)
        return "\n".join(f"{key:12}" + text.replace("\n", "\n" + " " * 12) for key, text in lines.items())

    __repr__ = __str__


def today_in(market: Market) -> Tariff:
    return Tariff.current(market, {})


def _against(value: float, today: float) -> str:
    comparison = ", ".join(filter(None, [f"today {today:,.2f}", change(value, today)]))
    return f"{value:,.2f}" + (f" ({comparison})" if math.isfinite(today) else "")
