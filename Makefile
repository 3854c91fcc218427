# The system's Python is preferred: VOLTTRON runs unprivileged and has to be able to read it.
PYTHON ?= $(shell /usr/bin/python3 -c 'import ensurepip, sys; assert sys.version_info[:2] == (3, 11); print(sys.executable)' 2>/dev/null || echo python3)
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable
SOURCES := pyproject.toml setup.py constraints.txt

.PHONY: demo test lint acceptance generated dev

demo: .venv/.product
	$(BIN)/heatflex demo --out out/demo

# Live tests mostly wait, so two can share the machine. Beside the others they would fall behind their clocks.
test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile -m "not live and not acceptance"
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile -m "live and not acceptance"

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

acceptance: dev
	$(BIN)/pytest -m acceptance --timeout 7200

generated: dev
	$(BIN)/python -m tests.generated
	$(BIN)/heatflex dashboards export --out dashboards

dev: .venv/.dev
	@.ci/system-packages

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.product: $(SOURCES) | $(BIN)/pip
	$(INSTALL) ".[volttron]"
	touch $@

.venv/.dev: $(SOURCES) | $(BIN)/pip
	$(INSTALL) ".[volttron,ann,cluster,mqtt,fieldbus,platform-driver,energyplus,dev]"
	touch $@ .venv/.product
