"""What a study keeps, and how it knows a stored run to be current."""
