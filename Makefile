# `make demo` and `make test` need only Python 3.11+, make and a C compiler.
PYTHON ?= python3
UV_VERSION := 0.13.15
UV := .tools/uv/bin/uv
BIN := .venv/bin
# --inexact, so that `make demo` does not remove what `make test` installed.
SYNC = $(UV) sync --locked --inexact --compile-bytecode --quiet --python .tools/uv/bin/python
BENCHMARKS ?= $(patsubst tests/benchmarks/bench_%.py,%,$(wildcard tests/benchmarks/bench_*.py))

.PHONY: demo env dev-env system-packages lint test bench docs

demo: env
	$(BIN)/tody demo

$(UV):
	$(PYTHON) -m venv .tools/uv
	.tools/uv/bin/python -m pip install --quiet --disable-pip-version-check uv==$(UV_VERSION)

env: $(UV)
	$(SYNC) --group user $(addprefix --extra ,$(EXTRAS))

system-packages:
	sh .ci/install-system-packages

dev-env: $(UV) system-packages
	$(SYNC) --all-extras --group user --group dev

lint: dev-env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Three workers keep two cores busy, because many tests wait for a rig that runs in real time.
test: dev-env
	$(MAKE) -j2 --output-sync --old-file=dev-env --old-file=env peers lint protocol-check firmware
	$(BIN)/python -m compileall -q host
	$(BIN)/pytest -q -n 3 --dist worksteal

bench: dev-env firmware peers
	@for name in $(BENCHMARKS); do \
		echo "== $$name"; $(BIN)/python -m tests.benchmarks.bench_$$name || exit 1; \
	done

docs: env
	$(BIN)/python -m tody.rig.reference > docs/rig-file.md

include firmware/firmware.mk
include firmware/fuzz/fuzz.mk
include tests/peers/peers.mk
