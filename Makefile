PYTHON ?= python3
EXTRAS ?= dev
BIN := .venv/bin

.PHONY: demo test lint bench figures picture

demo: .venv/.installed
	$(BIN)/betimes demo

test: .venv/.installed-$(EXTRAS)
	$(BIN)/pytest

lint: .venv/.installed-$(EXTRAS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/.installed-spark .venv-bench/.installed
	$(BIN)/python -m compileall -q src
	$(BIN)/python -m benchmarks --peers .venv-bench/bin/python $(PARTS)

figures: .venv/.installed
	$(BIN)/python -m benchmarks.experiments docs/pictures

picture: demo
	chromium --headless --hide-scrollbars --window-size=1200,768 $(CHROMIUM_FLAGS) \
		--screenshot=docs/pictures/report.png betimes-demo/report.html

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

.venv-bench/.installed: benchmarks/peers.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/pip install --quiet --requirement $<
	touch $@
