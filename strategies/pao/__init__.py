"""PAO's solvers as strategies, and PAO itself for models that are written with its `SubModel`."""

from typing import Any

from .methods import PaoFA, PaoMibS, PaoPCCG, PaoREG
from .worker.compat import import_pao

__all__ = ["PaoFA", "PaoMibS", "PaoPCCG", "PaoREG", "import_pao"]


def __getattr__(name: str) -> Any:
    if name == "SubModel":
        return import_pao().pyomo.SubModel
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
