"""The Pyomo block that marks a follower."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from ..errors import ModelError

SHADOW_PRICES = "shadow_price"
PRICING_RUN = (
    "Use a pricing run, as markets do: add a second Follower with copies of the continuous variables and their "
    "constraints, which takes the first one's integers as given, and ask that one for its duals. "
    "To read them only once, fix the integers at their solution, and call bilevel.series(constraint)."
)

if TYPE_CHECKING:
    Follower: Any


@declare_custom_block(name="Follower")
class FollowerData(BlockData):  # type: ignore[misc]
    """A block with its own variables, constraints and one objective. It takes all other variables as given."""

    def __init__(self, component: Any) -> None:
        super().__init__(component)
        self._convexity_assumed = False
        self._function: Callable[[], object] | None = None
        self._priced = pyo.ComponentMap()
        """The shadow price of each row that has one."""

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
        unit on the side of the constraint that holds none of the follower's variables. Only to read it after the
        solve, use `bilevel.series` or a `dual` Suffix.

        Args:
            constraint: It is declared inside this follower. If it is indexed, so is the result.

        Raises:
            ModelError: It is not such a constraint, or the follower has an integer variable.
        """
        if getattr(constraint, "ctype", None) is not pyo.Constraint:
            raise ModelError(f"'{self.name}'.dual() takes a Constraint of that follower, not {constraint!r}.")
        if not constraint.is_indexed():
            return self._price_of(constraint)
        prices = {index: self._price_of(row) for index, row in constraint.items()}
        if not prices:
            raise ModelError(f"'{constraint.name}' has no rows yet. Call dual() after they are added.")
        return pyo.Reference(prices, ctype=pyo.Var)

    def _price_of(self, row: Any) -> Any:
        if enclosing_follower(row) is not self:
            raise ModelError(f"'{row.name}' is not in '{self.name}'. Ask the follower that declares it.")
        if not self._priced:
            if self.component(SHADOW_PRICES) is not None:
                raise ModelError(f"dual() needs the name '{self.name}.{SHADOW_PRICES}'. Rename that component.")
            for variable in self.component_data_objects(pyo.Var, descend_into=False):
                if variable.is_integer() and not variable.fixed and enclosing_follower(variable) is self:
                    raise no_shadow_prices(self.name, variable.name)
            self.add_component(SHADOW_PRICES, pyo.Var(pyo.Any, dense=False))
        if row not in self._priced:
            self._priced[row] = self.component(SHADOW_PRICES)[row.getname(fully_qualified=True, relative_to=self)]
        return self._priced[row]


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


def no_shadow_prices(follower: str, integer_variable: str) -> ModelError:
    """Returns the error for a shadow price of an integer follower."""
    return ModelError(
        f"Follower '{follower}' has no shadow prices, since '{integer_variable}' is integer. {PRICING_RUN}"
    )
