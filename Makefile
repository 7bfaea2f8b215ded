PYTHON ?= python3
MANIFEST ?= sim-3d
BIN := .venv/bin
INSTALLED := .venv/.installed
FLOORS := .venv-floors
PYTEST := pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow test-floors lint format bench results

demo: $(INSTALLED)
	$(BIN)/neurolight demo
	@printf '\nTo have the command neurolight in this shell, run: source $(BIN)/activate\n'

test: $(INSTALLED)
	$(BIN)/$(PYTEST) -m 'not slow'

test-slow: $(INSTALLED)
	$(BIN)/$(PYTEST) -m slow

test-floors: $(FLOORS)/.installed
	$(FLOORS)/bin/$(PYTEST) -m 'not slow' $(TESTS)

bench: $(INSTALLED)
	$(BIN)/pip install --quiet --editable '.[bench]'
	$(BIN)/python -m benchmarks.speed '$(MANIFEST)' $(CASES)

results: $(INSTALLED)
	$(BIN)/python -m benchmarks.results

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(INSTALLED)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --editable '.[dev]'
	touch $@

# Pins each dependency to the oldest release that pyproject.toml allows.
$(FLOORS)/.installed: pyproject.toml
	$(PYTHON) -m venv $(FLOORS)
	sed -nE '/^dependencies/,/^]/s/ *"([^>]+)>=([^,"]+).*/\1==\2/p' $< > $(FLOORS)/pins.txt
	$(FLOORS)/bin/pip install --requirement $(FLOORS)/pins.txt --editable '.[dev]'
	touch $@
