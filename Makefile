# Every target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test lint bench faults bitstream clean

demo: .venv/installed
	$(BIN)/risctl optimize --push

test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# `make bench CASES=FOLDER` measures on your own channel files.
bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.solver $(CASES)

faults: .venv/installed
	$(BIN)/python -m benchmarks.link_faults
	$(BIN)/python -m benchmarks.instrument_faults

bitstream: .venv/installed-dev
	$(BIN)/risctl gateware build --board icebreaker --out build/gateware

clean:
	rm -rf .venv .*_cache .hypothesis build dist

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[dev,cluster,fpga]"
	touch $@ .venv/installed
