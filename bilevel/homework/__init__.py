"""Checks an answer to an exercise, without showing the solution.

A student runs `homework.check(model, "bridge-toll")`. For an exercise of their own, a lecturer hands out
`homework.answer_key(solution)`, which goes in place of the name.
"""

from .checking import Feedback, answer_key, check
from .exercises import EXERCISES

__all__ = ["EXERCISES", "Feedback", "answer_key", "check"]
