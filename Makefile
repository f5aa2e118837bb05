PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP = $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: run test lint bench pictures

run: $(VENV)/.with-bound
	$(BIN)/launch all --scenario under

# SHARED=folder adds the public plants. ARGS goes to pytest: ARGS=--slow adds the slow tests.
test: $(VENV)/.with-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 $(if $(SHARED),--shared=$(SHARED)) $(ARGS)

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32

bench: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks $(ARGS)

pictures: $(VENV)/.with-bound $(VENV)/.with-mujoco
	PATH="$(abspath $(BIN)):$$PATH" sh docs/images/draw.sh

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "error: Python 3.11 or later is needed; try: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(PIP) --editable '.[$*]'
	@touch $@
