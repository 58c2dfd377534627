# The hooks use the tools of the `lint` extra, so they agree with CI. Enable them with `pre-commit install`.
repos:
  - repo: local
    hooks:
      - {id: ruff, name: ruff, entry: ruff check --fix, language: system, types_or: [python, pyi]}
      - {id: format, name: ruff format, entry: ruff format, language: system, types_or: [python, pyi]}
      - {id: cython-lint, name: cython-lint, entry: cython-lint, language: system, types: [cython]}
      - {id: layers, name: import-linter, entry: lint-imports, language: system, files: ^src/, pass_filenames: false}
      - {id: mypy, name: mypy, entry: mypy, language: system, files: ^src/, pass_filenames: false}
