export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: demo test lint sanitize portable oldest wheel arm64 windows bench docs gallery

demo:
	@bash scripts/setup.sh demo
	.venv/bin/python scripts/demo.py demo.png

# The test processes share the cores, so idle OpenMP and BLAS threads must not spin.
test:
	@bash scripts/setup.sh test,lint
	OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 .venv/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal $(ARGS)

lint:
	@bash scripts/setup.sh test,lint
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/cython-lint src/_core/*.pyx src/_core/*/*.pyx
	.venv/bin/mypy
	.venv/bin/python -m scripts.manual.typecheck
	PYTHONPATH=src .venv/bin/lint-imports --no-logo

sanitize portable:
	@bash scripts/setup.sh test,lint
	bash scripts/variant.sh $@ $(ARGS)

oldest wheel:
	bash scripts/$@.sh $(ARGS)

arm64 windows:
	@bash scripts/setup.sh test,lint
	bash scripts/$@.sh $(ARGS)

docs:
	@bash scripts/setup.sh docs
	NO_MKDOCS_2_WARNING=1 .venv/bin/mkdocs build
	@echo "To read and search it: .venv/bin/python -m http.server -b 127.0.0.1 -d build/site"

gallery:
	@bash scripts/setup.sh demo
	.venv/bin/python -m scripts.manual.gallery

bench:
	@bash scripts/setup.sh bench
	.venv/bin/python -m bench $(ARGS)
