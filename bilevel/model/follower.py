"""The Pyomo block that marks a follower."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from ..errors import ModelError

SHADOW_PRICES = "shadow_price"

if TYPE_CHECKING:
    Follower: Any


@declare_custom_block(name="Follower")
class FollowerData(BlockData):  # type: ignore[misc]
    """A block with its own variables, constraints and one objective. It takes all other variables as given."""

    def __init__(self, component: Any) -> None:
        super().__init__(component)
        self._convexity_assumed = False
        self._function: Callable[[], object] | None = None
        self._priced: list[tuple[Any, Any]] = []

    def assume_convex(self) -> None:
        """Vouches that this follower is convex in its own variables. Results record the assumption."""
        self._convexity_assumed = True

    def solve_with(self, function: Callable[[], object] | None) -> None:
        """Hands over your own solver for this follower. Results record the assumption that it is right.

        The function is called with no argument while the model's variables hold the decision, and sets this follower's
        variables to an optimal response. Those that it leaves unset are found from the constraints. It may return False
        where there is no response. Calls come one at a time, perhaps on another thread, and the model's values are put
        back after each.

        A follower with no objective is a *simulator*: its response is whatever the function makes of the leader's
        variables.

        Args:
            function: The solver, or None to withdraw it.

        Raises:
            ModelError: It cannot be called with no argument.
        """
        if function is not None and not _takes_no_argument(function):
            raise ModelError(
                f"'{self.name}'.solve_with() takes a function that needs no argument, not {function!r}. "
                "It reads the decision from the model's variables."
            )
        self._function = function

    def dual(self, constraint: Any) -> Any:
        """Returns the shadow price of one of this follower's constraints, as a variable that the leader may use.

        It is the change in the follower's optimal objective, in the follower's own sense, for one more
        unit on the side of the constraint that holds none of the follower's variables.

        Args:
            constraint: One row that is declared inside this follower.

        Raises:
            ModelError: It is not such a row.
        """
        if getattr(constraint, "ctype", None) is not pyo.Constraint:
            raise ModelError(f"'{self.name}'.dual() takes a Constraint of that follower, not {constraint!r}.")
        if constraint.is_indexed():
            raise ModelError(f"'{constraint.name}' is indexed. Ask for one row: dual({constraint.local_name}[index]).")
        if enclosing_follower(constraint) is not self:
            raise ModelError(f"'{constraint.name}' is not in '{self.name}'. Ask the follower that declares it.")
        for known, price in self._priced:
            if known is constraint:
                return price
        if not self._priced:
            if self.component(SHADOW_PRICES) is not None:
                raise ModelError(f"dual() needs the name '{self.name}.{SHADOW_PRICES}'. Rename that component.")
            self.add_component(SHADOW_PRICES, pyo.Var(pyo.Any, dense=False))
        price = self.component(SHADOW_PRICES)[constraint.getname(fully_qualified=True, relative_to=self)]
        self._priced.append((constraint, price))
        return price


globals()["Follower"].__doc__ = FollowerData.__doc__


def _takes_no_argument(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    except ValueError:  # A compiled function may have no signature.
        return callable(function)
    return True


def enclosing_follower(component: Any) -> FollowerData | None:
    """Returns the follower in which the component is declared, or None if it is the leader's."""
    block = component.parent_block()
    while block is not None and not isinstance(block, FollowerData):
        block = block.parent_block()
    return block
