"""The space of the leader's decisions, which every search here works in."""
