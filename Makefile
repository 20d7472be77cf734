PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
DEV := '.[test,lint,docs]'
# Runs a quiet command, and prints a dot every two seconds until it ends.
with_dots = (while sleep 2; do printf .; done) & trap "kill $$!; echo" EXIT; trap "exit 130" HUP INT TERM; $(1)

.PHONY: demo test test-slow test-deploy lint docs install clean

demo: $(VENV)/.installed
	@$(BIN)/spcmon demo

# `make test ORDER=7` shuffles the test files, and the tests in each, with that seed.
# The Kafka tests mostly wait, so three workers keep two cores busy.
test: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/pytest -n 3 --dist loadgroup -m "not slow" $(if $(ORDER),--random-order-seed=$(ORDER))

test-slow: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/pytest -n 3 --dist loadgroup -m slow

# Runs deploy/ for real, as root: see "What has been run" in docs/deploy.md.
test-deploy: $(VENV)/.installed-dev
	$(BIN)/python -m tests.deploy.real.tools
	$(BIN)/pytest -n 2 --dist loadfile --timeout 1200 tests/deploy/real/test_*.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Search needs the site to be served, as by `.venv/bin/mkdocs serve`.
docs: $(VENV)/.installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

install: $(VENV)/.installed

clean:
	rm -rf $(VENV) build .mypy_cache .ruff_cache .pytest_cache .hypothesis .import_linter_cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "spcmon needs Python 3.11 or later: try make PYTHON=python3.11")'
	@echo "Making a Python environment in $(VENV)."
	@$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV); exit 1; }

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@printf "Installing spcmon, NumPy, SciPy and its other libraries. The first time takes about a minute "
	@$(call with_dots,$(INSTALL) .)
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@printf "Installing spcmon with its development tools. The first time takes a few minutes "
	@$(call with_dots,$(INSTALL) $(DEV))
	@touch $@ $(VENV)/.installed
