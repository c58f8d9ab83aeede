"""Tries to refute a proof before it is accepted."""
