PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test docs benchmark clean

demo: $(VENV)/napari.stamp
	$(BIN)/python docs/scripts/demo.py

# workqueue is the threading layer that aborts if a kernel is parallel, and the usual one on macOS.
test: $(VENV)/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	NUMBA_THREADING_LAYER=workqueue .ci/with-display $(BIN)/python -m pytest -q -n 2 --dist loadfile

docs: $(VENV)/test.stamp
	$(BIN)/mkdocs build --strict --config-file .mkdocs.yml

NAME ?= speed
benchmark: $(VENV)/benchmark.stamp
	$(BIN)/python -m benchmarks $(NAME)

clean:
	find src -name __pycache__ -prune -exec rm -rf {} +
	rm -rf demo-output dist site

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra of pyproject.toml.
$(VENV)/%.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
