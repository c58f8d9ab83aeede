"""The optional reductions, one rule a file. `reductions/chain.py` gives their order."""
