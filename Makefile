PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check --quiet

.PHONY: run test lint bench openapi lock

run: $(VENV)/runtime-installed
	$(BIN)/smilecraft serve --demo $(ARGS)

# The kernels are compiled once, before the test processes would each do it.
test: $(VENV)/dev-installed
	$(BIN)/python -c "from smilecraft.operations.warm_up import warm_up; warm_up()"
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: $(VENV)/dev-installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/dev-installed
	$(BIN)/python -m benchmarks.peers

openapi: $(VENV)/runtime-installed
	$(BIN)/python -m smilecraft.api.app > openapi/openapi.json

# Needs uv. The locks pin versions for every platform and name no package index.
LOCK := uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-header --no-annotate
lock:
	$(LOCK) --extra dev --output-file requirements/dev.txt
	$(LOCK) --constraints requirements/dev.txt --output-file requirements/runtime.txt

$(BIN)/python:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Python 3.11 or later is needed: set PYTHON.')"
	$(PYTHON) -m venv $(VENV)

$(VENV)/%-installed: requirements/%.txt pyproject.toml | $(BIN)/python
	@echo "Installing $< into $(VENV)"
	@$(PIP) install --requirement $<
	@$(PIP) install --no-deps --editable .
	@touch $@
