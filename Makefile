PYTHON ?= python3
VENV := .venv

.PHONY: demo test test-pi fuzz lint benchmark

demo: $(VENV)/installed
	$(VENV)/bin/wearwatch demo $(ARGS)

# Many tests wait for a broker, so one more process than cores keeps them all busy.
WORKERS = $$(($$(nproc) + 1))

test: $(VENV)/installed-dev
	@for folder in tests/monitoring/schema tests/support/aedes tests/support/tahu; do \
		if command -v npm >/dev/null && ! [ -d $$folder/node_modules ]; then \
			npm install --prefix $$folder --no-package-lock --no-audit --no-fund --silent; fi; done
	$(VENV)/bin/pytest -n $(WORKERS) --maxprocesses 8 --dist worksteal $(ARGS)

test-pi: $(VENV)/installed-dev
	$(VENV)/bin/python -m tests.pi $(ARGS)

fuzz: $(VENV)/installed-dev
	$(VENV)/bin/pip install --quiet --disable-pip-version-check atheris
	@mkdir -p build
	$(VENV)/bin/python -m tests.fuzz $(ARGS)

lint: $(VENV)/installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

benchmark: $(VENV)/installed-dev
	$(VENV)/bin/python -m benchmarks $(ARGS)

$(VENV)/bin/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@ $(VENV)/installed
