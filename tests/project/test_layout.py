"""The rules of docs/method/architecture.md."""

import ast
import pkgutil
import re
import shutil
import subprocess
import sys
import tomllib
from importlib import import_module
from pathlib import Path

import networkx as nx
import pytest
from builders import seller_and_buyer

import bilevel
import bilevel.toolkit

ROOT = Path(__file__).parents[2]
PACKAGES = {"bilevel": "bilevel", "strategies": "bilevel.strategies", "problems": "bilevel.problems"}
GROUPS = pkgutil.iter_modules(bilevel.toolkit.__path__, "bilevel.toolkit.")
TOOLKIT = [bilevel.toolkit, *(import_module(group.name) for group in GROUPS)]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))


def package_of(path):
    top, *inner = path.relative_to(ROOT).parts[:-1]
    return ".".join([PACKAGES[top], *inner])


def sources(folder):
    return sorted((ROOT / folder).rglob("*.py"))


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imports(path):
    """Each imported name in full, as far as it is one of ours."""
    found = set()
    for node in nodes(path):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = package_of(path).rsplit(".", node.level - 1)[:1] if node.level else []
            found |= {".".join(filter(None, [*base, node.module, alias.name])) for alias in node.names}
    return {name for name in found if name.split(".")[0] in PACKAGES}


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [("bilevel", "strategies|problems"), ("strategies", "problems"), ("problems", "strategies")],
)
def test_folders_import_only_downwards(folder, forbidden):
    pattern = re.compile(rf"(bilevel\.({forbidden})|strategies|problems)\b")
    assert [(path.name, name) for path in sources(folder) for name in imports(path) if pattern.match(name)] == []


def test_no_modules_and_no_folders_import_one_another():
    """Late imports count too. `bilevel` itself is left out, since it loads its names lazily."""
    paths = [path for folder in PACKAGES for path in sources(folder)]
    modules = {f"{package_of(path)}.{path.stem}".removesuffix(".__init__"): path for path in paths}
    among_modules, among_folders = nx.DiGraph(), nx.DiGraph()
    for module, path in modules.items():
        for name in imports(path):
            other = name if name in modules else name.rpartition(".")[0]
            if "bilevel" in (module, other) or other == module:
                continue
            among_modules.add_edge(module, other)
            if not path.stem.startswith("__") and package_of(path) != package_of(modules[other]):
                among_folders.add_edge(package_of(path), package_of(modules[other]))
    for graph in (among_modules, among_folders):
        assert [sorted(circle) for circle in nx.strongly_connected_components(graph) if len(circle) > 1] == []


def test_no_strategy_imports_another():
    for path in sources("strategies"):
        others = {name for name in imports(path) if name.startswith("bilevel.strategies.")}
        assert {name.split(".")[2] for name in others} <= {path.relative_to(ROOT).parts[1]}, path


@pytest.mark.parametrize("folder", ["strategies", "problems"])
def test_built_ins_use_the_toolkit_and_shared_parts_alone_and_call_no_solver(folder):
    public = {"bilevel", *(f"{module.__name__}.{n}" for module in (bilevel, *TOOLKIT) for n in module.__all__)}
    for path in sources(folder):
        allowed = (
            f"{PACKAGES[folder]}.",
            "bilevel._building.",
            "bilevel.numerics",
            "bilevel.caching",
            "bilevel.process",
            "bilevel.resources",
        )
        assert {name for name in imports(path) if not name.startswith(allowed)} <= public, path
        assert not re.search(r"(import|from) (highspy|pyscipopt|gurobipy|pounce)\b", path.read_text("utf-8")), path


def test_kkt_works_as_a_package_of_its_own(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "strategies" / "kkt", tmp_path / "researchers_kkt")
    monkeypatch.syspath_prepend(tmp_path)
    result = bilevel.solve(seller_and_buyer(), import_module("researchers_kkt").KKT())
    assert (result.status, result.objective) == ("optimal", pytest.approx(10.125, rel=1e-4))


def test_the_core_knows_no_plugin_by_name():
    names = {name for group in SETTINGS["project"]["entry-points"].values() for name in group} - {"auto"}
    for path in sources("bilevel"):
        assert names.isdisjoint(node.value for node in nodes(path) if isinstance(node, ast.Constant)), path


def test_every_package_is_shipped():
    found = {package_of(path) for folder in PACKAGES for path in sources(folder)}
    assert found == set(SETTINGS["tool"]["setuptools"]["packages"])


def test_every_public_name_and_plugin_is_in_the_docs():
    reference = (ROOT / "docs" / "reference" / "api.md").read_text(encoding="utf-8")
    assert [n for n in bilevel.__all__ if getattr(bilevel, n) and not re.search(rf"`{n}\b", reference)] == []
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").rglob("*.md"))
    plugins = [name for group in SETTINGS["project"]["entry-points"].values() for name in group]
    tools = [name for module in TOOLKIT for name in module.__all__]
    assert [name for name in (*tools, *plugins) if not re.search(rf"`{name}\b", manual)] == []


def test_auto_can_load_every_strategy_without_the_heavy_libraries():
    script = "import sys; from bilevel.engine.plugins.registry import candidates; candidates(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert {"scipy", "pandas", "matplotlib"}.isdisjoint(loaded)
