"""Turns a structure into a plainer one with the same answers, and maps points and bounds back."""
