"""The range check that the catalogue's problems share. `bilevel.load` has checked the types."""

import math

import bilevel


def check_range(name: str, value: float, lowest: int, highest: float = math.inf) -> None:
    """Raises `InputError`, naming the parameter, unless lowest <= value <= highest."""
    if not lowest <= value <= highest:
        span = f"{lowest:,.0f} or more" if highest == math.inf else f"from {lowest:,.0f} to {highest:,.0f}"
        raise bilevel.InputError(f"The parameter '{name}' must be {span}, not {value!r}.")
