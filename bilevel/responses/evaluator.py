"""`bilevel.Evaluator`: a bilevel model as a function of the leader's decision, for any optimizer."""

from __future__ import annotations

from typing import Any

from ..certification.checker import SolutionChecker
from ..clock import Clock
from ..errors import InputError
from ..model.analysis import analyse
from ..reductions.versions import ProblemVersions
from .evaluation import BatchEvaluator, Evaluation


class Evaluator(BatchEvaluator):
    """Evaluates the leader's objective at the followers' optimal responses, for a batch of decisions.

    The model is read once, and is never changed. Nothing is certified: pass the best decision to `solve` for that.

    Args:
        model: A Pyomo model with `Follower` blocks.
        pessimistic: Whether followers break ties against the leader.

    Attributes:
        variables: The leader's Pyomo variables, in the order of a decision's columns.
        bounds: Their lower and upper bounds, as an array of shape (n, 2). A missing bound is infinite.
        integrality: For each of them, whether it is an integer.
    """

    def __init__(self, model: Any, *, pessimistic: bool = False) -> None:
        if isinstance(pessimistic, str) or pessimistic not in (True, False):
            raise InputError(f"pessimistic must be True or False, not {pessimistic!r}.")
        problem = analyse(model, pessimistic=bool(pessimistic))
        super().__init__(SolutionChecker(problem, ProblemVersions(problem).scaled), Clock())

    def __call__(self, decisions: Any) -> Evaluation:
        """Evaluates decisions.

        Args:
            decisions: An array of shape (k, n), with a row for each decision and a column for each of `variables`.
                A value outside its bounds, or off an integer, is moved there, and the distance counts as violation.

        Returns:
            Two arrays of length k. `objective` is in the leader's sense, and NaN where a follower has no optimal
            response. `violation` is 0 where the decision is feasible, and otherwise a measure to rank it by.

        Raises:
            InputError: If the shape is wrong, or a value is not a finite number.
        """
        return super().__call__(decisions)
