# This workflow has not been run on GitHub; .ci/run, which it calls, has been run on Debian 12.
name: CI
on:
  push:
    branches: [main]
  pull_request:

jobs:
  ci:
    runs-on: ubuntu-latest
    container: debian:12
    timeout-minutes: 120
    env:
      CHEMOREP_CACHE: /opt/chemorep
    steps:
      - run: apt-get update && apt-get install -y ca-certificates git make python3 python3-venv
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # .ci/package refuses a shallow clone
      - run: git config --global --add safe.directory '*'
      - uses: actions/cache@v4
        with:
          # Without the kernels, which are compiled for one kind of processor.
          path: /opt/chemorep/firedrake-*
          key: firedrake-${{ hashFiles('install/firedrake-pins.txt', 'install/build-firedrake.sh') }}
      - run: .ci/run
