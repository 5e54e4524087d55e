PYTHON ?= python3
BIN := .venv/bin
STUBS := micropython-rp2-rpi-pico2-w-stubs==1.28.*

# Outside the checkout, so that a clean one does not build the interpreters again.
IVSTATION_BOARD_CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/ivstation/board
export IVSTATION_BOARD_CACHE

BENCHMARKS := auto fit dark olikh startup core ingest archive circuits

# Tests that between them use every library that the package depends on.
ON_MINIMUMS := stations/meter/test_meter_drivers.py \
	web/test_web_api.py web/test_web_access.py formats/export \
	formats/files/test_file_containers.py formats/files/test_other_formats.py \
	analysis/test_fit_options.py analysis/test_trends.py analysis/pv \
	cli/test_cli_guidance.py cli/test_analysis_commands.py service/test_broker_routing.py

.PHONY: demo test test-slow test-board lint minimums bench bench-board

demo: .venv/installed
	$(BIN)/ivstation demo

# More workers than cores, because many tests wait on a station or a broker.
test: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 5 --dist loadgroup -m "not slow"

test-slow: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 5 --dist loadgroup -m slow

# The firmware as a board runs it: with 32-bit words and floats, then on an emulated Pico 2.
test-board: .venv/installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" hil/emulator/build.sh "$(IVSTATION_BOARD_CACHE)"
	OPENBLAS_NUM_THREADS=1 IVSTATION_MICROPYTHON="$(IVSTATION_BOARD_CACHE)/unix32" \
		$(BIN)/pytest -n 5 --dist loadgroup -m "not slow" tests/ivcore hil/tests
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 hil/emulator

# Heap, the fit's time and the longest heartbeat gap on the emulated Pico 2.
bench-board: .venv/installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" hil/emulator/build.sh "$(IVSTATION_BOARD_CACHE)"
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m hil.emulator.benchmark

lint: .venv/installed-dev .typings/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --config-file firmware/mypy.ini

# The declared minimum versions must install together, and work.
minimums: .venv/installed-dev
	$(BIN)/python tests/check_requirements.py
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/minimums
	$(BIN)/uv pip install --quiet --python .venv/minimums --resolution lowest-direct \
		-r pyproject.toml --extra test -e .
	OPENBLAS_NUM_THREADS=1 .venv/minimums/bin/pytest -q -n 2 --disable-warnings \
		$(ON_MINIMUMS:%=tests/ivstation/%)

# One at a time, so that they do not slow each other. A miss fails the run, but only at its end.
bench: .venv/installed-dev
	@missed=; for name in $(BENCHMARKS); do \
		echo "== bench_$$name"; \
		OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.benchmarks.bench_$$name \
			|| missed="$$missed bench_$$name"; \
	done; \
	if [ -n "$$missed" ]; then echo "Missed a target or failed:$$missed"; exit 1; fi

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e ".[test,lint]"
	touch $@ .venv/installed

# Apart from the environment, because these stubs describe another standard library.
.typings/installed: | $(BIN)/python
	$(BIN)/pip install --quiet --upgrade --target .typings "$(STUBS)"
	touch $@
