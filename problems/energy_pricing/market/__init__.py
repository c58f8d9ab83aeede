"""The market's data as arrays, and the curves calibrated from them."""

from .customers import CustomerClass, elasticity, least_utility_weight, utility_weight_for
from .devices import Device, Schedule
from .types import Array, Label
from .whole import Market, Units

__all__ = [
    "Array",
    "CustomerClass",
    "Device",
    "Label",
    "Market",
    "Schedule",
    "Units",
    "elasticity",
    "least_utility_weight",
    "utility_weight_for",
]
