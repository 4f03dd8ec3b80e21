# `make demo` and `make test` each set up what they need in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test studies notebooks wheel lint colab newest oldest

demo: .venv/installed
	$(BIN)/gsmix analyse --dataset irish-wind --out results

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not study"

studies: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m study

# `make notebooks KEEP=--inplace` renews their pictures.
notebooks: .venv/installed-dev
	ls notebooks/*.ipynb | xargs -n 1 -P 2 $(BIN)/jupyter-execute --timeout 1800 $(KEEP)

# A sample of the tests on other versions of the dependencies, each in a new folder of .venvs.
colab newest oldest:
	.ci/versions $@

wheel: | $(BIN)/python
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed
