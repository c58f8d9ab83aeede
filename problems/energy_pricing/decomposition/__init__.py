"""`tariff-decomposition`: Lagrangian decomposition of energy pricing into one problem for each price.

    core               reads the model term by term, or declines it; the best responses in closed form; FBBT; and
                       `maxima`, the proven one-dimensional maxima on which every bound rests
    interior_point     multipliers and tariffs for large markets, and for those with devices
    branch_and_price   the search without devices, by Dantzig-Wolfe decomposition
    grid               tariffs and bounds where prices are multiples of a step
    devices            the devices' KKT conditions, and branching on complementarity
    sensitivity, obstacles   the multipliers and the conflicts, in a planner's terms

All values are maximized. `Incumbent` negates them for the `Search`.
"""

from .strategy import TariffDecomposition

__all__ = ["TariffDecomposition"]
