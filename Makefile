PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo quick test lint floors

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -c constraints.txt -e ".[dev]"
	touch $@

# The demo has an environment of its own, with only what it imports.
.venv-demo/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install -c constraints.txt -e ".[ray,plot]" torch scikit-learn
	touch $@

demo: .venv-demo/installed
	.venv-demo/bin/python examples/demo.py

test: install
	$(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder

# Lint, and the tests of the core, which need no tuner and no framework.
QUICK_TESTS := tests/engine $(wildcard $(foreach name,budget curve* full_runs imports objectives \
	schedule_phases search shapes size space storage verdict,tests/test_$(name).py))

quick: lint
	$(BIN)/python -m pytest -n 2 -q $(QUICK_TESTS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Every "name>=version" that users install, pinned to that version.
FLOORS := $(shell sed -n '/^dependencies/,/^dev/p' pyproject.toml \
	| grep -oE '"[^" ]+>=[0-9.]+"' | sed 's/>=/==/')
OLDEST_PYTHON ?= python3.10
FLOOR_TESTS ?= $(wildcard tests/test_curve*.py tests/test_lightning*.py tests/test_huggingface*.py) \
	tests/test_search.py tests/test_torch.py tests/test_keras.py \
	tests/optuna/test_sampler.py tests/optuna/test_suggest.py tests/optuna/test_pruner.py \
	tests/ray/test_searcher.py tests/ray/test_space.py tests/ray/test_tune.py \
	tests/cli/test_run.py tests/cli/test_run_processes.py tests/cli/test_run_cluster.py \
	tests/cli/test_encodings.py tests/plot/test_pictures.py tests/examples/test_warmup.py

# The oldest Matplotlib sets off warnings in a newer pyparsing, which the tests take for errors.
# The extra hub-kernels hides the newer `kernels` of .venv, which the oldest Transformers cannot use.
.venv-floors/installed: pyproject.toml
	$(OLDEST_PYTHON) -m venv --clear .venv-floors
	.venv-floors/bin/python -m pip install --no-compile $(FLOORS) \
		pytest hypothesis omegaconf "pyparsing<3.3"
	$(BIN)/python -m pip install --no-compile --target .venv-floors/transformers \
		$(subst [torch],[hub-kernels],$(filter "transformers%,$(FLOORS)))
	touch $@

# First all floors together. Then the oldest Transformers beside the current Ray and PyTorch.
floors: install .venv-floors/installed
	PYTHONPATH=$(CURDIR) .venv-floors/bin/python -m pytest $(FLOOR_TESTS)
	PYTHONPATH=$(CURDIR)/.venv-floors/transformers:$(CURDIR) PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 \
		$(BIN)/python -m pytest tests/test_huggingface*.py
