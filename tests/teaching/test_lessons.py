"""Runs the notebooks, and checks the figures that their text quotes."""

import os
import tempfile
from pathlib import Path

import nbformat
import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient
from study.actors import MARKET

LESSONS = sorted((Path(__file__).parents[2] / "examples").glob("*.ipynb"))
QUOTED = {
    "1": ["x = 3, y = 6, leader's cost = -21", "could get 2.5", "x = 4, y = 4", r"\lambda_{\mathrm{demand}}"],
    "2": ["M = 50: profit 12 M = 100: profit 12 M = 200: profit 12", "optimal (gap closed) objective 36.25"],
    "3": ["continuous -18 integer -22", "continuous 0 integer 1", "'follower.y' is integer"],
    "4": ["flat price: 72,132.66", "not certified", "no further step", "False", "+5.27%", "optimal (gap closed)"],
    "5": ["boastful FAILS", "random-search passes", "knapsack auto optimal", "seller random-search feasible"],
    "6": [
        "x = 3.5 promises 10, and gets -1.25 at worst",
        "x = 5 promises 4, and gets 4",
        "not attained",
        "[10.0, 10.0]",
    ],
    "7": ["kkt: optimal, -12 at (6, 6)", "y ≤ 2 or x ≤ 0 or x ≥ 7", "6 4: y ≥ 1 (2, 1) 4 y = 2 cut: x ≥ 3"],
}
STRATEGY = """
from dataclasses import dataclass
import numpy as np

def prices(count):
    return np.linspace(0, 9, count)

@dataclass
class Grid(bilevel.Strategy):
    count: int = 3
    def run(self, problem, search):
        for price in prices(self.count):
            search.try_decision({0: price})
"""


@pytest.fixture(scope="module")
def kernel():
    """One for all lessons, because starting it and importing take longer than any lesson."""
    with tempfile.TemporaryDirectory() as folder:
        sockets = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}
        manager = KernelManager(client_class="jupyter_client.asynchronous.AsyncKernelClient", **sockets)
        manager.start_kernel(cwd=folder, env={key: text for key, text in os.environ.items() if key != "MPLBACKEND"})
        yield manager
        manager.shutdown_kernel(now=True)


def execute(notebook, kernel):
    notebook.cells.insert(0, nbformat.v4.new_code_cell("%reset -f"))
    client = NotebookClient(notebook, kernel, timeout=600)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()


def test_the_readme_lists_every_lesson():
    readme = (LESSONS[0].parent / "README.md").read_text()
    assert [path.name[0] for path in LESSONS if f"({path.name})" in readme] == list(QUOTED)


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_lesson(path, kernel):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    assert any("## Exercise" in cell.source for cell in notebook.cells)

    execute(notebook, kernel)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.get("data", {"text/plain": output.get("text")}) for output in outputs]
    text = " ".join(" ".join(data.get("text/markdown", data["text/plain"]) for data in shown).split())
    assert any("image/png" in data for data in shown)
    assert [phrase for phrase in QUOTED[path.name[0]] if phrase not in text] == []
    assert "Warning" not in text


def test_a_notebooks_model_and_strategy_are_compared(kernel):
    last = "print(bilevel.compare(build(), [Grid, Grid(count=4)]).set_index('strategy').objective.round(6).to_dict())"
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, (MARKET, STRATEGY, last))))
    execute(notebook, kernel)
    (printed,) = (output.text for output in notebook.cells[-1].outputs if output.get("name") == "stdout")
    assert printed == "{'Grid': 10.125, 'Grid (count=4)': 9.0}\n"
