# Every target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check

.PHONY: run test lint docs versions schema fingerprints bench coverage exactness networks reproduce reproduce-quick

run: .venv/.base  ## The headline experiment, a sweep over dimensions, and their report
	$(BIN)/rbm run configs/symmetric_d200.yaml
	$(BIN)/rbm sweep --dims 5..200
	$(BIN)/rbm report results/ > /dev/null

# Many tests start the command. Bytecode saves each half a second where Python is told not to write its own.
test: .venv/.dev
	@$(BIN)/python -m compileall -q rbmcli
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	$(BIN)/mypy

docs: .venv/.docs  ## The manual as a site, in build/site. A broken link, anchor or formula fails it
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

versions: .venv/.dev  ## The tests on the lowest versions allowed, and on the newest Python. SHORT=1 runs a few
	bash tests/versions.sh $(if $(SHORT),--short)

schema: .venv/.base  ## After changing a model's keys, an estimator's options or their docstrings
	$(BIN)/rbm schema > docs/spec.schema.json

fingerprints: .venv/.dev  ## After raising an estimator's version or changing a config. ONLY=tandem picks one
	$(BIN)/python tests/fingerprints.py $(ONLY)

bench: .venv/.bench  ## Run it on an idle machine. ONLY=kernels picks one benchmark
	$(BIN)/python -m experiments.benchmarks $(ONLY)

coverage: .venv/.base  ## ONLY=reflected picks one family, SEED=7 the random models, SHORT=1 the short form
	$(BIN)/python -m experiments.coverage $(ONLY) $(if $(SEED),--seed $(SEED)) $(if $(SHORT),--short)

exactness: .venv/.base
	$(BIN)/python -m experiments.exactness

networks: .venv/.bench  ## Event simulation beside Ciw, and the Brownian approximation beside both it and QNA
	$(BIN)/python -m experiments.networks.agreement
	$(BIN)/python -m experiments.networks.approximations

reproduce: .venv/.base  ## Every figure and table of the source papers. Run it again to resume
	$(BIN)/python -m experiments.reproduce

reproduce-quick: .venv/.base
	$(BIN)/python -m experiments.reproduce --quick

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[dev,cluster]'
	@touch .venv/.base $@

.venv/.bench: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[bench]'
	@touch .venv/.base $@

.venv/.docs: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[docs]'
	@touch .venv/.base $@
