"""Cross-validation as a bilevel problem (Bennett, Hu, Ji, Kunapuli and Pang 2006)."""

from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo

import bilevel

from ._parameters import check_range


def build(
    *, penalty: Literal["lasso", "ridge"] = "lasso", features: int = 6, samples: int = 30, folds: int = 3, seed: int = 0
) -> Any:
    """The leader weighs a regression's penalty, so that each fold's fit best predicts the samples that it left out.

    Args:
        penalty: On the coefficients: the 1-norm, or half the squared 2-norm.
        features: Every second one has no true effect.
        samples: In all folds together.
        folds: Each is a follower, which trains on the other folds' samples.
        seed: Picks the data.
    """
    check_range("features", features, 1, 200)
    check_range("folds", folds, 2, 20)
    check_range("samples", samples, folds, 10_000)
    check_range("seed", seed, 0)
    random = np.random.default_rng(seed)
    inputs = random.normal(size=(samples, features)).round(3)
    truth = random.normal(size=features) * (np.arange(features) % 2 == 0)
    outputs = (inputs @ truth + random.normal(size=samples)).round(3)

    model = pyo.ConcreteModel("hyperparameter-tuning")
    model.inputs, model.outputs = inputs.tolist(), outputs.tolist()
    model.weight = pyo.Var(bounds=(0.01, samples))

    def squared_error(fold: Any, chosen: list[int]) -> Any:
        fits = (sum(x * fold.coefficient[j] for j, x in enumerate(model.inputs[n])) for n in chosen)
        return sum((model.outputs[n] - fit) ** 2 for n, fit in zip(chosen, fits, strict=True))

    def fold(block: Any, k: int) -> None:
        block.coefficient = pyo.Var(range(features))
        norm = sum(abs(c) if penalty == "lasso" else c**2 / 2 for c in block.coefficient.values())
        training = [n for n in range(samples) if n % folds != k]
        block.loss = pyo.Objective(expr=squared_error(block, training) / 2 + model.weight * norm)

    model.fold = bilevel.Follower(range(folds), rule=fold)
    errors = (squared_error(model.fold[k], list(range(k, samples, folds))) for k in range(folds))
    model.validation_error = pyo.Objective(expr=sum(errors) / samples)
    return model
