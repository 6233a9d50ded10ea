PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin

.PHONY: run test lint bench

run: .venv/run.installed
	rm -rf build/example
	$(BIN)/recon examples cooling_water --out build/example
	$(BIN)/recon reconcile build/example/cooling_water.yaml build/example/cooling_water_simulated.csv
	$(BIN)/recon serve --port $(PORT)

test: .venv/test.installed
	$(BIN)/pytest

lint: .venv/lint.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/bench.installed
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Each target installs the extra of its own name.
.venv/%.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.$(if $(filter run,$*),,[$*])'
	touch $@
