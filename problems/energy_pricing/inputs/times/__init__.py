"""Reads times as people write them, and turns stamps into periods with a start and a length."""
