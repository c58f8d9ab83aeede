"""A bilevel problem as plain data, with formulas as text, and the Pyomo model that it describes."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyomo.environ as pyo

import bilevel

RELATIONS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}


class Variable(NamedTuple):
    lower: float | None
    upper: float | None
    integer: bool = False


class Curve(NamedTuple):
    """`height` is the piecewise-linear function of `argument` that passes through `points`."""

    height: str
    argument: str
    points: list[tuple[float, float]]
    representation: str


@dataclass
class Level:
    """The leader or one follower. Variables' names are unique across the levels."""

    variables: dict[str, Variable]
    objective: str
    constraints: list[str] = field(default_factory=list)
    maximize: bool = False
    prices: dict[str, int] = field(default_factory=dict)
    """Names for shadow prices, each with the position of its constraint."""
    curves: list[Curve] = field(default_factory=list)

    @property
    def sign(self) -> int:
        """The factor that turns the objective into one to minimize."""
        return -1 if self.maximize else 1

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Level":
        variables = {name: Variable(*variable) for name, variable in data["variables"].items()}
        return cls(**{**data, "variables": variables, "curves": [Curve(*curve) for curve in data.get("curves", [])]})


class Problem(NamedTuple):
    leader: Level
    followers: list[Level]


def split_relation(constraint: str) -> tuple[str, str, str]:
    """Returns the left side, the relation and the right side."""
    left, relation, right = re.split(r"\s*(<=|>=|==)\s*", constraint)
    return left, relation, right


def evaluate(formula: str, names: Mapping[str, Any], number: Callable[[float], Any] = lambda value: value) -> Any:
    """Computes an arithmetic formula, with `names` for its variables and functions, and `number` for its literals."""

    def visit(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return number(value)
            case ast.Name(name):
                return names[name]
            case ast.UnaryOp(ast.USub(), operand):
                return -1 * visit(operand)
            case ast.BinOp(left, operation, right):
                return _OPERATORS[type(operation)](visit(left), visit(right))
            case ast.Call(function, [argument]):
                return visit(function)(visit(argument))
        raise ValueError(f"'{ast.unparse(node)}' is not arithmetic.")

    return visit(ast.parse(formula.strip(), mode="eval").body)


def to_pyomo(problem: Problem) -> Any:
    """Builds the model. Its followers are `follower0`, `follower1` and so on."""
    model = pyo.ConcreteModel()
    blocks = []
    for k, follower in enumerate(problem.followers):
        block = bilevel.Follower()
        model.add_component(f"follower{k}", block)
        blocks.append((block, follower))
    # The leader comes last, as it may use the followers' shadow prices.
    blocks.append((model, problem.leader))
    names: dict[str, Any] = {"log": pyo.log}
    for block, level in blocks:
        for name, (lower, upper, integer) in level.variables.items():
            names[name] = pyo.Var(bounds=(lower, upper), domain=pyo.Integers if integer else pyo.Reals)
            block.add_component(name, names[name])
    for block, level in blocks:
        _add_level(block, level, names)
    return model


def _add_level(block: Any, level: Level, names: dict[str, Any]) -> None:
    block.rows = pyo.ConstraintList()
    rows = []
    for left, relation, right in map(split_relation, level.constraints):
        rows.append(block.rows.add(RELATIONS[relation](evaluate(left, names), evaluate(right, names))))
    for name, position in level.prices.items():
        names[name] = block.dual(rows[position])
    for height, argument, points, representation in level.curves:
        curve = pyo.Piecewise(
            names[height],
            names[argument],
            pw_pts=[x for x, _ in points],
            f_rule=[y for _, y in points],
            pw_constr_type="EQ",
            pw_repn=representation,
            warning_tol=-1.0,
        )
        block.add_component(f"{height}_curve", curve)
    sense = pyo.maximize if level.maximize else pyo.minimize
    block.goal = pyo.Objective(expr=evaluate(level.objective, names), sense=sense)
