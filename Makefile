# Every target sets up what it lacks. ARGS goes to the command: make study-energy ARGS=--quick
BIN := .venv/bin
READY := .venv/installed

.PHONY: help install test test-slow test-all lint typecheck studies report regression references freefem benchmark docs clean

help:
	@echo "make install       set up Firedrake and .venv"
	@echo "make study-NAME    run one study into results/NAME; NAME is one of:"
	@echo "                   $(basename $(notdir $(wildcard studies/[a-z]*.py)))"
	@echo "make studies       run them all, then the report"
	@echo "make report        write results/report.html"
	@echo "make test          run the quick tests, after every change (also: lint, typecheck)"
	@echo "make test-all      run all the tests; test-slow runs those that test leaves out"
	@echo "make regression    compute the studies afresh and compare them with results/"
	@echo "make references    compute tests/reference again with the independent solvers"
	@echo "make benchmark     time the schemes against FreeFem++"
	@echo "make docs          build the manual as a site: build/site/index.html"
	@echo "make clean         remove the stored runs"

install: $(READY)

# Look through a link: if the shared cache has been deleted, .venv has to be made again.
$(READY): install/install.sh install/firedrake-pins.txt install/library-pins.txt $(if $(realpath $(BIN)/ruff),,FORCE)
	@install/install.sh

FORCE:

study-%: $(READY) FORCE
	$(BIN)/chemorep study $* $(ARGS)

studies: $(READY)
	$(BIN)/chemorep study all $(ARGS)
	$(BIN)/chemorep report

report regression: $(READY)
	$(BIN)/chemorep $@ $(ARGS)

test: SELECTED := not slow
test-slow: SELECTED := slow
test-all: SELECTED := slow or not slow
# The tests that start ranks come afterwards, when they have the cores to themselves.
test-slow test-all: freefem
test test-slow test-all: $(READY)
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal -m "($(SELECTED)) and not mpi"
	$(BIN)/python -m pytest -m "($(SELECTED)) and mpi"

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python -c 'from importlinter.cli import lint_imports_command as lint; lint()' --no-logo

typecheck: $(READY)
	$(BIN)/python -m mypy

references: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.independent $(ARGS)

freefem:
	@benchmarks/install-freefem.sh

benchmark: $(READY) freefem
	$(BIN)/python -m benchmarks $(ARGS)

.venv/docs-installed: install/docs-pins.txt $(READY)
	$(BIN)/python -m pip install --quiet --requirement $<
	@touch $@

# From nothing each time, since Sphinx does not repeat the warnings of a page that it has cached.
docs: .venv/docs-installed
	rm -rf build/site build/doctrees
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs/site --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

clean:
	rm -rf results/*/runs results/*/*/runs results/*/quick
