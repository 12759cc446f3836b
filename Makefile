PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest
PYTEST := pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

STUDIES := rifl_coverage rifl_worst_case rifl_penalised rifl_functions rifl_ate_coverage transfer_coverage \
	transfer_penalty pooled_coverage pooled_indirect pooled_warnings meta_coverage sampling_coverage \
	imputation_coverage htlgmm_coverage htlgmm_prediction htlgmm_cox htlgmm_nested transport_coverage \
	guards_coverage secure_coverage margins_coverage coding_checks describe_coverage hazards_warnings \
	survival_coverage validate_coverage
REAL_DATA := pooled_reference guards_cost secure_stroke expressions_cost describe_stroke survival_stroke
TIMINGS := $(addprefix service.,rounds distance scale fairness soak storage) $(addprefix speed.,startup growth rifl \
	reading transfer pooled lasso htlgmm transport guards secure imputation survival partitioned)

.PHONY: demo test test-slow test-all test-lowest lint validate bench

demo: $(VENV)/.installed
	$(BIN)/fedinfer demo $(ARGS)

test: $(VENV)/.installed-dev
	$(BIN)/$(PYTEST) -m 'not slow' $(ARGS)

test-slow: $(VENV)/.installed-dev
	$(BIN)/$(PYTEST) -m slow $(ARGS)

test-all: $(VENV)/.installed-dev
	$(BIN)/$(PYTEST) $(ARGS)

# What is left out needs schemathesis or the sign-on provider, which cannot be installed beside the lowest releases.
test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/$(PYTEST) -m 'not slow' --ignore tests/service/test_openapi.py \
		--ignore tests/service/sign_on $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Each study uses every core, and resumes where it stopped. ARGS may hold --replications or --only.
validate: $(VENV)/.installed-dev
	set -e; for name in $(REAL_DATA); do echo; echo "## $$name"; $(BIN)/python -m benchmarks.validation.$$name; done
	set -e; for name in $(STUDIES); do echo; echo "## $$name"; $(BIN)/python -m benchmarks.validation.$$name $(ARGS); done

bench: $(VENV)/.installed-dev
	set -e; for name in $(TIMINGS); do echo; echo "## $$name"; $(BIN)/python -m benchmarks.$$name; done

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fedinfer needs Python 3.11 or newer: set PYTHON")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed

$(LOWEST)/.installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable '.[test]'
	@touch $@
