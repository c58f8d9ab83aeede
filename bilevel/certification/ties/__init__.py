"""Each follower's optimal answers to one decision, and the worst of them for the leader."""
