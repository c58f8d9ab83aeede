"""Prices that are multiples of a step.

While no energy limit binds, a price's features depend on that price alone. So with a list of candidates for each price,
the problem is a multiple-choice knapsack problem, which a MILP solver takes exactly. Short lists around the continuous
optimum give a tariff. The lists that reduced-cost fixing leaves give a bound for the whole grid.
"""
