"""How long a user waits for the help and for the README's first example.

python benchmarks/responsiveness.py
"""

import os
import re
import statistics
import subprocess
import sys
from functools import partial
from pathlib import Path

from common import machine, timed, use_free_solvers_on_one_core


def median_seconds(*arguments):
    run = partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)
    return statistics.median(timed(run)[1] for _ in range(5))


def main():
    use_free_solvers_on_one_core()
    # An installed package comes compiled. Here the first run compiles it.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    print(machine())
    readme = (Path(__file__).parent.parent / "README.md").read_text(encoding="utf-8")
    example = re.search(r"```python\n(.*?)```", readme, re.DOTALL).group(1)
    baseline = median_seconds("-c", "import pyomo.environ")
    for name, arguments in (("bilevel --help", ("-m", "bilevel", "--help")), ("first example", ("-c", example))):
        seconds = median_seconds(*arguments)
        print(f"{name}: {seconds:.2f} s, {seconds / baseline:.2f} times the import of Pyomo")


if __name__ == "__main__":
    main()
