"""What a given tariff would do."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .accounting.answers import answer
from .accounting.valuation import market_of, valued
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
    """The customers' answer to a flat price, or to a table shaped like prices.csv. The model keeps its values.

    A tariff that breaks a rule is evaluated all the same, and its certificate names the rule.
    """
    from .inputs import read_tariff
    from .inputs.assembly import files_among

    values, certificate = answer(model, read_tariff(prices, market_of(model), decimal=decimal, encoding=encoding))
    tariff = valued(Tariff, model, values)
    market = replace(tariff.market, files=(*tariff.market.files, *files_among(prices)))
    return replace(tariff, market=market, certificate=certificate)
