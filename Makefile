# Each target sets up .venv first. Needs Python 3.11 or later: `make PYTHON=python3.12 demo` picks one.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/.rfsim
	$(BIN)/rfsim run examples/fullwave.toml --out out/demo

# The tests already use every core, so BLAS gets one thread in each.
test: .venv/.with-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check rfsim tests examples benchmarks
	$(BIN)/mypy

.venv/.rfsim: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

# `make .venv/.with-nec` adds the extra of that name.
.venv/.with-%: .venv/.rfsim
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
