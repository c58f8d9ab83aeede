"""Step 2: reshapes a table, whatever its layout, into records of a stamp, a name and a number."""
