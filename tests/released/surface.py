"""Lists the public names, arguments and flags. Run under a release, it prints that release's `surface.txt`."""

import inspect
from importlib import import_module
from importlib.metadata import entry_points

import typer.main

TOOLKIT_GROUPS = ["algebra", "conversion", "optimality", "solvers", "tolerances", "tree"]
STRATEGIES = ["branch_and_cut", "decision_search", "duality", "iterative_cuts", "kkt", "pao", "value_function"]
MODULES = [
    *("bilevel", "bilevel.toolkit", "bilevel.conformance", "bilevel.study"),
    "bilevel.problems.energy_pricing",
    *(f"bilevel.toolkit.{name}" for name in TOOLKIT_GROUPS),
    *(f"bilevel.strategies.{name}" for name in STRATEGIES),
]
COMMANDS = {"bilevel": "bilevel.cli.main", "bilevel-energy": "bilevel.problems.energy_pricing.commands"}


def arguments(name, thing):
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return
    for position, parameter in enumerate(parameters):
        place = position if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else "keyword"
        yield f"{name}({parameter.name}: {place})"


def described(name, thing):
    yield name
    if getattr(thing, "__module__", "").startswith("bilevel"):
        yield from arguments(name, thing)
    for base in getattr(thing, "__mro__", ()):
        own = {*vars(base), *vars(base).get("__annotations__", ())} if base.__module__.startswith("bilevel") else ()
        for member in (member for member in own if not member.startswith("_")):
            yield f"{name}.{member}"
            if inspect.isroutine(method := getattr(thing, member, None)):
                yield from arguments(f"{name}.{member}", method)


def surface():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            yield from described(f"{module.__name__}.{name}", getattr(module, name))
    for entry in (*entry_points(group="bilevel.strategies"), *entry_points(group="bilevel.problems")):
        yield entry.name
        yield from arguments(entry.name, entry.load())
    for program, module in COMMANDS.items():
        for name, command in typer.main.get_command(import_module(module).app).commands.items():
            yield from (f"{program} {name} {flag}" for parameter in command.params for flag in parameter.opts)


if __name__ == "__main__":
    print("\n".join(sorted(set(surface()))))
