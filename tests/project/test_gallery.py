"""The gallery quotes its models from their source files."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")


def test_each_picture_has_an_excerpt_whose_lines_are_in_its_source():
    excerpts = re.findall(r"^```py\n# (\S+)\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)
    assert len(excerpts) == len(list((ROOT / "docs" / "gallery").glob("*.png")))
    for path, code in excerpts:
        source = (ROOT / path).read_text(encoding="utf-8")
        assert [line for line in code.splitlines() if line != "..." and line.strip() not in source] == [], path
