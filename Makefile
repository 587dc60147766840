PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: reproduce test pytest quick lint verify figures benchmark docs

# The Schoonover experiment at full size, into runs/schoonover.
reproduce: $(VENV)/.installed
	$(BIN)/python protocols/schoonover.py

# Each core has its own tests, so further threads would only wait for one another.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist loadfile

test: lint pytest

pytest: $(VENV)/.installed-dev
	$(PYTEST)

# Only the tests that neither compile nor start a process.
quick: lint
	$(PYTEST) --quick

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Paper-scale checks. Results are kept in runs/verify until the source that made them changes.
verify: $(VENV)/.installed-dev $(VENV)/.installed-docs
	$(BIN)/python -m pytest -p tests.verify.passes -m verify -v --durations=10 tests

# The gallery and the generated parts of the docs. Reuses the runs of `make verify`.
figures: $(VENV)/.installed-dev
	$(BIN)/python -m docs.generate

benchmark: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks

# The manual as a site: open build/site/index.html. It is built afresh, so no warning is missed.
docs: $(VENV)/.installed-docs
	rm -rf build/site build/doctrees build/jupyter_execute
	$(BIN)/sphinx-build -W -q -c docs/site -d build/doctrees . build/site

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e '.[dev]'
	touch $(VENV)/.installed $@

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[docs]'
	touch $(VENV)/.installed $@
