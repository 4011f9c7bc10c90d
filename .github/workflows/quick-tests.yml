# The whole suite, which needs Linux, is run by .ci/run.
name: Quick tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install OpenMP, which XGBoost needs
        if: runner.os == 'macOS'
        run: brew install libomp
      - name: Install
        run: python -m pip install --prefer-binary --constraint requirements.txt . pytest hypothesis psutil
      - name: Test
        run: >-
          python -m pytest
          tests/api/test_conditions.py
          tests/api/test_hrv_tables.py
          tests/api/test_windows_outputs.py
          tests/report/test_aggregate.py
          tests/sleep/test_cycles.py
          tests/tracking/test_ui.py
      - name: Run everything on a simulated cohort
        run: hypnobeat demo

  wheels:
    strategy:
      fail-fast: false
      matrix:
        platform: [x86_64-pc-windows-msvc, aarch64-apple-darwin, x86_64-apple-darwin]
        python: ["3.11", "3.13"]
    runs-on: ubuntu-latest
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install uv
      - name: Every dependency has a wheel, so that no user needs a compiler
        run: >-
          uv pip compile pyproject.toml --extra s3 --only-binary :all:
          --python-platform ${{ matrix.platform }} --python-version ${{ matrix.python }}
