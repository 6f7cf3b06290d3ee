name: PowerModels

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  both-engines:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    env:
      PYDCOTS_REQUIRE_JULIA: "1" # the PowerModels half of the tests fails instead of skipping
    defaults:
      run:
        working-directory: pydcots
    steps:
      - uses: actions/checkout@v4
        with:
          path: pydcots
      - name: Get PowerModels' test cases
        uses: actions/checkout@v4
        with:
          repository: lanl-ansi/PowerModels.jl
          ref: dd456754f952269147e868bb905d36d8402bb8d3 # 0.21.6
          sparse-checkout: test/data/matpower
          path: PowerModels.jl
      - name: Put them where the tests look
        run: |
          mkdir -p ../shared/powermodels
          cp -r ../PowerModels.jl/test/data/matpower ../shared/powermodels/cases
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: julia-actions/setup-julia@v2
        with:
          version: "1.10.4" # one that the engine has run on
      - uses: actions/cache@v4
        with:
          path: |
            ~/.julia/artifacts
            ~/.julia/packages
            ~/.julia/compiled
          key: julia-1.10.4-${{ runner.os }}-${{ hashFiles('pydcots/pydcots/juliapkg.json') }}
      - run: pip install -e ".[julia,test]" juliacall==0.9.34 fatou==0.24.0
      - run: fatou lint --config julia_env/fatou.toml --output concise julia_env/src
      - name: Use that Julia, and not the newest
        run: echo "PYTHON_JULIAPKG_EXE=$(command -v julia)" >> "$GITHUB_ENV"
      - run: pydcots julia install
      - run: pydcots julia check
      - run: pytest tests/engines/test_both_engines.py tests/engines/powermodels
      - run: python scripts/cross_validate.py
