PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

LOCK := .ci/lock.txt

.PHONY: demo test test-lowest docs stubs benchmark train lock clean

demo: $(VENV)/napari.stamp
	$(BIN)/python docs/scripts/demo.py

# Installing compiles no bytecode, to save time. So Python must keep its own, or each test's subprocess
# would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

# workqueue is the threading layer that aborts if a kernel is parallel, and the usual one on macOS.
# OpenBLAS's idle threads would spin, and take a core from the other test process.
test: $(VENV)/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	NUMBA_THREADING_LAYER=workqueue OPENBLAS_NUM_THREADS=1 \
		.ci/with-display $(BIN)/python -m pytest -q -n 2 --dist worksteal

# The tests of files, with the lowest version of each requirement that pyproject.toml allows. That
# is for the oldest Python that we support, since later ones have no wheels of some.
LOWEST ?= build/lowest
test-lowest: | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python 3.11 $(LOWEST)
	$(BIN)/uv pip compile pyproject.toml --extra formats --extra remote --resolution lowest-direct \
		--no-deps --python $(LOWEST) --quiet --no-header --no-annotate --output-file $(LOWEST)/lowest.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/lowest.txt \
		--editable ".[formats,remote,test-files]"
	$(LOWEST)/bin/python -m pytest -q tests/io tests/runs/test_experiments.py

docs: $(VENV)/test.stamp
	$(BIN)/mkdocs build --strict --config-file .mkdocs.yml

stubs: $(VENV)/test.stamp
	$(BIN)/python docs/scripts/stubs.py

NAME ?= speed
benchmark: $(VENV)/benchmark.stamp
	$(BIN)/python -m benchmarks $(NAME)

# Takes hours. Run it again to go on from its checkpoints in build/training.
IMAGES ?= ../shared/data/training
train: $(VENV)/formats.stamp
	$(BIN)/python -m training $(IMAGES)

# Renews the versions that the targets here install, for every system and Python that we support.
RENEW ?= --upgrade
lock: | $(BIN)/uv
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 $(RENEW) \
		--quiet --no-header --no-annotate --output-file $(LOCK)

clean:
	find src training -name __pycache__ -prune -exec rm -rf {} +
	rm -rf demo-output dist site

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(BIN)/uv: | $(BIN)/pip
	$(BIN)/pip install --quiet uv

# One stamp for each extra of pyproject.toml. uv takes a tenth of pip's time, but only pip knows of
# a mirror or a proxy in pip's settings.
EXTRA = --quiet --constraint $(LOCK) --editable ".[$*]"
$(VENV)/%.stamp: pyproject.toml $(LOCK) | $(BIN)/uv
	$(BIN)/uv pip install --python $(VENV) $(EXTRA) || $(BIN)/pip install --no-compile $(EXTRA)
	touch $@
