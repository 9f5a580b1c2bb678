name: Julia engine

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  full-stack:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        julia: ["1.10", "1"]
    steps:
      - uses: actions/checkout@v4
      - uses: julia-actions/setup-julia@v2
        with:
          version: ${{ matrix.julia }}
      # conda-forge's Python has a current OpenSSL. With an older one, juliapkg rules out the latest Julia.
      - uses: conda-incubator/setup-miniconda@v3
        with:
          miniforge-version: latest
          python-version: "3.12"
      - name: Install, and set up the Julia engine
        shell: bash -el {0}
        run: |
          python -m pip install -e ".[test]"
          echo "PYTHON_JULIAPKG_EXE=$(command -v julia)" >> "$GITHUB_ENV"
          PYTHON_JULIAPKG_EXE=$(command -v julia) ddsopf julia setup
      - name: Test
        shell: bash -el {0}
        run: python -m pytest tests/engines/julia tests/engines/conformance
