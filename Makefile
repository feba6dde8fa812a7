PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: run test test-slow test-lowest test-clone lint format bench bounds test-cluster docs reference pictures weights constraints

run: .venv/has-test
	$(BIN)/snakemake --cores $(CORES)

test: .venv/has-test
	$(BIN)/pytest -n 2 --dist loadgroup

test-slow: .venv/has-test
	$(BIN)/pytest -n 2 --dist loadgroup -m slow

# The tests again, with the oldest version that pyproject.toml allows of each library.
test-lowest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest --compile-bytecode --resolution lowest-direct --editable '.[test]'
	.venv/lowest/bin/pytest -n 2 --dist loadgroup

test-clone:
	bash tests/clone.sh

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow/rules

format: .venv/has-lint
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .
	$(BIN)/snakefmt Snakefile workflow/rules

# One part alone: make bench ONLY=simulator (or scaling, fit, readings, engine, logs, detection, finder, watching, moves, locating, media, leaks, design, workflow, trials).
# EARLIER=COMMIT gives engine and trials another commit to compare with. SEED=7 gives detection, finder, watching, moves and locating other records.
bench: .venv/has-bench
	SEED=$(SEED) $(BIN)/python -m benchmarks $(ONLY)

bounds: .venv/has-test
	$(BIN)/python -m tests.scenarios 10000

test-cluster: .venv/has-test .venv/has-slurm
	bash tests/cluster.sh

reference: .venv/has-test
	$(BIN)/python -m tests.reference

docs: .venv/has-docs
	$(BIN)/mkdocs build --strict

# The output and the pictures in the tutorials, and the manual's other pictures.
pictures: .venv/has-test
	$(BIN)/python -m tests.tutorials
	$(BIN)/python -m tests.pictures
	$(BIN)/python -m training.gallery

# Trains the network that finds rises, for over an hour. It resumes from checkpoint.pt.
weights: .venv/has-train
	$(BIN)/python -m training

constraints: $(BIN)/uv
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --no-header --no-annotate -o constraints.txt

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "catpipe needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv

# Without compiled bytecode, every job would spend seconds on its imports.
.venv/has-%: pyproject.toml constraints.txt | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --constraint constraints.txt --editable '.[$*]'
	$(BIN)/python -m compileall -q catpipe
	@touch $@
