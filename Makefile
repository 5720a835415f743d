PYTHON ?= python3
BIN := .venv/bin

PYTEST := -m pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow test-lowest walk lint bench docs

demo: .venv/has-run
	$(BIN)/vibrig run

test: .venv/has-test
	$(BIN)/python $(PYTEST) -m "not slow"

test-slow: .venv/has-test
	$(BIN)/python $(PYTEST) -m slow

test-lowest: | $(BIN)/python
	$(PYTHON) -m venv --clear .venv/lowest
	$(BIN)/python tools/lowest.py > .venv/lowest/versions.txt
	.venv/lowest/bin/python -m pip install --quiet --constraint .venv/lowest/versions.txt --editable '.[test]'
	.venv/lowest/bin/python $(PYTEST)

walk: | $(BIN)/python
	$(PYTHON) -m venv --clear .venv/walk
	.venv/walk/bin/python -m pip wheel --quiet --no-deps --wheel-dir .venv/walk .
	.venv/walk/bin/python -m pip install --quiet "$$(echo .venv/walk/vibrig-*.whl)[control]" scikit-fem
	.venv/walk/bin/python tools/manual.py --check

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-bench
	$(BIN)/python benchmarks/all.py

docs: .venv/has-test
	$(BIN)/python tools/manual.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "vibrig needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(if $(filter run,$*),,[$*])'
	touch $@
