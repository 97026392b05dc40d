PYTHON ?= python3
BIN := .venv/bin

ifneq ($(wildcard ../shared/data),)
export SIMROUTE_DATA ?= $(abspath ../shared/data)
endif

.PHONY: demo test lint site figures reference

demo: .venv/installed
	$(BIN)/simroute run

test: .venv/installed-dev
	$(BIN)/python -m compileall -q simroute
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --slow -n auto --dist loadfile --no-loadscope-reorder

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

site: .venv/installed-dev
	$(BIN)/mkdocs build --strict

figures: .venv/installed
	$(BIN)/python analysis/paper_figures.py

reference: .venv/installed
	$(BIN)/python analysis/reference_table.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -e ".[fast]"
	@sh .ci/system-libraries
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install -e ".[dev]"
	touch $@
