"""A local optimum by an interior-point method, and the bound that its multipliers give. It scales to a year."""
