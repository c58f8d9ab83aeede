"""The study's outcome in a sentence."""

from collections.abc import Sequence
from typing import NamedTuple

from ...words import counted
from .number_formats import duration, number, percent
from .scores import SHORTEST_SECONDS, Board, Scores, Tally, mean

# A lead in time smaller than this share, or than the timer's noise, is a tie.
_CLEAR_RATIO, _CLEAR_SECONDS = 1.1, 0.05


class Verdict(NamedTuple):
    headline: str
    detail: str = ""


def verdict(scores: Scores) -> Verdict:
    """Which strategy is best, and by how much."""
    if not any(tally.answered for tally in scores.standings):
        if not scores.runs:
            return Verdict("No run has finished yet")
        return Verdict("No strategy found a certified point", "Each run's reason is listed below.")
    if len(scores.boards) == 1:
        return _on_one_problem(scores.boards[0], max(scores.study.settings.gap, 1e-6))
    return _on_many_problems(scores.standings)


def _on_one_problem(board: Board, tolerance: float) -> Verdict:
    first, *rest = board.tallies
    if board.best is None:
        status = next(s.run.status for tally in board.tallies for s in tally.scores if s.proved)
        provers = [tally for tally in board.tallies if tally.proved]
        return Verdict(f"The problem is {status}", f"Proven by {_listed(provers)}, first in {duration(first.pace)}.")
    value, detail = mean(first.objectives), _about_the_winner(board, first)
    start = board.gap_to_best(board.baseline_value)
    if start is not None and start <= tolerance:
        is_optimal = any(tally.proved for tally in board.tallies)
        return Verdict(
            f"The {board.problem.baseline} is already optimal"
            if is_optimal
            else f"No strategy beats the {board.problem.baseline}",
            detail,
        )
    if not rest:
        claim = "proves {} optimal" if first.proved == len(first.scores) else "reaches {}"
        return Verdict(f"{first.strategy} {claim.format(number(value))}", detail)
    second = rest[0]
    if not second.answered:
        return Verdict(f"{first.strategy} is best: no other strategy found a certified point", detail)
    if first.answered > second.answered:
        runs = f"{first.answered} of {len(first.scores)} runs, against {second.answered} for {second.strategy}"
        return Verdict(f"{first.strategy} is best: a certified point in {runs}", detail)
    if first.shortfall < second.shortfall:
        lead = (second.gap or 0.0) - (first.gap or 0.0)
        return Verdict(f"{first.strategy} is best, {percent(lead)} ahead of {second.strategy}", detail)
    if first.proved == second.proved:
        headline = _on_time(board.tallies, "the same value")
    elif second.proved:
        proofs = f"{first.proved} of {len(first.scores)} runs, against {second.proved} for {second.strategy}"
        headline = f"{first.strategy} is best: a proof in {proofs}"
    else:
        spent = duration(mean(one.run.seconds for one in second.scores))
        detail += f" {second.strategy} finds the same value, but ends without a proof after {spent}."
        gain = board.gain(value) or 0.0
        also = f"{percent(gain)} better than the {board.problem.baseline}, and " if gain > 0 else ""
        headline = f"{first.strategy} is best: {also}the only one with a proof"
        if any(tally.proved for tally in rest):
            headline = f"{first.strategy} is best: it proves the value that {second.strategy} only finds"
    if behind := [tally for tally in rest if tally.shortfall > first.shortfall]:
        detail += f" {behind[0].strategy} falls {percent(behind[0].gap)} short of the best value."
    return Verdict(headline, detail)


def _about_the_winner(board: Board, first: Tally) -> str:
    value, problem = mean(first.objectives), board.problem
    average = f" on average over {len(first.objectives)} seeds" if len(set(map(number, first.objectives))) > 1 else ""
    text = f"{first.strategy} reaches {problem.objective_name} = {number(value)}{average}"
    if gain := board.gain(value):
        text += f", {percent(abs(gain))} {'better' if gain > 0 else 'worse'} than the {problem.baseline}"
    if first.proved == len(first.scores):
        return f"{text}, and proves it optimal in {duration(first.pace)}."
    if board.bound is None or value is None:
        return f"{text}. No strategy proves a bound, so a better point may exist."
    return f"{text}. It is proven to lie within {percent(problem.distance(board.bound, value))} of the optimum."


def _on_many_problems(standings: Sequence[Tally]) -> Verdict:
    first, *rest = standings
    runs = len(first.scores)
    proofs = f"proves it in {first.proved:,}" if first.proved else "proves none"
    detail = (
        f"{first.strategy} finds the best known answer in {first.reached:,} of {counted(runs, 'run')}, and {proofs}."
    )
    if not rest:
        return Verdict(f"{first.strategy} solves {first.proved:,} of {counted(runs, 'run')} with a proof", _pace(first))
    second = rest[0]
    against = f"of {counted(runs, 'run')}, against"
    if first.reached > second.reached:
        lead = f"the best answer in {first.reached:,} {against} {second.reached:,}"
    elif first.proved > second.proved:
        lead = f"a proof in {first.proved:,} {against} {second.proved:,}"
    elif first.answered > second.answered:
        lead = f"a certified point in {first.answered:,} {against} {second.answered:,}"
    elif first.shortfall < second.shortfall:
        lead = f"a mean gap of {percent(first.gap)}, against {percent(second.gap)}"
    else:
        return Verdict(_on_time(standings, "as many best answers"), f"{detail} {_pace(first)}")
    if second.shortfall > first.shortfall:
        detail += f" Its mean gap is {percent(first.gap)}, against {percent(second.gap)} for {second.strategy}."
    return Verdict(f"{first.strategy} is best: {lead} for {second.strategy}", f"{detail} {_pace(first)}")


def _pace(tally: Tally) -> str:
    goal = "a proof" if tally.proved else "the best answer"
    return f"Its shifted geometric mean time to {goal} is {duration(tally.pace)}."


def _on_time(ranked: Sequence[Tally], sameness: str) -> str:
    first, second = ranked[:2]

    def is_level(other: Tally) -> bool:
        same = all(getattr(other, key) == getattr(first, key) for key in ("answered", "shortfall", "proved"))
        return same and other.pace < max(_CLEAR_RATIO * first.pace, first.pace + _CLEAR_SECONDS)

    if is_level(second):
        return f"{_listed([tally for tally in ranked if is_level(tally)])} tie: {sameness} in about the same time"
    ratio = second.pace / max(first.pace, SHORTEST_SECONDS)
    return f"{first.strategy} is best: {sameness} as {second.strategy}, {ratio:,.{int(ratio < 10)}f} times as fast"


def _listed(tallies: Sequence[Tally]) -> str:
    names = [tally.strategy for tally in tallies]
    if len(names) > 3:
        names[2:] = [f"{len(names) - 2} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
