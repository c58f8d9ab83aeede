"""The section of an explanation that states the problem with ties against the leader."""

from ...certification.curvature import has_one_response
from ...model.structure import Structure
from ...words import counted
from ..notation import Formula
from .document import Line, Section
from .overview import coupling_rows
from .summaries import some


def against_the_leader(problem: Structure) -> Section:
    """Returns the pessimistic problem, and names the followers that may have ties."""
    sense, worst = ("minimize", "max") if problem.leader.sign == 1 else ("maximize", "min")
    goal = Formula(f"{worst} of F(x, y) over y ∈ S(x)", rf"\{worst}_{{y \in S(x)}} F(x, y)")
    lines = [Line(sense, goal, problem.leader.objective_name)]
    if coupling := coupling_rows(problem):
        rows = Formula("G(x, y) ≤ 0 for every y ∈ S(x)", r"G(x, y) \le 0 \text{ for every } y \in S(x)")
        lines.append(Line("subject to", rows, some(coupling)))
    prose = "S(x) holds the followers' optimal responses to the leader's decision x, and must not be empty. "
    if tied := [follower.name for follower in problem.followers if not has_one_response(problem, follower)]:
        prose += (
            f"{counted(len(tied), 'follower')} may have several ({some(tied)}). Most strategies solve optimistic "
            "problems, in which a copy of such a follower picks the worst of its responses. The best value may be "
            "approached and not attained."
        )
    else:
        prose += "Each follower is strictly convex and has one response, so the rule for ties changes nothing."
    return Section("Ties against the leader", prose, lines)
