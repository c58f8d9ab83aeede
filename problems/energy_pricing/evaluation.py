"""What a given tariff would do."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .accounting.responses import respond
from .accounting.valuation import market_of, read_accounts
from .inputs.assembly import files_among
from .inputs.tables.grid import Dialect
from .inputs.terms.tariffs import read_price_table
from .tariff import Tariff

if TYPE_CHECKING:
    import pandas as pd


def evaluate(
    model: Any,
    prices: str | os.PathLike[str] | pd.DataFrame | float,
    *,
    decimal: Any = None,
    encoding: str | None = None,
) -> Tariff:
    """Returns what a given tariff would do on the model's market. The model keeps its values.

    The load follows from the prices alone: an indifferent shiftable load runs as early as it can, and an indifferent
    battery does the least. The utility's rules are only checked, and the certificate names those that are broken.

    Args:
        model: From `bilevel.load("energy-pricing", ...)`.
        prices: One flat price, or a table with a row for each period, each hour of a day, or each block.
        decimal: The file's decimal mark, if it does not show it.
        encoding: The file's code page, if it is not Unicode.
    """
    table = read_price_table(prices, "prices", market_of(model), Dialect(decimal, encoding))
    values, certificate = respond(model, table.prices)
    tariff = read_accounts(Tariff, model, values)
    market = replace(tariff.market, files=(*tariff.market.files, *files_among(prices)))
    if table.blocks:
        market = replace(market, blocks=table.blocks, block_definitions=table.definitions)
    return replace(tariff, market=market, certificate=certificate)
