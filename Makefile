PYTHON ?= python3
# The newest Python for which every dependency has a wheel.
NEWEST_PYTHON ?= python3.14
MANIFEST ?= sim-3d
BIN := .venv/bin
INSTALLED := .venv/.installed
FLOORS := .venv-floors
NEWEST := .venv-newest
PYTEST := pytest --numprocesses auto --maxprocesses 4 --dist worksteal
# What `test-floors` and `test-newest` run: real fits, and the code that leans most on a library.
TESTS ?= tests/runs/test_fitting.py::test_a_resumed_run_equals_an_unbroken_one tests/releases \
	tests/config/test_loading.py tests/data/test_datamodule.py tests/data/test_store.py \
	tests/figures/test_overlay.py tests/io/images tests/io/test_text.py \
	tests/methods/evaluation/test_pool.py tests/networks/test_packing.py \
	tests/networks/test_pspnet.py tests/reports/reading/test_packs.py tests/simulation/test_portable.py

# Those two environments are installed without bytecode, and compile only what they import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-floors test-newest lint format bench results

demo: $(INSTALLED)
	$(BIN)/neurolight demo
	@printf '\nTo have the command neurolight in this shell, run: source $(BIN)/activate\n'

test: $(INSTALLED)
	$(BIN)/$(PYTEST) -m 'not slow'

test-slow: $(INSTALLED)
	$(BIN)/$(PYTEST) -m slow

test-floors: $(FLOORS)/.installed
	$(FLOORS)/bin/$(PYTEST) -m 'not slow' $(TESTS)

test-newest: $(NEWEST)/.installed
	$(NEWEST)/bin/$(PYTEST) -m 'not slow' $(TESTS)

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
	$(FLOORS)/bin/pip install --no-compile --requirement $(FLOORS)/pins.txt --editable '.[dev]'
	touch $@

$(NEWEST)/.installed: pyproject.toml
	$(NEWEST_PYTHON) -m venv --clear $(NEWEST)
	$(NEWEST)/bin/pip install --no-compile --editable '.[dev]'
	touch $@
