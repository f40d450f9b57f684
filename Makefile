PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
LOWEST ?= .venv-lowest
PYTEST_ARGS ?= -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-lowest lint install clean

demo: $(READY)
	$(BIN)/lossnet optimise tandem

test: $(READY)
	$(BIN)/pytest $(PYTEST_ARGS)

# Its kernels are cached apart, or the two versions of numba would keep replacing each other's.
test-lowest: $(LOWEST)/.installed
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(LOWEST)/bin/pytest $(PYTEST_ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

# Each `name>=version` in pyproject.toml becomes the constraint `name==version`.
$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	sed -nE 's/.*"([A-Za-z0-9-]+)(\[[a-z]+\])?>=([0-9.]+).*/\1==\3/p' $< > $(LOWEST)/floors.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/floors.txt --editable ".[suite]"
	touch $@

clean:
	rm -rf .venv .venv-lowest .mypy_cache .ruff_cache .pytest_cache .hypothesis .import_linter_cache dist
