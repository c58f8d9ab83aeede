"""Reads a market from the files and DataFrames that an analyst has.

`sources` turns each into a `grid` of cells, `layout` finds the `table` in that, `series` and `customers` give the
tables their meaning, and `assembly` joins them.
"""

from .assembly import read_inputs, read_market
from .blocks import read_blocks
from .parameters import read_policy
from .series import read_tariff
from .templates import write_templates

__all__ = ["read_blocks", "read_inputs", "read_market", "read_policy", "read_tariff", "write_templates"]
