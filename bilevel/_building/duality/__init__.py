"""What follows from a follower's dual: its duality gap, bounds and cuts on its multipliers, and its routes."""
