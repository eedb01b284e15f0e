# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
# The tests start hundreds of processes, and each would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lowest lint
demo: .venv/.run
	$(BIN)/lipgrad demo

test: .venv/.test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# The main job and the OpenMDAO driver, on the lowest versions that pyproject.toml allows.
test-lowest: .venv/.lowest
	.venv/lowest/bin/python -m pytest --numprocesses 2 tests/test_main_job.py \
		tests/client/test_openmdao.py

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.test .venv/.lint: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[postgres,$*]"
	touch $@ .venv/.run

.venv/.lowest: .venv/.test
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/python .ci/lowest.py > .venv/lowest/versions.txt
	$(BIN)/uv pip install --quiet --python .venv/lowest --constraint .venv/lowest/versions.txt \
		--editable ".[postgres,openmdao]" pytest-timeout pytest-xdist
	touch $@
