# Every target makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile -rfEs
OUT ?= out/standard
REAL ?= out/road

.PHONY: study test test-slow lint figures bench

study: $(VENV)/.has-base
	$(BIN)/fastbcbf run studies/standard.toml --out $(OUT)
	$(BIN)/fastbcbf run studies/road.toml --out $(REAL)

test: $(VENV)/.has-dev
	$(PYTEST) -m 'not slow' $(TESTS)

test-slow: $(VENV)/.has-dev
	$(PYTEST) -m slow $(TESTS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

figures: $(VENV)/.has-base
	$(BIN)/python -m studies.paper

bench: $(VENV)/.has-bench
	-$(BIN)/python -m pip install --quiet --no-deps run-time-assurance==1.18.6
	$(BIN)/python -m studies.benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
