# Each target first installs what it needs into .venv. To use an environment that is already
# set up, such as conda's, run: make book BIN=$CONDA_PREFIX/bin INSTALLED=
PYTHON ?= python3.11 python3.12 python3.13 python3.14 python3 python
BIN ?= $(CURDIR)/.venv/bin
INSTALLED ?= .venv/installed
FOR_BOOK = $(INSTALLED:%=%-book)
FOR_TESTS = $(INSTALLED:%=%-test)
BUILD = "$(BIN)/jupyter-book" build . --warningiserror --keep-going --quiet
# A process for each core. A file's tests stay together, as a chapter's must.
PYTEST = OPENBLAS_NUM_THREADS=1 "$(BIN)/pytest" -q --numprocesses=auto --maxprocesses=4 --dist=loadfile

.PHONY: book lint check test page site-test install-test bench figure clean

book: $(FOR_BOOK)
	rm -rf _build
	$(BUILD)

lint: $(FOR_TESTS)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache

check: lint
	$(PYTEST) -m "not slow" fcore tests

test: lint
	$(PYTEST) fcore tests book

# Rebuild one chapter in a book that is already built: make page PAGE=book/models/nig.md
page: $(FOR_BOOK)
	touch -c "$(PAGE)"
	$(BUILD)

site-test: $(FOR_TESTS)
	"$(BIN)/pytest" -q tests/site/test_site.py

install-test: $(FOR_TESTS)
	"$(BIN)/pytest" -q tests/site/test_install.py tests/site/test_versions.py

bench: $(FOR_TESTS)
	"$(BIN)/pip" install --quiet --constraint constraints.txt lightgbm
	"$(BIN)/python" tests/benchmarks/run.py $(PARTS)

figure:
	cp _build/html/$$(grep -o '_images/[0-9a-f]*\.png' _build/html/book/models/martingales.html | head -1) book/_static/front.png

clean:
	rm -rf _build build dist

# Installs the extra "book" or "test". A .venv that is broken, was moved or has an unfit Python is
# made anew.
STALE = $(shell .venv/bin/pip --version >/dev/null 2>&1 || echo stale)
.PHONY: stale
.venv/installed-%: pyproject.toml constraints.txt $(STALE)
	@if ! { .ci/find-python .venv/bin/python && .venv/bin/pip --version; } >/dev/null 2>&1; then \
	  python=$$(.ci/find-python $(PYTHON)) && echo "Making .venv with $$python" && \
	  "$$python" -m venv --clear .venv; \
	fi
	@echo "Installing into .venv, which takes a few minutes the first time"
	.venv/bin/pip install --quiet --constraint constraints.txt --editable ".[$*]"
	touch $@
