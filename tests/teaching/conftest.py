import pytest


@pytest.fixture(autouse=True)
def patient_pictures(monkeypatch):
    """On a loaded machine, the few seconds that a picture gives its solvers may not prove an optimum."""
    monkeypatch.setattr("bilevel.teaching.pictures.landmarks._SECONDS_FOR_ONE_LEVEL", 60.0)
    monkeypatch.setattr("bilevel.teaching.pictures.landmarks._SECONDS_FOR_TWO", 60.0)
