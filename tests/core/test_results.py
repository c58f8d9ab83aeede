import dataclasses
import json
import pickle
from pathlib import Path

import pytest
from builders import level, model_of, seller_and_buyer
from hypothesis import given, settings
from hypothesis import strategies as st

import bilevel
from bilevel.atomic import replacing

VERSION_1 = Path(__file__).with_name("result_version_1.json")


@pytest.fixture(scope="module")
def result():
    return bilevel.solve(seller_and_buyer())


def test_a_result_cannot_be_changed(result):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.status = "feasible"
    for part in (result.values, result.details, result.history[0]):
        with pytest.raises(TypeError):
            part["price"] = 1


def test_it_survives_saving_and_pickling(result, tmp_path):
    infeasible = bilevel.solve(model_of(level("min y", "y <= 0"), level("max y", y=(0, 1))))
    for original in (result, infeasible):
        original.save(tmp_path / "new" / "result.json")
        assert bilevel.Result.load(tmp_path / "new" / "result.json") == original
        assert pickle.loads(pickle.dumps(original)) == original


def test_format_version_1_opens_whole():
    stored = bilevel.Result.load(VERSION_1)
    assert (stored.status, stored.objective) == ("optimal", pytest.approx(10.125))
    assert stored.to_dict() == json.loads(VERSION_1.read_text()) | {"format_version": 2, "pessimistic": False}


def test_the_rule_for_ties_is_stored_and_printed(result):
    other = bilevel.Result.from_dict(dataclasses.replace(result, pessimistic=True).to_dict())
    assert (result.pessimistic, other.pessimistic) == (False, True)
    assert "pessimistic" in str(other) and "pessimistic" not in str(result)
    with pytest.raises(bilevel.InputError, match=r"damaged.*pessimistic"):
        bilevel.Result.from_dict({key: value for key, value in other.to_dict().items() if key != "pessimistic"})


def test_the_audit_and_an_open_gap_are_printed(result):
    text = str(dataclasses.replace(result, details={"audit": "proven again", "open_gap": "time ran out"}))
    assert text.endswith("audit       proven again\nopen gap    time ran out")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "is not JSON"),
        ("[]", "not a bilevel result"),
        ('{"format": "bilevel-result", "format_version": 99}', "Upgrade bilevel"),
        ('{"format": "bilevel-result", "format_version": 1}', "damaged"),
    ],
)
def test_a_bad_file_is_named(text, message, tmp_path):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(bilevel.InputError, match=rf"bad\.json.*{message}"):
        bilevel.Result.load(tmp_path / "bad.json")


def _slots(data):
    for key in data if isinstance(data, dict) else range(len(data)):
        yield data, key
        if isinstance(data[key], dict | list):
            yield from _slots(data[key])


@settings(max_examples=300)
@given(st.integers(0, 10**6), st.sampled_from([None, "text", -1, [], [1], {}, {"a": 1}, True]))
def test_a_mutated_file_gives_a_printable_result_or_an_error(position, junk):
    data = json.loads(VERSION_1.read_text())
    slots = list(_slots(data))
    holder, key = slots[position % len(slots)]
    holder[key] = junk
    try:
        assert str(bilevel.Result.from_dict(data)).startswith("status")
    except bilevel.InputError as error:
        assert "result" in str(error)


def test_users_text_stays_text_in_a_notebook(result):
    page = dataclasses.replace(result, stop_reason="<script>")._repr_html_()
    assert "&lt;script&gt;" in page and "<script>" not in page


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "kept.txt"
    path.write_text("old")
    with pytest.raises(RuntimeError), replacing(path) as draft:
        draft.write_text("half")
        raise RuntimeError
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("kept.txt", "old")]
