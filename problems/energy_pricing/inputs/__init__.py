"""Reads a market from the files and DataFrames that an analyst has.

Each folder imports only those that come before it:

1. `tables` finds a table, and reads its cells. The words that it knows are in `data/words.toml`.
2. `times` turns stamps into periods, and `units` reads units.
3. `layouts` has the `Layout` of a series in time, and reads a table by any layout.
4. `guessing` fills in the fields of a layout that the user left open.
5. `alignment` picks the days, and gives each period of the load its number.
6. `terms` reads the parameters and the other tables.

`load` and `costs` use them, and `assembly` joins them all.
"""

from .assembly import Inputs, read_inputs, read_market
from .templates import write_templates
from .terms.blocks import read_blocks
from .terms.parameters import read_policy
from .terms.tariffs import read_tariff

__all__ = ["Inputs", "read_blocks", "read_inputs", "read_market", "read_policy", "read_tariff", "write_templates"]
