PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup weights demo serve test test-slow test-gpu test-image bytecode lint lint-js lock

setup: .venv/installed

.venv/installed: requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Forerun needs Python 3.11 or later. Name one with: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

weights: setup
	$(BIN)/forerun fetch-weights --optional

demo: weights
	$(BIN)/forerun demo

serve: weights
	$(BIN)/forerun serve

# Each file's tests run in one process, so that they share fitted models and servers, and in the
# order that tests/conftest.py gives. BLAS gets one thread, since the two processes fill two cores.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

test: bytecode
	$(PYTEST) -m 'not slow'

test-slow: bytecode
	$(PYTEST) -m slow

# These skip without a GPU, so this fails first if there is none.
test-gpu: setup
	$(BIN)/python -c 'import sys, torch; sys.exit(0 if torch.cuda.is_available() else "PyTorch finds no GPU")'
	$(BIN)/pytest tests/library/test_gpu.py

# Needs root, buildah and debootstrap, but no Docker engine and no registry of images.
test-image:
	sh docker/test-image.sh

# The tests start many processes, which would each compile the source where Python may not write
# its cache.
bytecode: setup
	$(BIN)/python -m compileall -q app models alembic

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs Node.js. biome.json lists the files that are left out.
lint-js:
	npx --yes @biomejs/biome@2.6.11 ci --error-on-warnings

# Resolves pyproject.toml afresh.
lock:
	$(PYTHON) -m venv --clear .venv
	$(BIN)/python -m pip install --editable '.[dev]'
	$(BIN)/python .ci/lock.py > requirements.lock
