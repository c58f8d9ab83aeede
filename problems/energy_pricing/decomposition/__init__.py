"""`tariff-decomposition`: Lagrangian decomposition of energy pricing into one problem for each price.

    recognition, device_recognition   read the model term by term, or decline it
    arrays, demand                    the problem as arrays; the customers' best responses in closed form
    maxima                            proven maxima of the one-dimensional problems; every bound rests on them
    propagation, regions              boxes of prices and of the energy limits' duals, tightened by FBBT
    column_generation, master         the Lagrangian bound, by Dantzig-Wolfe decomposition
    tree, branching, slp              branch and price, with tariffs from successive linear programs
    interior_point                    multipliers and tariffs for large markets, and for those with devices
    devices                           the devices' KKT conditions, and branching on complementarity
    grid                              tariffs and bounds where prices are multiples of a step
    sensitivity, obstacles            the multipliers and the conflicts, in a planner's terms

All values are maximized. `Incumbent` negates them for the `Search`.
"""

from .strategy import TariffDecomposition

__all__ = ["TariffDecomposition"]
