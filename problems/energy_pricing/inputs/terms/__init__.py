"""The tables and texts that describe customers and tariffs, and are no series in time."""
