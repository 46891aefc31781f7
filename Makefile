PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lower-bounds coverage check benchmarks docs system-libraries test-packages

run: .venv/installed system-libraries
	@if [ "$$(uname)" != Linux ] || [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then \
		$(BIN)/classy-gui; \
	else \
		echo "There is no display, so the sample scene is clustered without a window."; \
		$(BIN)/classy run --sample indian-pines --out results --overwrite && \
		echo "The results are in $(CURDIR)/results; report.html shows them."; \
	fi

# Many tests start Python anew, which would compile the source each time if it may not store bytecode.
test: .venv/installed-dev test-packages
	@$(BIN)/python -m compileall -q core classy_gui
	$(BIN)/python -m pytest -q -n auto --maxprocesses 8 --dist worksteal

coverage: .venv/installed-dev test-packages
	$(BIN)/python -m pytest -q -n auto --maxprocesses 8 --dist worksteal --cov --cov-report term --cov-report html

check: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# TESTS chooses fewer tests, as in: make lower-bounds TESTS=tests/core/export
lower-bounds: test-packages
	$(PYTHON) scripts/lower_bounds.py $(TESTS)

benchmarks: .venv/installed-dev
	@scripts/install_packages.sh grass-core r-cran-mclust
	$(BIN)/python -m benchmarks

docs: .venv/installed-dev
	$(BIN)/python scripts/reference.py

system-libraries:
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then \
		scripts/install_packages.sh $$($(PYTHON) classy_gui/system_libraries.py); fi

test-packages:
	@scripts/install_packages.sh $$($(PYTHON) classy_gui/system_libraries.py) xvfb xauth xdotool fonts-dejavu-core

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"CLASSY needs Python 3.11 or newer. Name one, as in: make run PYTHON=python3.12")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/install_packages.sh python3-venv
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	@echo "Installing CLASSY and its Python packages into .venv"
	$(BIN)/pip install -q -e .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	@echo "Installing CLASSY, its Python packages and the test tools into .venv"
	$(BIN)/pip install -q -e '.[dev]'
	@touch .venv/installed $@
