"""Studies: many runs, stored and compared."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["load"]


def load(folder: str | os.PathLike[str]) -> "pd.DataFrame":
    """The runs that a study's folder holds so far, as `bilevel.compare` returns them. Nothing is run."""
    from .reporting.exports import frame
    from .reporting.scores import score
    from .storing.store import Store

    return frame(score(Store(Path(folder)).load_study()))
