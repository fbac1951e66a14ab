# Each target makes the virtual environment that it needs. Only Python 3.11+ and make are assumed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PACKAGES := adapters api cli engine replay
SOURCES := $(sort $(shell find $(PACKAGES) -type f -not -path '*/__pycache__/*' -not -name '.*'))
PIP := PYTHONWARNINGS='ignore:Editable installation' \
	$(BIN)/python -m pip install --quiet --disable-pip-version-check
# Strict mode links each file into a real `tickhawk` folder, which mypy needs.
EDITABLE := --config-settings editable_mode=strict --editable

# Recorded market data cannot be redistributed. Without it, the tests that need it are skipped.
ifneq ($(wildcard ../shared/data),)
export TICKHAWK_TEST_DATA ?= $(abspath ../shared/data)
endif

.PHONY: help install demo test lint format bench reference clean always

help: ## List the targets.
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-10s %s\n", $$1, $$2}' Makefile

install: $(VENV)/.linked ## Put the tickhawk command in .venv/bin.

demo: install ## Run a simulated order book through the engine. ARGS="--duration 30s"
	@$(BIN)/tickhawk demo $(ARGS)

test: install $(VENV)/.dev ## Run the tests. ARGS="tests/cli -k config"
	$(if $(ARGS),,$(BIN)/tickhawk compile)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal $(ARGS)

lint: install $(VENV)/.dev ## Check style, layout, the direction of imports, and types.
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy --strict -p tickhawk

format: $(VENV)/.dev ## Lay the code out, and sort its imports.
	$(BIN)/ruff check --select I --fix .
	$(BIN)/ruff format .

bench: install $(VENV)/.peers ## Run the benchmarks, against other Hawkes packages too.
	$(BIN)/python -m benchmarks $(ARGS)

reference: install $(VENV)/.dev ## Rewrite the generated parts of the docs from the code.
	$(BIN)/python -m tests.cli.reference

clean: ## Remove the virtual environment and the caches.
	rm -rf $(VENV) build dist *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache
	find $(PACKAGES) benchmarks tests -name __pycache__ -prune -exec rm -rf {} +

# pip reads dependency groups from 25.1 on; the one that Python ships may be older.
$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit(\
	"tickhawk needs Python 3.11 or newer; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(PIP) 'pip>=25.1'
	@touch $@

# Rewritten only when a file is added or removed, since the links must then be made again.
$(VENV)/.sources: always | $(VENV)/.created
	@echo '$(SOURCES)' | cmp -s - $@ || echo '$(SOURCES)' > $@

$(VENV)/.linked: pyproject.toml $(VENV)/.sources
	$(PIP) $(EDITABLE) .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(VENV)/.linked
	$(PIP) --group dev $(EDITABLE) '.[dask,databento,kafka]'
	@touch $@

$(VENV)/.peers: pyproject.toml | $(VENV)/.dev
	$(PIP) --group peers
	@touch $@
