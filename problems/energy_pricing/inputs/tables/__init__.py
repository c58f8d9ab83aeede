"""Step 1: finds the table in a file, a sheet or a DataFrame, and reads its cells as names and numbers."""
