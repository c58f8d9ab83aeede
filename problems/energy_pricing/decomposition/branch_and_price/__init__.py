"""The search where there are no devices: column generation for the bound, and branching where a gap remains."""
