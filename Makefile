# Each target works alone on a fresh clone: it makes .venv and installs what it needs.
PYTHON ?= python3
VENV ?= .venv
# 13, 12 or none, for a machine without the GPU that will be used, such as a login node.
CUDA := auto
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet
PINS := --constraint constraints.txt
TORCH := $(shell sed -n 's/^torch==//p' constraints.txt)
PYTEST := -m pytest -q --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder
requirements = $(shell $(PYTHON) install.py --print --cuda $(CUDA) $1)

.PHONY: demo test slow docs pictures lint resolve lowest slurm bench bench-quick gpu install install-dev

demo: install
	$(BIN)/seisml demo

test: $(VENV)/.dev-$(CUDA)
	$(MAKE) --jobs 3 lint resolve docs
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m 'not slurm and not slow' --durations 15

slow: $(VENV)/.dev-$(CUDA)
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m slow

lint: $(VENV)/.dev-$(CUDA)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, in build/site. A broken link or reference fails it.
docs: $(VENV)/.dev-$(CUDA)
	$(BIN)/mkdocs build

pictures: install
	$(BIN)/python docs/pictures.py

resolve: $(VENV)/.resolved

# The tests, with each dependency at the lowest version that pyproject.toml allows.
lowest:
	$(PYTHON) -m venv --clear $(VENV)/lowest
	$(VENV)/lowest/bin/python -m pip install --quiet $(call requirements,--lowest)
	OMP_NUM_THREADS=1 $(VENV)/lowest/bin/python $(PYTEST)

# Needs root, and SLURM's and MUNGE's programs.
slurm: $(VENV)/.dev-$(CUDA)
	$(BIN)/pytest -q -m slurm

# A missed target fails the whole, but only after every table has been printed.
BENCHMARKS := speed kernels maz_accuracy thresholds imaging merge_and_facies equalize change rock footprint facies files scale tiles bus
bench: $(VENV)/.peers
	failed=; for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py || failed=1; done; [ -z "$$failed" ]

# On a machine with a GPU. It writes build/gpu.html.
gpu: $(VENV)/.peers
	$(BIN)/python benchmarks/gpu_page.py

bench-quick: $(VENV)/.peers
	$(BIN)/python benchmarks/speed.py --quick

install: $(VENV)/.installed-$(CUDA)

install-dev: $(VENV)/.dev-$(CUDA)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("seisml needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(PIP) $(PINS) pip

$(VENV)/.installed-$(CUDA): pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) $(call requirements)
	touch $@

$(VENV)/.dev-$(CUDA): pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) $(call requirements,--dev)
	touch $@ $(VENV)/.installed-$(CUDA)

# With "===", pip passes over a local build such as +cpu, and takes the torch that users get.
$(VENV)/.resolved: $(VENV)/.dev-$(CUDA)
	$(PIP) --dry-run --ignore-installed 'torch===$(TORCH)' $(call requirements,--dev --cuda none)
	touch $@

# pyseistr is GPL, and is used only as a peer. CFLAGS replaces Python's own flags, so without -O3
# it would be built unoptimised and run several times slower.
$(VENV)/.peers: $(VENV)/.dev-$(CUDA) Makefile
	$(PIP) $(PINS) setuptools wheel minisom scikit-learn pylops dtaidistance
	CFLAGS='-O3 -DNPY_IN_ARRAY=NPY_ARRAY_IN_ARRAY' $(PIP) $(PINS) --no-build-isolation --no-cache-dir pyseistr
	touch $@
