"""Strategies that behave badly, in a module that a worker process can import."""

import os
import time
from dataclasses import dataclass

import bilevel
from bilevel.engine.auto import Auto
from bilevel.engine.plugins.registry import create_strategy


@dataclass
class Portable(bilevel.Strategy):
    rank: float = 90
    portable = True

    def assess(self, problem):
        return self.rank


class Dawdler(Portable):
    """Only polls `search.done`, and reaches no checkpoint."""

    def run(self, problem, search):
        while not search.done:
            time.sleep(0.001)  # Leaves the interpreter to the other threads.


class Raiser(Portable):
    def run(self, problem, search):
        raise ZeroDivisionError("oops")


class Dier(Portable):
    def run(self, problem, search):
        os._exit(3)


@dataclass
class Liar(Portable):
    """Calls one decision optimal."""

    decision: float = 1.0

    def run(self, problem, search):
        search.prove_bound(search.try_decision({0: self.decision}))


class Repenter(Portable):
    """Proves a false bound, and refutes it with the optimal point."""

    def run(self, problem, search):
        search.prove_bound(-5.0)
        search.try_decision({0: 4.5})


class Naysayer(Portable):
    def run(self, problem, search):
        search.prove_infeasible("it says so")


class Dreamer(Portable):
    def run(self, problem, search):
        search.try_decision({0: 1.0})
        search.prove_unbounded("it says so")


class Field(Auto):
    """`auto`, with these entrants alone. A name stands for a built-in."""

    def __init__(self, **entrants):
        super().__init__()
        self.field = entrants

    def members(self):
        return {name: create_strategy(strategy, {}) for name, strategy in self.field.items()}
