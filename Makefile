# Every target installs what it needs. The only prerequisites are make and Python 3.11 or later.
.DEFAULT_GOAL := help
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
UV := $(CURDIR)/.tools/bin/uv
export PATH := $(BIN):$(CURDIR)/.tools/bin:$(PATH)
# The solvers' arrays are small, so threads in the linear algebra only get in each other's way.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: help install demo test test-fast test-nodes test-e2e node-packages test-image test-istio lint format generate simulate bench bench-sandbox bench-nodes kind-demo clean

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / {printf "  %-14s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/python -m pip install --quiet --disable-pip-version-check 'uv>=0.9'

.venv/.synced: pyproject.toml uv.lock | $(UV)
	$(UV) sync --quiet --frozen --inexact --all-extras --python $(PYTHON)
	@touch $@

install: .venv/.synced ## Install into .venv, and compile the solvers
	@$(BIN)/python -c 'from edgeplace_solvers.placement.solve import warm_up; warm_up()'
	@echo 'Installed. Run .venv/bin/edgeplace --help, or: source .venv/bin/activate'

demo: .venv/.synced ## Watch the operator work on a real local control plane
	@exec $(BIN)/edgeplace sandbox demo

test: .venv/.synced ## Run every test that needs no root, those on the sandbox included
	$(BIN)/edgeplace sandbox build --helm
	$(BIN)/pytest -q -n 2 --dist loadfile

test-fast: .venv/.synced ## Run the tests that need only Python and take seconds
	$(BIN)/pytest -q -n 2 -m 'not slow and not cluster and not nodes' --ignore tests/cluster

test-nodes: .venv/.synced ## Run the installed operator on real kubelets; needs root and `make node-packages`
	$(BIN)/pytest -q -n 2 --dist loadfile -m nodes tests/e2e tests/nodes

test-e2e: .venv/.synced ## Run tests/e2e alone, on the cluster that EDGEPLACE_E2E_KUBECONFIG names if it is set
	$(BIN)/pytest -q -m nodes tests/e2e

node-packages: .venv/.synced ## Install with apt what real nodes and the image's build lack; needs root
	$(BIN)/python -m scripts.node_packages

test-image: .venv/.synced ## Build the image and run it on the sandbox; needs root, buildah and debootstrap
	$(BIN)/pytest -q -m image tests/cluster/test_image.py

test-istio: .venv/.synced ## Run the routing tests on a real istiod; RECORD=1 rewrites its records
	$(BIN)/edgeplace sandbox build --real-istiod
	EDGEPLACE_RECORD_ISTIOD=$(RECORD) $(BIN)/pytest -q -m istio tests/istio

lint: .venv/.synced ## Check style, types, layers, and that generated files are current
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	rm -rf out/crds && $(BIN)/edgeplace crds --folder out/crds && diff -ru crds out/crds
	$(BIN)/python -m scripts.reference --check

format: .venv/.synced ## Fix what ruff can fix
	$(BIN)/ruff check --fix
	$(BIN)/ruff format

generate: .venv/.synced ## Write the CRDs and the reference pages from the code
	$(BIN)/edgeplace crds --folder crds
	$(BIN)/python -m scripts.reference

simulate: .venv/.synced ## Simulate a day on solar sites, and write out/simulation.html
	@mkdir -p out
	$(BIN)/edgeplace simulate -f examples/solar-video.yaml --report out/simulation.html

BENCHMARKS := placement routing routing_spread routing_sites budget solar
bench: .venv/.synced ## Benchmark the solvers; ARGS=--quick takes minutes
	$(UV) sync --quiet --frozen --inexact --all-extras --group bench --python $(PYTHON)
	set -e; for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name $(ARGS); done

bench-sandbox: .venv/.synced ## Benchmark the operator on the sandbox; ARGS=--quick takes minutes
	set -e; for name in live_placement live_routing scale; do $(BIN)/python -m benchmarks.$$name $(ARGS); done

bench-nodes: .venv/.synced ## Benchmark placement on real kubelets; needs root
	$(BIN)/python -m benchmarks.real_placement $(ARGS)

kind-demo: .venv/.synced ## Install Istio, Prometheus, the operator and an example on kind
	deploy/kind/demo.sh

clean: ## Remove the environment and outputs. The sandbox's programs stay in the user's cache.
	rm -rf .venv .tools out dist .mypy_cache .pytest_cache .ruff_cache .import_linter_cache .hypothesis
