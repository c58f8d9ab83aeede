"""The spellings of units, and the choice of the one in which the model counts."""
