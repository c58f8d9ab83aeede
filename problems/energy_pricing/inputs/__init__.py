"""Reads a market from the files and DataFrames that an analyst has.

A series in time, such as the load or the supply cost, goes through five steps:

1. `tables` finds the table.
2. `shapes` reshapes it into records of a stamp, a name and a number.
3. `times` resolves the stamps into periods. `series` runs these three.
4. `units` finds the unit, and chooses the model's.
5. `alignment` picks the days, and gives each period of the load its number.

`load` and `costs` use them, `terms` reads the other tables, and `assembly` joins them all.
"""

from .assembly import Inputs, read_inputs, read_market
from .parameters import read_policy
from .templates import write_templates
from .terms.blocks import read_blocks
from .terms.tariffs import read_tariff

__all__ = ["Inputs", "read_blocks", "read_inputs", "read_market", "read_policy", "read_tariff", "write_templates"]
