PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SAMPLE := data-samples/hs.tif data-samples/ms.tif -c data-samples/sensor.yaml --reference data-samples/reference.tif

.PHONY: demo test lint lowest

demo: $(VENV)/.installed
	$(BIN)/hsmsfuse fuse $(SAMPLE) --html -o demo/fused.tif

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The demo again, with the lowest version of each dependency that pyproject.toml declares.
lowest: $(VENV)/.installed-dev
	$(BIN)/uv venv -q --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip install -q --python build/lowest --resolution lowest-direct .
	build/lowest/bin/hsmsfuse fuse $(SAMPLE) --html --quality --format cog -o build/lowest/fused.tif
	test -s build/lowest/fused.report.html

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install -q -e '.[dev]'
	touch $@
