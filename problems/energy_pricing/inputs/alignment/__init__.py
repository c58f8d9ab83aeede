"""Picks the days, and gives each period of the load its number from another series."""
