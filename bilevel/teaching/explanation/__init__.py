"""A model as mathematics and text."""
