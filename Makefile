# Each target sets up .venv first. Needs Python 3.11 or later: `make PYTHON=python3.12 demo` picks one.
PYTHON ?= python3
BIN := .venv/bin
# The tests already use every core, so BLAS gets one thread in each.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test examples lint docs changed

demo: .venv/.rfsim
	$(BIN)/rfsim run examples/screened.toml --out out/demo

test: .venv/.with-test
	$(PYTEST) --ignore tests/test_examples.py

examples: .venv/.with-test
	$(PYTEST) tests/test_examples.py

lint: .venv/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check rfsim tests examples benchmarks tools
	$(BIN)/mypy

# Open site/index.html in a browser. A broken link or anchor fails the build.
docs: .venv/.with-docs
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m mkdocs build --strict

# The stamp is a copy of the pyproject.toml that was installed, so a change shows whatever the files' dates.
.venv/.rfsim: $(shell cmp -s pyproject.toml .venv/.rfsim || echo changed)
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	cp pyproject.toml $@

# `make .venv/.with-nec` adds the extra of that name.
.venv/.with-%: .venv/.rfsim
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
