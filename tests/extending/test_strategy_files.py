import json

import pytest
from builders import seller_and_buyer

import bilevel
from bilevel.cli.main import main

SOURCE = """
from __future__ import annotations
from dataclasses import dataclass
import bilevel
from bilevel.strategies.kkt import KKT

@dataclass(frozen=True)
class Guess(bilevel.Strategy):
    name = "guess"
    price: float = 3

    def run(self, problem, search):
        search.try_decision({0: self.price})
"""
SECOND = "\nclass Other(Guess):\n    name = 'other'\n"


def test_a_file_is_a_strategy_with_options(tmp_path, run_main):
    (tmp_path / "random.py").write_text(SOURCE)
    result = bilevel.solve(seller_and_buyer(), str(tmp_path / "random.py"), price=4)
    assert (result.strategy, result.objective) == ("guess", pytest.approx(10))
    _, printed, _ = run_main(main, "bilevel", "solve", "textbook", "--strategy", tmp_path / "random.py", "--json")
    assert json.loads(printed)["strategy"] == "guess"


def test_one_of_several_is_chosen_by_its_class(tmp_path):
    (tmp_path / "two.py").write_text(SOURCE + SECOND)
    assert bilevel.solve(seller_and_buyer(), f"{tmp_path / 'two.py'}:Other").strategy == "other"


@pytest.mark.parametrize(
    ("source", "ending", "message"),
    [
        (None, "", "There is no file"),
        ("x = 1", "", "defines no strategy"),
        ("x = 1\n1 / 0", "", "line 2: ZeroDivisionError"),
        ("def (", "", "SyntaxError"),
        (SOURCE + SECOND, "", "several strategies: Guess, Other"),
        (SOURCE, ":Gues", "Did you mean 'Guess'"),
    ],
    ids=range(6),
)
def test_a_faulty_file_is_refused(tmp_path, source, ending, message):
    if source is not None:
        (tmp_path / "mine.py").write_text(source)
    with pytest.raises(bilevel.InputError, match=message):
        bilevel.solve(seller_and_buyer(), f"{tmp_path / 'mine.py'}{ending}")
