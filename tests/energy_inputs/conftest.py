import itertools

import pytest
from energy_inputs.layouts import hourly

from bilevel.problems import energy_pricing
from bilevel.problems.energy_pricing.inputs import read_market


def _is_content(value):
    return isinstance(value, bytes) or (isinstance(value, str) and "\n" in value)


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes under a name, and gives the path."""
    folders = itertools.count()

    def save(name, content):
        path = tmp_path / str(next(folders)) / name
        path.parent.mkdir()
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def market(saved):
    """Reads a market whose tables are given as the contents of their files."""

    def read(load="hour,homes,works\n1,0.8,1802.5\n2,1.25,2000\n3,0.75,950\n", **others):
        parameters = {"load": load, **others}
        for name, value in parameters.items():
            if _is_content(value):
                parameters[name] = saved(f"{name}.csv", value)
        return read_market(**parameters)

    return read


@pytest.fixture
def read(saved):
    """The same for exports, which may be too large or too odd for a model."""

    def read(load=None, **others):
        given = {"load": hourly("time,kWh") if load is None else load, **others}
        texts = {name: text for name, text in given.items() if _is_content(text)}
        return energy_pricing.read_market(**given | {name: saved(f"{name}.csv", text) for name, text in texts.items()})

    return read
