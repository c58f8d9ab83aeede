"""Derivatives, ranges and convexity of expressions."""

from ..algebra.calculus import gradient, is_smooth
from ..algebra.convexity import is_convex, separate
from ..algebra.expr import Atom, Monomial, linear_variable, monomial_variables, net_sum
from ..algebra.intervals import Box, Interval, interval
from ..algebra.program import Indicator, coefficient_range, typical_coefficient
from ..algebra.rows import excesses
from ..algebra.tightening import tighten
from ..algebra.vectorised import Array, evaluate

__all__ = [
    "Array",
    "Atom",
    "Box",
    "Indicator",
    "Interval",
    "Monomial",
    "coefficient_range",
    "evaluate",
    "excesses",
    "gradient",
    "interval",
    "is_convex",
    "is_smooth",
    "linear_variable",
    "monomial_variables",
    "net_sum",
    "separate",
    "tighten",
    "typical_coefficient",
]
