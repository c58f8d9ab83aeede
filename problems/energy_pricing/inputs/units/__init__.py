"""Step 4: finds the units that the tables state, and chooses the one in which the model counts."""
