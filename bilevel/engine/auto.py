"""`auto`: a race between the strategies that suit the problem."""

from collections.abc import Mapping
from typing import Any, Self

from ..errors import Unsupported
from ..keywords import keywords, unknown
from ..model.structure import Structure
from .ledger import Claimant
from .race.heat import Entrant
from .race.racing import race
from .registry import assessments, candidates
from .search import Search
from .strategy import Strategy


class Auto(Strategy):
    """Races the strategies that suit the problem, best first, until one has a proof."""

    name = "auto"
    serves_pessimistic = True

    def __init__(self) -> None:
        self._options: Mapping[str, Any] = {}

    @classmethod
    def configure(cls, options: Mapping[str, Any]) -> Self:
        """Each option goes to the strategies that have it."""
        auto = cls()
        auto._options = dict(options)
        if options:
            known = {key for strategy in auto.entrants().values() for key in keywords(type(strategy))}
            if strangers := options.keys() - known:
                raise unknown("option", min(strangers), sorted(known))
        return auto

    def run(self, problem: Structure, search: Search) -> str | None:
        strategies, attempt = self.entrants(), search.claimant.attempt
        verdicts = assessments(search.forms, strategies, attempt)
        ranks = {name: rank for name, rank in verdicts.items() if not isinstance(rank, str) and rank > 0}
        if not ranks:
            reasons = "; ".join(f"{name}: {why.rstrip('.')}" for name, why in verdicts.items() if isinstance(why, str))
            raise Unsupported(f"No exact strategy takes this problem. {reasons}.")
        spent = search.ledger.discredited | search.ledger.finished
        fresh = [n for n in ranks if Claimant(n, attempt) not in spent and (strategies[n].portable or not attempt)]
        entrants = [Entrant(name, strategies[name], ranks[name]) for name in sorted(fresh, key=lambda n: -ranks[n])]
        return race(search, entrants) if entrants else None

    def entrants(self) -> dict[str, Strategy]:
        """Every registered strategy, with its share of the options."""
        strategies = candidates()
        for name, strategy in strategies.items():
            if own := {key: value for key, value in self._options.items() if key in keywords(type(strategy))}:
                strategies[name] = strategy.configure(own)
        return strategies
