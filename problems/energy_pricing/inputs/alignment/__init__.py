"""Step 5: picks the days, and gives each period of the load its number from the other series."""
