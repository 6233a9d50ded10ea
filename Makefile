PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin

.PHONY: run test lint bench

run: .venv/run.installed
	test -f build/example/brownstock_simulated.csv || { rm -rf build/example; $(BIN)/recon examples brownstock --out build/example; }
	$(BIN)/python -m recon.api.web.example build/example/brownstock.yaml build/example/brownstock_simulated.csv build/data
	$(BIN)/recon serve --port $(PORT) --data build/data

test: .venv/test.installed
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: .venv/lint.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python tests/release/docstrings.py

bench: .venv/bench.installed
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Each target installs the extra of its own name.
.venv/%.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.$(if $(filter run,$*),,[$*])'
	touch $@
