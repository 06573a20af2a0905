PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test slow lint docs notebooks

demo: $(VENV)/.has-package
	$(BIN)/bayes-r0 demo

test: $(VENV)/.has-test
	$(BIN)/pytest -n 2 --dist loadfile

slow: $(VENV)/.has-dev
	$(BIN)/pytest -n 2 -m slow

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.has-dev
	$(BIN)/mkdocs build --strict

notebooks: $(VENV)/.has-dev
	$(BIN)/python -m notebooks.execute

$(BIN)/uv:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

# uv is much the quicker, but only pip reads pip's own settings, such as a mirror.
$(VENV)/.has-%: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -e '.$(if $(filter package,$*),,[$*])' \
		|| $(BIN)/python -m pip install --quiet -e '.$(if $(filter package,$*),,[$*])'
	touch $@
