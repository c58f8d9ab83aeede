"""The option `write`: HiGHS reads the single-level model, and finds the optimum that enumeration gives."""

import highspy
import pytest
from builders import level, model_of
from decisions import families

import bilevel


def highs_optimum(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


def toll():
    """The toll road is taken up to a toll of 3, by 10 drivers. The constant must reach the file too."""
    leader = level("max toll * paying + 7", toll=(0, 20))
    drivers = level("min (2 + toll) * paying + 5 * free", "paying + free == 10", paying=(0, None), free=(0, None))
    return model_of(leader, drivers)


@pytest.mark.parametrize("ending", [".lp", ".mps"])
def test_highs_solves_the_model_of_kkt(ending, tmp_path):
    result = bilevel.solve(toll(), "kkt", write=tmp_path / f"single{ending}")
    assert highs_optimum(tmp_path / f"single{ending}") == pytest.approx(37, rel=1e-5)
    assert result.details["written"].endswith(f"single{ending}, from kkt")


@pytest.mark.parametrize(
    ("strategy", "family", "ending"),
    [
        ("duality", families.maximum_flow, ".lp"),
        ("duality", families.closures, ".mps"),
        ("auto", families.blocked_paths, ".mps"),
    ],
)
def test_highs_solves_the_model_of_duality(strategy, family, ending, tmp_path):
    model, path = family(1), tmp_path / f"single{ending}"
    truth = families.enumerated(model)
    bilevel.solve(model, strategy, write=path, workers=1, callback=lambda entry: True)
    assert highs_optimum(path) == pytest.approx(truth, rel=1e-4)


def test_the_result_says_if_highs_cannot_read_the_file(tmp_path):
    model = model_of(
        level("min x + y", x=(0, 1)),
        level("min y + z", "y + z >= x", "y - z <= 0", "y - z >= 0", y=(None, None), z=(None, None)),
    )
    result = bilevel.solve(model, "kkt", write=tmp_path / "single.lp")
    assert "not HiGHS: it has" in str(result)
    assert "SOS1 sets" in result.details["written"]


def test_a_write_that_would_write_nothing_is_an_error(tmp_path):
    path = tmp_path / "single.lp"
    integer = model_of(level("min x - 3 * y**2", x=(0, 3, int)), level("max y", "2 * y <= x", y=(0, 9, int)))
    with pytest.raises(bilevel.InputError, match=r"would write nothing\. duality: .*; kkt: 'follower\.y' is integer"):
        bilevel.solve(integer, write=path)
    with pytest.raises(bilevel.Unsupported, match="is integer"):
        bilevel.solve(integer, "kkt", write=path)
    with pytest.raises(bilevel.InputError, match="would write nothing: a pessimistic"):
        bilevel.solve(toll(), "kkt", write=path, pessimistic=True)
    with pytest.raises(bilevel.InputError, match="Unknown value-function option 'write'"):
        bilevel.solve(toll(), "value-function", write=path)
    assert not path.exists()
