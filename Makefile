PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test lint cluster-test benchmark install

demo: .venv/has-drao
	@$(BIN)/python examples/schools/demo.py

test: .venv/has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 8 --ignore tests/docker

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python protos/generate.py --check

cluster-test: .venv/has-test
	$(BIN)/pytest -q -rs tests/docker

benchmark: .venv/has-test
	$(BIN)/python benchmarks/run.py

install: .venv/has-drao

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("drao needs Python 3.11 or later: try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/has-drao: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable .
	@touch $@

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable '.[$*]'
	@touch $@ .venv/has-drao
