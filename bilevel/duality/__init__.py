"""What follows from a follower's dual: its duality gap, the leader's bills, and bounds on its multipliers."""
