"""A tariff as users see it: its accounts, with tables and files."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bilevel

from .accounting.accounts import Accounts, agree_on_outcome, change, percent
from .accounting.stress import largest_bill_rise
from .accounting.valuation import POLICY, market_of, read_accounts
from .market import Market
from .outputs.tables import TABLES, tables_of, write_csv
from .outputs.wording import broken_rules, without_units

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["POLICY", "Tariff", "market_of", "today_in"]

_MOST_REASONS = 12


class Tariff(Accounts):
    """Prices with the responses to them, as numbers, tables and files. `Tariff.of` and `evaluate` make one.

    A solved tariff's numbers are the solver's plan, in which indifferent devices choose the utility's way.
    `on_prices_alone` has them without that goodwill. The printed summary and the report lead with those.
    """

    @classmethod
    def of(cls, model: Any, result: bilevel.Result) -> Tariff:
        """Returns the tariff in a result.

        Args:
            model: The model that was solved.
            result: A certified result of any strategy.

        Raises:
            InputError: The result has no certified point, or is of another market.
        """
        if result.objective is None or result.certificate is None:
            raise bilevel.InputError(f"This result is {result.status}, so it holds no tariff.")
        tariff = read_accounts(cls, model, result.values, result.objective)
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

    @property
    def stress(self) -> pd.DataFrame:
        """The revenue, the peak and the largest rise in a bill on prices alone, if fewer respond than was assumed."""
        return self._frame("stress")

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Writes the tables as CSV files, and report.html. Returns their paths.

        Raises:
            InputError: One of them is an input file, which is never overwritten.
        """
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
        alone, today, units = self.on_prices_alone, self.today, self.market.units
        lines = {}
        if goal := alone.goal:
            lines["objective"] = f"{_against(goal.value, goal.today)}: {goal.name}, minimised"
        lines["revenue"] = _against(alone.revenue, today.revenue, units.currency)
        if self.earnings and not self.is_standard:
            lines["revenue"] += f": {self.earnings.name}, as changed in the model"
        lines["peak load"] = _against(alone.peak_load, today.peak_load, units.energy)
        rise = largest_bill_rise(alone)
        lines["bills"] = f"at most {percent(rise.share)} ({without_units(rise.who)})"
        if self.counts_on_goodwill:
            lines["planned"] = self._if_devices_choose("the utility's way", self.revenue, self.peak_load)
        if (worst := self.worst_case) and not agree_on_outcome(worst, alone):
            lines["at worst"] = self._if_devices_choose("against the utility", worst.revenue, worst.peak_load)
        lines["prices"] = f"{self.price.min():.6g} to {self.price.max():.6g} {units.price}"
        lines["certificate"] = "not checked" if self.certificate is None else str(self.certificate)
        if broken := broken_rules(alone):
            verdict = "the plan is certified, but not the prices alone:" if self.certificate else "not certified:"
            reasons = [f"  {sentence} See {name}." for name, sentence in broken.items()]
            lines["certificate"] = "\n".join([verdict, *reasons[:_MOST_REASONS]])
        return "\n".join(f"{key:12}" + text.replace("\n", "\n" + " " * 12) for key, text in lines.items())

    __repr__ = __str__

    def _if_devices_choose(self, how: str, revenue: float, peak_load: float) -> str:
        today = self.today
        changes = f"revenue {change(revenue, today.revenue)}, peak load {change(peak_load, today.peak_load)}"
        return f"{changes}, if indifferent devices choose {how}"


def today_in(market: Market) -> Tariff:
    """Today's tariff, without a model."""
    return Tariff.current(market, {})


def _against(value: float, today: float, unit: str = "") -> str:
    amount = f"{value:,.2f} {unit}".rstrip()
    if not math.isfinite(today):
        return amount
    comparison = ", ".join(filter(None, [f"today {today:,.2f}", change(value, today)]))
    return f"{amount} ({comparison})"
