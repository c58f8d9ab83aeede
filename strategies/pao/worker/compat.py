"""Makes PAO 1.0.2 import on current Python, NumPy and Pyomo. Nothing outside its own modules stays changed."""

import logging
import math
import subprocess
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, wraps
from importlib import import_module
from types import ModuleType
from typing import Any

from bilevel import SolverError

_REMOVED_FROM_NUMPY = {"NINF": -math.inf, "PINF": math.inf}
_LOCK = threading.Lock()


def import_pao() -> Any:
    """Imports the real `pao` package and returns it. From then on, `import pao` and its solvers work as well."""
    with _LOCK:
        return _imported()


def import_scipy_quickly() -> None:
    """Imports `scipy.sparse` alone. It is for the worker process only, since it leaves parts of SciPy broken.

    Pyomo answers SciPy's import by importing two large parts of it as well, which would double a worker's start.
    """
    with _temporarily_added(sys.modules, {name: ModuleType(name) for name in ("scipy.spatial", "scipy.stats")}):
        import scipy.sparse  # noqa: F401


@cache
def _imported() -> Any:
    import numpy
    import pyomo.environ  # noqa: F401

    # SciPy comes first, or it would hold on to the stand-ins.
    import scipy.sparse  # noqa: F401

    try:
        with (
            _temporarily_added(vars(numpy), _REMOVED_FROM_NUMPY),
            _temporarily_added(sys.modules, _stand_ins()),
            _quietly(),
        ):
            pao = import_module("pao")
    except ImportError as error:
        raise SolverError(f"PAO cannot be imported: {error}. Run: pip install pao==1.0.2") from error
    if not hasattr(pao, "mpr"):
        raise SolverError(f"'{pao.__file__}' hides the pao package. Rename that file.")
    old_numpy = _module("numpy", __getattr__=lambda name: getattr(numpy, name), **_REMOVED_FROM_NUMPY)
    for name, module in list(sys.modules.items()):
        if name.startswith("pao.") and vars(module).get("np") is numpy:
            vars(module)["np"] = old_numpy
    _patch_submodel(pao.pyomo.SubModel)
    return pao


def _patch_submodel(submodel: Any) -> None:
    from pyomo.core.base.initializer import Initializer

    construct = submodel.__init__

    @wraps(construct)
    def with_wrapped_rule(self: Any, *args: Any, rule: Any = None, **kwargs: Any) -> None:
        # Pyomo now expects a block to have wrapped its rule, and PAO stores it bare.
        construct(self, *args, rule=Initializer(rule), **kwargs)

    submodel.__init__ = with_wrapped_rule
    # Another process then unpickles a model through this package, since a plain `import pao` would fail there.
    submodel.__module__, _, _ = __package__.rpartition(".")


def _stand_ins() -> dict[str, ModuleType]:
    """Modules in place of PyUtilib and six, which PAO imports without declaring. PyUtilib no longer imports at all."""
    from pyomo.common.collections import Bunch

    misc = _module("pyutilib.misc", Bunch=Bunch, Options=Bunch)
    commands = _module("pyutilib.subprocess", run_command=_run_command)
    modules = (
        misc,
        commands,
        _module("pyutilib", misc=misc, subprocess=commands),
        _module("six", integer_types=(int,)),
    )
    return {module.__name__: module for module in modules}


def _run_command(
    command: Sequence[str], *, stdout: Any, tee: bool = False, env: Any = None, timelimit: float | None = None, **_: Any
) -> tuple[int, str]:
    """PyUtilib's `run_command`, as far as PAO uses it."""
    done = subprocess.run(
        command, env=env, timeout=timelimit, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False
    )
    stdout.write(done.stdout)
    if tee:
        print(done.stdout, end="")
    return done.returncode, done.stdout


def _module(name: str, **members: Any) -> ModuleType:
    module = ModuleType(name)
    vars(module).update(members)
    return module


@contextmanager
def _temporarily_added(namespace: dict[str, Any], extras: dict[str, Any]) -> Iterator[None]:
    missing = {name: value for name, value in extras.items() if name not in namespace}
    namespace.update(missing)
    try:
        yield
    finally:
        for name in missing:
            del namespace[name]


@contextmanager
def _quietly() -> Iterator[None]:
    """Hides warnings: PAO's source has invalid escapes, and uses names that Pyomo has deprecated."""
    disabled = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(disabled)
