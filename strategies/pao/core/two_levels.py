"""Merges any number of followers into one, because PAO's solvers mishandle or refuse more."""

from dataclasses import dataclass, field

from bilevel.toolkit import Expr, Program, Row, Structure

LEADER = 0
FOLLOWER = 1


@dataclass
class TwoLevels:
    """A leader and one follower. Both minimise."""

    upper: Program
    """Every variable, with the leader's rows and objective."""
    upper_name: str
    lower_variables: set[int]
    lower_rows: list[Row] = field(default_factory=list)
    lower_costs: list[tuple[str, Expr]] = field(default_factory=list)
    """Named parts, whose sum is the follower's objective."""
    copies: dict[int, int] = field(default_factory=dict)
    """The leader's copies of followers' variables, each with the variable that it must equal."""

    def level_of(self, j: int) -> int:
        return FOLLOWER if j in self.lower_variables else LEADER


def merge(problem: Structure) -> TwoLevels:
    """Returns the problem with one follower, whose objective is the sum of all followers' objectives.

    Where one follower sees another's variable, it is given a copy that the leader sets, and must set to the same value.
    That is exact for chains and for Nash games, as ties go the leader's way.
    """
    upper = problem.program(range(len(problem.variables)), problem.leader.rows, problem.leader.objective)
    own = {j for follower in problem.followers for j in follower.variables}
    merged = TwoLevels(upper, problem.leader.objective_name, own)
    copy_of: dict[int, Expr] = {}
    for follower in problem.followers:
        seen = [j for j in follower.linking_variables if j in own]
        for j in seen:
            if j not in copy_of:
                low, high = problem.box[j]
                copy = upper.add_variable(problem.name(j), low, high, integer=problem.variables[j].integer)
                merged.copies[copy] = j
                copy_of[j] = Expr.variable(copy)
        replacements = {j: copy_of[j] for j in seen}
        cost = follower.own_objective.replace(replacements) if replacements else follower.own_objective
        merged.lower_costs.append((follower.objective_name, cost))
        for row in follower.rows:
            if row.body.variables.isdisjoint(follower.own):
                upper.rows.append(row)
            else:
                merged.lower_rows.append(row._replace(body=row.body.replace(replacements)) if replacements else row)
    return merged
