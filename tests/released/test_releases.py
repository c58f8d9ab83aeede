"""Each folder holds what one release offered, a program written against it, and the files that this wrote."""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from released.surface import surface

import bilevel
from bilevel.study import load

RELEASES = sorted(Path(__file__).parent.glob("[0-9a-f]" * 7))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def is_within(stored, loaded):
    if isinstance(stored, dict):
        return all(key in loaded and is_within(value, loaded[key]) for key, value in stored.items())
    if isinstance(stored, list):
        return len(stored) == len(loaded) and all(map(is_within, stored, loaded))
    return stored == loaded


def test_every_name_argument_and_flag_is_still_there(release):
    assert sorted(set((release / "surface.txt").read_text().splitlines()) - set(surface())) == []


def test_the_program_and_its_plug_ins_still_run(release, tmp_path):
    run = subprocess.run([sys.executable, release / "program.py"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_stored_results_open_whole(release):
    paths = sorted((release / "stored").glob("*.json"))
    assert len(paths) >= 3
    for path in paths:
        stored, result = json.loads(path.read_text()), bilevel.Result.load(path)
        del stored["format_version"]
        expected = ("optimal", True) if path.stem == "pessimistic" else (path.stem, False)
        assert (result.status, result.pessimistic) == expected
        assert is_within(stored, result.to_dict())


def test_a_stored_study_opens_whole(release, tmp_path):
    folder = shutil.copytree(release / "stored" / "study", tmp_path / "study")
    with (folder / "results.csv").open(encoding="utf-8-sig") as table:
        rows = list(csv.DictReader(table))
    runs = load(folder)
    assert set(rows[0]) <= set(runs.columns)
    assert list(zip(runs["strategy"], runs["status"], runs["objective"], strict=True)) == [
        (row["strategy"], row["status"], float(row["objective"])) for row in rows
    ]
