PYTHON ?= python3
VENV := .venv

.PHONY: demo test test-long soak test-pi node-modules fuzz lint benchmark

demo: $(VENV)/installed
	$(VENV)/bin/wearwatch demo $(ARGS)

# The tests start thousands of processes. Without a cache of bytecode, each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

# Many tests wait for a broker, so one more process than cores keeps them all busy.
PYTEST = $(VENV)/bin/pytest -n $$(($$(nproc) + 1)) --maxprocesses 8 --dist worksteal

test: $(VENV)/installed-dev node-modules
	$(PYTEST) -m "not long" $(ARGS)

test-long: $(VENV)/installed-dev node-modules
	$(PYTEST) -m long $(ARGS)

# The stories' databases are many and short-lived, so they are kept in memory where the system allows.
soak: $(VENV)/installed-dev
	TMPDIR=$$(test -d /dev/shm && echo /dev/shm || echo /tmp) $(VENV)/bin/python -m tests.world $(ARGS)

node-modules:
	@for folder in tests/monitoring/schema tests/support/aedes tests/support/tahu; do \
		if command -v npm >/dev/null && ! [ -d $$folder/node_modules ]; then \
			npm install --prefix $$folder --no-package-lock --no-audit --no-fund --silent; fi; done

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
