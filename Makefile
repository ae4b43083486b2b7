PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# In this mode a folder of the user's called `instances` cannot shadow the package.
EDITABLE = --config-settings editable_mode=compat --editable

.PHONY: run test lint bench

run: $(VENV)/.product
	$(BIN)/python -m crosscheck $(ARGS)

test: $(VENV)/.tools
	$(BIN)/python -m pytest -n 2 $(ARGS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.tools
	$(BIN)/python -m crosscheck bench $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(EDITABLE) .
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(EDITABLE) '.[test,lint]'
	touch $@ $(VENV)/.product
