PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
IMAGE := .venv/image

.PHONY: install demo test test-services lint docs models lock smoke

install: $(INSTALLED)

# uv installs the pinned packages several times faster than pip.
$(INSTALLED): pyproject.toml requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Hypnobeat needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.txt -e .
	touch $@

demo: install
	$(BIN)/hypnobeat demo

# What the Dockerfile installs, in which the tests run the shared services.
$(IMAGE): $(INSTALLED) infra/Dockerfile $(shell find platform -name '*.py')
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python $@
	$(BIN)/uv pip install --quiet --python $@/bin/python --reinstall-package hypnobeat \
		$(shell grep -e --constraint infra/Dockerfile)
	touch $@

test: install
	$(BIN)/python -m compileall -q platform
	$(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder

# Real PostgreSQL, SLURM, a second host, the image and a Prefect work pool. docs/operations.md lists what they need.
test-services: install $(IMAGE)
	$(BIN)/python -m pytest tests/services

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/python docs/generate.py
	$(BIN)/python -m hypnobeat.flows.schemas schemas

models: install
	$(BIN)/python scripts/train_builtin.py $(DATA)
	$(BIN)/python docs/generate.py

# The demo and one night from a plain installation, such as: make smoke PYTHON=python3.13 RESOLUTION=lowest-direct
RESOLUTION ?= highest
smoke: install
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) .venv/smoke
	$(BIN)/uv pip install --quiet --python .venv/smoke/bin/python --resolution $(RESOLUTION) -r pyproject.toml --extra s3
	$(BIN)/uv pip install --quiet --python .venv/smoke/bin/python --no-deps --reinstall .
	cd .venv/smoke && bin/hypnobeat demo && bin/hypnobeat compare demo --by age \
		&& bin/hypnobeat analyze hypnobeat-workspace/downloads/demo/sim0001.edf --out night

lock: install
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --extra dev --no-header --no-annotate pyproject.toml -o requirements.txt
