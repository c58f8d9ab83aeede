"""Tariffs for markets with shiftable loads and batteries."""
