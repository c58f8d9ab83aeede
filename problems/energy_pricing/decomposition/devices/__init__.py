"""The search where there are devices, which are linear followers."""
