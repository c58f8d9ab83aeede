"""Asks strategies how well they suit a problem."""

import logging
from collections.abc import Mapping

from ...clock import Clock
from ...errors import Unsupported, warn
from ...model.names import in_users_names
from ...reductions.versions import ProblemVersions
from ...solvers.threads import Overdue
from ..core.running import rank_in_time
from ..core.setups import DEFAULT, Setup
from ..core.strategy import Strategy
from ..pessimistic import adapted
from .registry import candidates

_log = logging.getLogger(__name__)


def assessments(
    versions: ProblemVersions,
    strategies: Mapping[str, Strategy] | None = None,
    setup: Setup = DEFAULT,
    clock: Clock | None = None,
) -> dict[str, float | str]:
    """Returns each strategy's rank, or the reason why it declines. By default they are all but `auto`."""
    clock = clock or Clock()
    verdicts: dict[str, float | str] = {}
    for name, strategy in (candidates() if strategies is None else strategies).items():
        try:
            verdicts[name] = float(rank_in_time(adapted(strategy, versions.original), versions, setup, clock))
        except Unsupported as refusal:
            verdicts[name] = in_users_names(refusal.reason, versions.original.model)
        except Overdue:
            verdicts[name] = "the time ran out before it was assessed"
        except Exception as error:
            warn(f"The strategy '{name}' failed to assess the problem, and is left out: {error!r}")
    _log.debug("assessments: %s", verdicts)
    return verdicts


def exact_ranks(verdicts: Mapping[str, float | str]) -> dict[str, float]:
    """Returns the strategies that take the problem and can prove a bound, with their ranks, best first."""
    ranks = {name: verdict for name, verdict in verdicts.items() if not isinstance(verdict, str) and verdict > 0}
    return dict(sorted(ranks.items(), key=lambda entry: -entry[1]))
