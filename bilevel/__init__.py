"""Leader/follower (bilevel) optimization on Pyomo, with every answer certified."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import BilevelError, BilevelWarning, InputError, ModelError, SolverError, Unsupported

if TYPE_CHECKING:
    from .certification.certificate import Certificate
    from .certification.of_model import certify
    from .engine.core.result import Result, Status
    from .engine.core.strategy import Strategy
    from .engine.plugins.registry import load
    from .engine.series import series
    from .engine.solving import solve
    from .files.reading import read
    from .files.writing import write
    from .model.follower import Follower
    from .model.hints import CutGroup, Hints
    from .responses.evaluator import Evaluator
    from .study.comparison import compare
    from .teaching.explanation.outline import explain
    from .teaching.pictures.convergence import plot_convergence
    from .teaching.pictures.textbook import plot_problem
    from .teaching.traces.trace import Trace
    from .teaching.traces.tracing import trace

# Loaded on first use, so that `bilevel --help` does not wait for Pyomo.
_HOMES = {
    "Certificate": "certification.certificate",
    "CutGroup": "model.hints",
    "Evaluator": "responses.evaluator",
    "Follower": "model.follower",
    "Hints": "model.hints",
    "Result": "engine.core.result",
    "Status": "engine.core.result",
    "Strategy": "engine.core.strategy",
    "Trace": "teaching.traces.trace",
    "certify": "certification.of_model",
    "compare": "study.comparison",
    "explain": "teaching.explanation.outline",
    "load": "engine.plugins.registry",
    "plot_convergence": "teaching.pictures.convergence",
    "plot_problem": "teaching.pictures.textbook",
    "read": "files.reading",
    "series": "engine.series",
    "solve": "engine.solving",
    "trace": "teaching.traces.tracing",
    "write": "files.writing",
}

__all__ = [
    "BilevelError",
    "BilevelWarning",
    "Certificate",
    "CutGroup",
    "Evaluator",
    "Follower",
    "Hints",
    "InputError",
    "ModelError",
    "Result",
    "SolverError",
    "Status",
    "Strategy",
    "Trace",
    "Unsupported",
    "certify",
    "compare",
    "explain",
    "load",
    "plot_convergence",
    "plot_problem",
    "read",
    "series",
    "solve",
    "trace",
    "write",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'bilevel' has no attribute '{name}'")
    globals()[name] = found = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return found


def __dir__() -> list[str]:
    return __all__
