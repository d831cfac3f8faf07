# The checks of scripts/lint.sh, with the very same programs: run ./test.sh once to set them up.
# tests/requirements.txt holds their versions.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: build/venv/bin/ruff check --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: build/venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi, markdown]
      - id: mypy
        name: mypy
        entry: build/venv/bin/mypy
        language: system
        files: ^(python/otfs/.*\.pyi?|pyproject\.toml)$
        pass_filenames: false
      - id: clang-format
        name: clang-format
        entry: clang-format -i
        language: system
        files: \.(cc|h)$
