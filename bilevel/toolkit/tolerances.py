"""What the certificate forgives, for a strategy that must agree with it."""

from ..certification.tolerances import FOLLOWER_TOLERANCE, ROUNDING, magnitude, row_allowance, value_allowance

__all__ = ["FOLLOWER_TOLERANCE", "ROUNDING", "magnitude", "row_allowance", "value_allowance"]
