import os
import subprocess
import sys

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="only there is it filtered")]

SCRIPT = r"""
import os, sys
from bilevel.cli.solver_notes import solver_notes_dropped

with solver_notes_dropped():
    print("progress", file=sys.stderr)
    os.write(2, b"Cannot set feasibility tolerance to small value ")
    os.write(2, b"1e-11 without GMP - using 1e-10.\nlimit violation: bus 7\nlast words")
    if sys.argv[1] == "crash":
        os._exit(1)
"""


@pytest.mark.parametrize("ending", ["return", "crash"])
def test_a_command_drops_soplexs_note_and_nothing_else(ending):
    run = subprocess.run([sys.executable, "-c", SCRIPT, ending], capture_output=True, text=True)
    assert run.stderr == "progress\nlimit violation: bus 7\nlast words"
