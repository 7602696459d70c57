# Each target works alone on a fresh clone: it makes .venv and installs what it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

# The CuPy extra follows the NVIDIA driver. Without one, the tests still need CuPy's compiler.
DRIVER := $(shell nvidia-smi 2>/dev/null | sed -n 's/.*CUDA Version: *\([0-9]*\).*/\1/p')
CUPY := $(if $(DRIVER),$(if $(filter 12,$(DRIVER)),cuda12,cuda13))
LINUX := $(filter Linux,$(shell uname -s))
COMPILER := $(if $(LINUX),$(if $(filter cuda12,$(CUPY)),,cuda13 nvrtc))
comma := ,
extras = $(if $(strip $1),[$(subst $() ,$(comma),$(sort $1))])

.PHONY: demo test lint bench install

demo: install
	$(BIN)/seisml demo

test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A missed target fails the whole, but only after every table has been printed.
BENCHMARKS := dip_median kernels maz_accuracy imaging equalize facies files scale
bench: $(VENV)/.peers
	failed=; for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py || failed=1; done; [ -z "$$failed" ]

install: $(VENV)/.installed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.$(call extras,$(CUPY))'
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.$(call extras,dev $(CUPY) $(COMPILER))'
	touch $@ $(VENV)/.installed

# pyseistr is GPL, and is used only as a peer. CFLAGS replaces Python's own flags, so without -O3
# it would be built unoptimised and run several times slower.
$(VENV)/.peers: $(VENV)/.dev Makefile
	$(PIP) setuptools wheel minisom scikit-learn pylops dtaidistance
	CFLAGS='-O3 -DNPY_IN_ARRAY=NPY_ARRAY_IN_ARRAY' $(PIP) --no-build-isolation --no-cache-dir pyseistr
	touch $@
