"""The race itself."""

from collections.abc import Sequence

from ...errors import warn
from ..core.running import source_for
from ..core.search import Search
from .crew import Crew
from .heat import Entrant, Heat

_SECONDS_ALONE = 1.0
# A strategy cannot be stopped while it builds its own model, which takes longer than reading the user's did.
_SETUP_TO_READING = 3.0
# So a turn is worth handing over only after longer than that.
_SLICE_TO_SETUP = 2.0


def race(search: Search, entrants: Sequence[Entrant]) -> str | None:
    """Until one has a proof or all have ended. The entrants come best first. Returns why the gap is open."""
    setup_seconds = _SETUP_TO_READING * search.state.reading_seconds
    heat = Heat(search, entrants, max(_SECONDS_ALONE, _SLICE_TO_SETUP * setup_seconds), setup_seconds)
    with Crew(search, entrants, heat, max(_SECONDS_ALONE, setup_seconds)) as crew:
        heat.run(crew.is_busy)
    details = search.state.details
    details["tried"] = list(dict.fromkeys([*details.get("tried", ()), *heat.started]))
    if crew.processes:
        details["processes"] = crew.processes + 1
    if not search.done:
        ended = [entrant for entrant in entrants if entrant.name in heat.endings]
        search.state.finished.update(source_for(e.strategy, e.name, search.versions, search.setup) for e in ended)
    reasons = []
    for name in (entrant.name for entrant in entrants if entrant.name in heat.endings):
        reason, failed = heat.endings[name]
        if failed:
            warn(f"The strategy '{name}' failed, and the others went on: {reason}")
        reasons.append(f"{name} failed: {reason}" if failed else reason)
    if not search.done and len(heat.started) < len(entrants):
        return "too little time is left for another strategy"
    return next(filter(None, reasons), None)
