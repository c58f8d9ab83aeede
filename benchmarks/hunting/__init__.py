"""Random small models with known answers, and rewrites that keep those answers."""
