# Every target sets up .venv by itself. It needs Python 3.11 or later and a C compiler.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
PREBUILT := generated_c/sparse_L50_N32
DEMO_TREE := generated_c/demo

.PHONY: demo test lint docs regenerate

demo: $(READY)
	$(BIN)/tsarm generate --out $(DEMO_TREE)
	$(BIN)/tsarm verify $(DEMO_TREE)
	$(BIN)/tsarm demo --library $(DEMO_TREE)

test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --dist worksteal $(PYTEST_FLAGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	.ci/as-installed $(abspath $(BIN))/mypy -p tsarm
	.ci/as-installed $(abspath $(BIN))/lint-imports --no-cache

docs: $(READY)
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	$(BIN)/mkdocs build

# After a change to codegen/: brings the committed tree, and the library built from it, up to date.
# It does not build the library first, since the old tree may no longer compile with the new runtime.
regenerate:
	test -x $(BIN)/tsarm || $(MAKE) $(READY)
	$(BIN)/tsarm generate --out $(PREBUILT)
	$(MAKE) $(READY)

$(READY): pyproject.toml setup.py $(PREBUILT)/manifest.json
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
