"""A local optimum over one box of prices by an interior-point method, and the Lagrangian bound of its multipliers."""
