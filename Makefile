PYTHON ?= python3
BIN := .venv/bin
QUICK := building core diagnosis engine pessimistic reductions responses solvers
# The tests start many processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-quick checks pytest docs test-lowest

demo: .venv/installed
	$(BIN)/bilevel compare energy-pricing --time-limit 15 --max-evaluations 5000 --out out/demo \
		--strategy tariff-decomposition,kkt,iterative-cuts,pao-fa,genetic

test: .venv/installed-for-tests
	$(MAKE) -j2 checks pytest

test-quick: .venv/installed-for-tests
	$(BIN)/pytest -q -n 2 -m "not slow" $(addprefix tests/,$(QUICK))

checks: docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

pytest: .venv/installed-for-tests
	$(BIN)/pytest -q -n 2

docs: .venv/installed-for-tests
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# The tests, on the oldest version that pyproject.toml allows of each dependency. It needs Python 3.11.
test-lowest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(PYTHON) -m venv --clear out/lowest
	$(BIN)/uv pip install --quiet --python out/lowest --resolution lowest-direct -e ".[test]"
	out/lowest/bin/pytest -q -n 2

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/installed-for-tests: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[test]"
	touch $@ .venv/installed
