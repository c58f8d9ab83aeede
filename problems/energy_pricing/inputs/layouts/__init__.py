"""The `Layout` of a series in time, and the one path that reads a table by any layout."""
