"""What a tariff means for each side, read from the model as it stands."""
