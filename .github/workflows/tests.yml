# This workflow has not run yet: the project has no public code host.
name: Tests

on: [push, pull_request]

permissions:
  contents: read

jobs:
  linux:
    name: Everything, with QGIS
    runs-on: ubuntu-latest
    container: debian:12
    timeout-minutes: 45
    steps:
      - run: apt-get update && apt-get install --yes --no-install-recommends ca-certificates git python3
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory '*'
      - run: python3 make.py test

  set-up-and-engine:
    name: Set-up and engine on ${{ matrix.system }}, from Python ${{ matrix.python }}
    runs-on: ${{ matrix.system }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        system: [windows-latest, macos-latest]
        # 3.10 is too old for the engine, so the set-up fetches a Python, unless it finds another on the runner.
        python: ["3.10", "3.13"]
    env:
      PYTHONUTF8: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python make.py setup
      - run: python make.py test tests/runtime tests/engine
