"""The methods of pymoo and pycma behind one interface. Importing this module imports both, which takes a second."""

import math
import warnings
from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM

from .encoding import Array

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # It warns of optional packages that it does not find.
    import cma

__all__ = ["DE", "GA", "PM", "PSO", "SBX", "CmaOptimizer", "PymooOptimizer"]

_MOST_FULL_COVARIANCE = 400
"""Above this dimension the covariance is diagonal (sep-CMA-ES), since a full one costs more than the evaluations."""
_LEAST_STEP = 1e-10


class PymooOptimizer:
    """Drives one of pymoo's algorithms, which sees the violation as its only constraint."""

    def __init__(self, algorithm: Any, size: int, random: np.random.Generator) -> None:
        problem = Problem(n_var=size, n_obj=1, n_ieq_constr=1, xl=0.0, xu=1.0)
        self._algorithm = algorithm.setup(problem, termination=NoTermination(), seed=int(random.integers(2**32)))
        self._generation: Any = None

    def ask(self) -> Array:
        self._generation = self._algorithm.ask()
        return np.empty(0) if self._generation is None else np.asarray(self._generation.get("X"))

    def tell(self, costs: Array, violations: Array) -> None:
        self._generation.set("F", costs[:, None], "G", violations[:, None])
        self._algorithm.tell(infills=self._generation)


class CmaOptimizer:
    """Drives pycma. The method uses only the order of a generation, so it is told ranks.

    Args:
        mean: Where it starts.
        step: The first standard deviation.
        least_steps: For each variable, a floor on its standard deviation.
        population: Points in each generation.
        random: The source of its samples.
    """

    def __init__(
        self, mean: Array, step: float, least_steps: Array, population: int, random: np.random.Generator
    ) -> None:
        self._size = len(mean)
        if self._size == 1:  # pycma needs two dimensions.
            mean, least_steps = np.append(mean, 0.5), np.append(least_steps, 0.0)
        options = {
            "popsize": population,
            "minstd": least_steps,
            "CMA_diagonal": self._size > _MOST_FULL_COVARIANCE,
            "randn": lambda *shape: random.standard_normal(shape),
            "seed": math.nan,  # Leaves NumPy's global generator alone.
            "verbose": -9,
        }
        self._strategy = cma.CMAEvolutionStrategy(mean, step, options)
        self._generation: list[Array] = []

    def ask(self) -> Array:
        if not _LEAST_STEP < max(self._strategy.stds) < 1 / _LEAST_STEP:
            return np.empty(0)
        self._generation = self._strategy.ask()
        # Mirroring at the cube's faces keeps the search unconstrained, and the objective continuous.
        return np.asarray(1 - np.abs(np.array(self._generation)[:, : self._size] % 2 - 1))

    def tell(self, costs: Array, violations: Array) -> None:
        ranks = np.argsort(np.lexsort([costs, violations]))
        self._strategy.tell(self._generation, ranks.astype(float).tolist())
