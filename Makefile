PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e
# One worker for each core. The tests of a file stay together, since they share compiled code.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: reproduce verify lab quick test docs pictures bench notebooks

reproduce: .venv/.base  ## the figures, tables and report, in results/
	$(BIN)/epilib reproduce

verify: .venv/.base  ## recompute, and compare with results/
	$(BIN)/epilib verify

lab: .venv/.base  ## the explorer, in JupyterLab, which gets any ARGS
	$(BIN)/jupyter lab notebooks/explore.ipynb $(ARGS)

QUICK := core/test_inputs.py solver/test_solver.py solver/test_budgets.py \
  analysis/test_costeffect.py analysis/test_fit.py analysis/test_audit.py \
  analysis/test_global_sensitivity.py readers plot papers/test_steppers.py

quick: .venv/.test  ## for use while working
	$(BIN)/ruff check .
	$(PYTEST) -q $(addprefix tests/,$(QUICK))

# The workers, their subprocesses and the notebooks share what JAX compiles, for this run only.
test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	export JAX_COMPILATION_CACHE_DIR="$$scratch/jax" JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0 && \
	$(PYTEST) $(ARGS) && \
	EPILIB_RESULTS="$$scratch/results" EPILIB_STILL=1 $(PYTEST) --nbval --nbval-current-env notebooks

docs: .venv/.docs  ## the site, in site/html/; a warning is an error
	rm -rf site docs/generated
	$(BIN)/sphinx-build -M html . site --conf-dir docs/sphinx --quiet --fail-on-warning
	@echo "Open site/html/index.html"

pictures: .venv/.base  ## the outputs and figures of the README, tutorial and gallery; ONLY picks some
	$(BIN)/python tests/pages.py $(ONLY)

bench: .venv/.test .venv/.bench  ## all sections, or some: make bench ONLY="warm passes"
	$(BIN)/python benchmarks/run.py $(ONLY)

notebooks: .venv/.base  ## store fresh outputs in the notebooks; ONLY picks some
	$(BIN)/python -m epilib.compendium.refresh $(ONLY)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' || \
	{ echo "epilib needs Python 3.11 to 3.13; name one, as in: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing epilib into .venv; the first time takes a few minutes."
	$(INSTALL) .
	@touch $@

.venv/.test .venv/.docs .venv/.bench: .venv/.%: .venv/.base
	$(INSTALL) '.[$*]'
	@touch $@
