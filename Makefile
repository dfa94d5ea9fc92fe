PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The GPU's libraries are large, so they are installed only where there is an NVIDIA driver.
GPU := $(shell nvidia-smi -L >/dev/null 2>&1 && echo ,gpu)

# The tests start many processes, and each would compile the same modules.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: serve test test-gpu lint bench quality load stacks train

serve: $(VENV)/.has-cluster,science$(GPU)
	exec $(BIN)/unsalt serve

# In their own order, the files have one process compile for CUDA while the other does for the CPU.
test:
	$(MAKE) --jobs 2 $(VENV)/.has-test,cluster,science$(GPU) $(VENV)/generator/.installed
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

test-gpu: $(VENV)/.has-test,cluster,science,gpu
	$(BIN)/pytest -m gpu

lint: $(VENV)/.has-test,cluster,science$(GPU)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.has-bench,test$(GPU)
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.service

quality: $(VENV)/.has-bench,test$(GPU)
	$(BIN)/python -m benchmarks.quality

load: $(VENV)/.has-bench,test$(GPU)
	$(BIN)/python -m benchmarks.load

stacks: $(VENV)/.has-bench,test,science$(GPU)
	$(BIN)/python -m benchmarks.stacks

# With these thresholds glibc keeps freed arrays, and the simulator takes a tenth less time.
train: $(VENV)/.has-train
	OMP_NUM_THREADS=1 MALLOC_TRIM_THRESHOLD_=2000000000 MALLOC_MMAP_THRESHOLD_=33000000 \
		$(BIN)/python -m training

# The tests generate a client. The generator needs older httpx and typer, so it lives apart.
$(VENV)/generator/.installed: tests/service/generator.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --requirement $<
	touch '$@'

# The stamp's name lists the extras to install.
$(VENV)/.has-%: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch '$@'
